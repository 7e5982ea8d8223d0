"""Compiled growth and use of one honest tree (Athey, Tibshirani and Wager 2019, algorithm 2).

A tree sees each row as its weighted moments: (w, wy) for a regression, or (w, wz, wd, wy, wzd, wzy, wzz) for an
instrumental one. A leaf keeps their means, and every estimating equation is a linear combination of them.
"""

import numpy as np

from ..core._compiled import compiled
from ..core._typing import Bools, Floats, Ints
from ._bins import MOST_BINS, Codes
from ._splitting import LABEL, ROWS, WEIGHT, best_cut, order_bins, write_rule

LEAF = -1
RULE_BYTES = (MOST_BINS + 1) // 8
# What each further level adds to the best gain on pure noise, in units of the noise's variance.
LEVEL_GAIN = 2 / np.pi
# Deeper splits would add more noise than signal to the importances.
DEPTH_OF_IMPORTANCE = 5


@compiled
def grow_tree(
    codes: Codes,
    sizes: Ints,
    is_categorical: Bools,
    moments: Floats,
    arms: Codes,
    choosing: Ints,
    filling: Ints,
    least: Ints,
    max_features: int,
    seed: int,
) -> tuple[Ints, Codes, Floats, Floats]:
    """Choose splits on the rows `choosing` and fill the leaves from the rows `filling`. Both are reordered.

    Returns the nodes, their rules, the leaves' mean moments and each covariate's importance. A node is a
    covariate and its left child, which the right one follows; or `LEAF` and a row of the means.

    A split's importance multiplies the contrast that chose it by the same contrast in the `filling` rows, so a
    covariate earns nothing, on average, from merely offering many places to cut.
    """
    n_features = codes.shape[1]
    most = 2 * (len(choosing) // (least[0] + least[1])) + 1
    nodes, rules = np.empty((most, 2), np.int32), np.zeros((most, RULE_BYTES), np.uint8)
    means, importance = np.zeros((most // 2 + 1, moments.shape[1])), np.zeros(n_features)
    # Each node's start and end in `choosing`, the same in `filling`, and its depth.
    spans = np.zeros((most, 5), np.int64)
    spans[0, 1], spans[0, 3] = len(choosing), len(filling)
    # Were histograms a power of two apart, they would evict one another from the cache.
    histograms, totals = np.empty((n_features, MOST_BINS + 7, 4)), np.empty(4)
    gains, cuts = np.empty(n_features), np.empty((n_features, 2), np.int64)
    features, order = np.arange(n_features), np.empty(MOST_BINS + 1, np.int64)
    spare, score = np.empty(max(len(choosing), len(filling)), np.int64), np.empty(moments.shape[1])

    node, n_nodes, n_leaves = 0, 1, 0
    while node < n_nodes:
        start, end, first, last, depth = spans[node, 0], spans[node, 1], spans[node, 2], spans[node, 3], spans[node, 4]
        rows, fillers, chosen = choosing[start:end], filling[first:last], LEAF
        if len(rows) >= 2 * (least[0] + least[1]) and n_features:
            for i in range(max_features):
                seed = seed * 48271 % 2147483647
                j = i + seed % (n_features - i)
                features[i], features[j] = features[j], features[i]
            tried = features[:max_features]
            _node_score(moments, rows, score)
            noise = _count(codes, sizes, moments, arms, rows, tried, score, histograms, totals)
            for f in tried:
                gains[f] = _search(histograms[f], sizes[f], is_categorical[f], totals, least, noise, order, cuts[f])
            while chosen == LEAF:
                f = _most_gainful(gains, tried, noise)
                if f == LEAF:
                    break
                count = order_bins(histograms[f], sizes[f], is_categorical[f], cuts[f, 1] == 1, order)
                write_rule(histograms[f], sizes[f], is_categorical[f], order, count, cuts[f, 0], rules[node])
                if _fills_both_children(codes, f, rules[node], arms, fillers, least):
                    chosen = f
                    if least[1] and depth < DEPTH_OF_IMPORTANCE:
                        contrast, balance = _contrast(codes, f, rules[node], moments, rows, score)
                        confirmed, _ = _contrast(codes, f, rules[node], moments, fillers, score)
                        importance[f] += contrast * confirmed * balance * len(rows) / len(choosing)
                gains[f] = -np.inf
        if chosen == LEAF:
            _add_up(moments, fillers, means[n_leaves])
            for k in range(moments.shape[1]):
                means[n_leaves, k] /= len(fillers)
            nodes[node, 0], nodes[node, 1] = LEAF, n_leaves
            n_leaves += 1
        else:
            middle = start + _partition(codes, chosen, rules[node], rows, spare)
            centre = first + _partition(codes, chosen, rules[node], fillers, spare)
            nodes[node, 0], nodes[node, 1] = chosen, n_nodes
            left, right = spans[n_nodes], spans[n_nodes + 1]
            left[0], left[1], left[2], left[3], left[4] = start, middle, first, centre, depth + 1
            right[0], right[1], right[2], right[3], right[4] = middle, end, centre, last, depth + 1
            n_nodes += 2
        node += 1
    return nodes[:n_nodes].copy(), rules[:n_nodes].copy(), means[:n_leaves].copy(), importance


@compiled
def _add_up(moments: Floats, rows: Ints, sums: Floats) -> None:
    for k in range(len(sums)):
        sums[k] = 0.0
    for row in rows:
        for k in range(len(sums)):
            sums[k] += moments[row, k]


@compiled
def _node_score(moments: Floats, rows: Ints, score: Floats) -> None:
    """The combination of moments that is a row's pseudo-outcome: its pull on the node's estimate."""
    _add_up(moments, rows, score)
    weight = score[0]
    if len(score) == 2:
        score[0], score[1] = -score[1] / weight, 1.0
        return
    z, d, y = score[1] / weight, score[2] / weight, score[3] / weight
    first_stage = score[4] / weight - z * d
    # d is scaled so that this is 1 in the whole trial, and y so that the effect there is 0.
    effect = (score[5] / weight - z * y) / first_stage if first_stage > 0.05 else 0.0
    rest = y - effect * d
    score[0], score[1], score[2], score[3] = z * rest, -rest, z * effect, -z
    score[4], score[5], score[6] = -effect, 1.0, 0.0


@compiled
def _count(
    codes: Codes,
    sizes: Ints,
    moments: Floats,
    arms: Codes,
    rows: Ints,
    features: Ints,
    score: Floats,
    histograms: Floats,
    totals: Floats,
) -> float:
    """Fill the histograms and their totals, and return the gain to be expected of one cut through noise."""
    for f in features:
        for code in range(sizes[f]):
            for k in range(4):
                histograms[f, code, k] = 0.0
    for k in range(4):
        totals[k] = 0.0
    squares = 0.0
    for row in rows:
        label, weight, arm = 0.0, moments[row, 0], np.uint64(ROWS + arms[row])
        for k in range(len(score)):
            label += score[k] * moments[row, k]
        squares += label * label
        totals[WEIGHT] += weight
        totals[arm] += 1
        # Unsigned indexes spare the innermost loop a check for negative ones.
        at = np.uint64(row)
        for i in range(len(features)):
            feature = np.uint64(features[i])
            cell = codes[at, feature]
            histograms[feature, cell, LABEL] += label
            histograms[feature, cell, WEIGHT] += weight
            histograms[feature, cell, arm] += 1
    return squares / totals[WEIGHT]


@compiled
def _search(
    histogram: Floats,
    size: int,
    is_categorical: bool,
    totals: Floats,
    least: Ints,
    noise: float,
    order: Ints,
    cut: Ints,
) -> float:
    """One covariate's best gain. Where it cuts, and whether gaps then go last, is left in `cut`."""
    best = -np.inf
    for gaps_last in range(2 if histogram[0, WEIGHT] > 0 and not is_categorical else 1):
        count = order_bins(histogram, size, is_categorical, gaps_last == 1, order)
        gain, position = best_cut(histogram, order, count, totals, least)
        # Sorting many levels by their means finds a large gain in any data, which would crowd out real ones.
        if is_categorical:
            gain -= LEVEL_GAIN * (count - 2) * noise
        if position and gain > best + 1e-9 * noise:
            best, cut[0], cut[1] = gain, position, gaps_last
    return best


@compiled
def _most_gainful(gains: Floats, features: Ints, noise: float) -> int:
    best, chosen = -np.inf, LEAF
    for f in features:
        if gains[f] > best + 1e-9 * noise:
            best, chosen = gains[f], f
    return chosen


@compiled
def _fills_both_children(codes: Codes, feature: int, rule: Codes, arms: Codes, rows: Ints, least: Ints) -> bool:
    """Whether each child gets a row of each arm. Outcomes play no part, so the tree stays honest."""
    seen, wanted = 0, 0b1111 if least[1] else 0b0011
    for row in rows:
        code = codes[row, feature]
        seen |= 1 << (2 * np.int64(arms[row]) + (np.int64(rule[code >> 3]) >> (code & 7) & 1))
        if seen == wanted:
            return True
    return False


@compiled
def _contrast(
    codes: Codes, feature: int, rule: Codes, moments: Floats, rows: Ints, score: Floats
) -> tuple[float, float]:
    """The children's difference in mean pseudo-outcome, and the product of their shares of the weight."""
    label = weight = right_label = right_weight = 0.0
    for row in rows:
        code, own = codes[row, feature], 0.0
        goes_right = np.int64(rule[code >> 3]) >> (code & 7) & 1
        for k in range(len(score)):
            own += score[k] * moments[row, k]
        label, weight = label + own, weight + moments[row, 0]
        right_label, right_weight = right_label + goes_right * own, right_weight + goes_right * moments[row, 0]
    share = right_weight / weight
    if not 0 < share < 1:
        return 0.0, 0.0
    return right_label / right_weight - (label - right_label) / (weight - right_weight), share * (1 - share)


@compiled
def _partition(codes: Codes, feature: int, rule: Codes, rows: Ints, spare: Ints) -> int:
    """Move the rows that go left to the front, and count them. Keeping their order keeps memory reads in order."""
    n_left = n_right = 0
    for i in range(len(rows)):
        row = rows[i]
        code = codes[row, feature]
        goes_right = np.int64(rule[code >> 3]) >> (code & 7) & 1
        # Writing to both sides avoids a branch that no processor could predict.
        rows[n_left], spare[n_right] = row, row
        n_left, n_right = n_left + 1 - goes_right, n_right + goes_right
    for i in range(n_right):
        rows[n_left + i] = spare[i]
    return n_left


@compiled
def find_leaves(nodes: Ints, rules: Codes, codes: Codes) -> Ints:
    """The leaf of each row. A block of rows steps down together, so that no step waits for the last."""
    at = np.zeros(len(codes), np.uint32)
    for start in range(0, len(codes), 16):
        moving = True
        while moving:
            moving = False
            for i in range(np.uint64(start), np.uint64(min(start + 16, len(codes)))):
                node = at[i]
                feature = nodes[node, 0]
                inner = feature != LEAF
                code = codes[i, np.uint64(max(feature, 0))] if codes.shape[1] else np.uint8(0)
                child = nodes[node, 1] + (np.int64(rules[node, np.uint64(code >> 3)]) >> (code & 7) & 1)
                at[i] = node + inner * (child - node)
                moving |= inner
    for i in range(len(at)):
        at[i] = nodes[at[i], 1]
    return at


@compiled
def add_means(means: Floats, leaves: Ints, sums: Floats) -> None:
    for i in range(len(leaves)):
        for k in range(means.shape[1]):
            sums[i, k] += means[leaves[i], k]


@compiled
def add_scores(means: Floats, leaves: Ints, combinations: Floats, sums: Floats, squares: Floats) -> None:
    """Add each row's own combination of its leaf's means to `sums`, and its square to `squares`."""
    for i in range(len(leaves)):
        score = 0.0
        for k in range(means.shape[1]):
            score += combinations[i, k] * means[leaves[i], k]
        sums[i] += score
        squares[i] += score * score
