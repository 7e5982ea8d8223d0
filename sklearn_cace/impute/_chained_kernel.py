"""Compiled sweeps of chained equations."""

import numpy as np

from ..core._compiled import compiled
from ..core._typing import Bools, Floats, Ints
from ._draws import CATEGORICAL, draw_glm, draw_level, draw_linear, gather, set_features
from ._features import Coding


@compiled
def run_chain(
    values: Floats,
    features: Floats,
    coding: Coding,
    gaps: Bools,
    donors: Bools,
    uses: Bools,
    n_donors: Ints,
    crossed: int,
    n_sweeps: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Redraw the `gaps` of `values` in place. Return each sweep's sums of them, and each binary one's last log odds.

    `uses` marks each variable's predictors among the features. `n_donors` is 0 for normal draws. Unless `crossed`
    is -1, the last variable is the product of that one and the last but one.
    """
    sums, log_odds = np.zeros((n_sweeps, len(values))), np.zeros(values.shape)
    modes = [np.zeros((max(coding.n_levels[j] - 1, 1), uses[j].sum())) for j in range(len(values))]
    for sweep in range(n_sweeps):
        for j in range(len(values)):
            missing = np.flatnonzero(gaps[j])
            if len(missing) == 0:
                continue
            known, terms = np.flatnonzero(donors[j]), np.flatnonzero(uses[j])
            design, new_design = gather(features, terms, known), gather(features, terms, missing)
            observed, centre, scale = values[j][known], coding.centres[j], coding.scales[j]
            if coding.n_levels[j] > 0 and n_donors[j] == 0:
                draw_glm(design, observed, CATEGORICAL, modes[j], rng)
                odds = modes[j] @ new_design
                drawn = _draw_levels(odds, rng)
                for i in range(len(missing)):
                    log_odds[j, missing[i]] = odds[0, i]
            else:
                y = (observed - centre) / scale
                estimate, coefficients, sd = draw_linear(design @ design.T, design @ y, y @ y, len(y), rng)
                # A match gets its uncertainty from the donors' weights, where there are enough to weight. Drawn
                # coefficients can shift everyone past the narrow range of a weak prediction, onto the same donors.
                drawn = _predict(estimate if n_donors[j] >= 3 else coefficients, new_design)
                if n_donors[j] > 0:
                    drawn = observed[_match(_predict(estimate, design), drawn, n_donors[j], rng)]
                else:
                    for i in range(len(drawn)):
                        drawn[i] = centre + scale * (drawn[i] + sd * rng.standard_normal())
            for i in range(len(missing)):
                values[j, missing[i]] = drawn[i]
                set_features(features, missing[i], drawn[i], coding.starts[j], coding.n_levels[j], centre, scale)
                sums[sweep, j] += drawn[i]
                if j == crossed:
                    product = drawn[i] * values[-2, missing[i]]
                    last = len(features) - 1
                    set_features(features, missing[i], product, last, 0, coding.centres[-1], coding.scales[-1])
    return sums, log_odds


@compiled
def _predict(coefficients: Floats, design: Floats) -> Floats:
    """Unlike BLAS, this gives people with the same predictors exactly the same prediction."""
    predictions = np.zeros(design.shape[1])
    for k in range(len(design)):
        for i in range(len(predictions)):
            predictions[i] += coefficients[k] * design[k, i]
    return predictions


@compiled
def _draw_levels(log_odds: Floats, rng: np.random.Generator) -> Floats:
    drawn, log_weights = np.empty(log_odds.shape[1]), np.empty(len(log_odds) + 1)
    for i in range(len(drawn)):
        log_weights[0] = 0.0
        for r in range(len(log_odds)):
            log_weights[r + 1] = log_odds[r, i]
        drawn[i] = draw_level(log_weights, len(log_weights), rng)
    return drawn


@compiled
def _match(fitted: Floats, wanted: Floats, n_donors: int, rng: np.random.Generator) -> Ints:
    """For each wanted prediction, one of the nearest donors, or of any that tie with them.

    The choice is by random weights. With equal chances, the few donors would be treated as known to be typical,
    and intervals would be too narrow.
    """
    order = np.argsort(fitted)
    ranked, n = fitted[order], len(fitted)
    cumulative = _cumulative_weights(ranked, n_donors, rng)
    chosen = np.empty(len(wanted), dtype=np.int64)
    for i in range(len(wanted)):
        first = end = _first_at_least(ranked, wanted[i])
        while end - first < min(n_donors, n):
            if end == n or (first > 0 and wanted[i] - ranked[first - 1] <= ranked[end] - wanted[i]):
                first -= 1
                if first > 0 and ranked[first - 1] == ranked[first]:
                    first = _first_at_least(ranked, ranked[first])
            else:
                end += 1
                if end < n and ranked[end] == ranked[end - 1]:
                    end = _first_at_least(ranked, np.nextafter(ranked[end], np.inf))
        mark = cumulative[first] + rng.random() * (cumulative[end] - cumulative[first])
        chosen[i] = order[min(max(_first_at_least(cumulative, mark) - 1, first), end - 1)]
    return chosen


@compiled
def _cumulative_weights(ranked: Floats, n_donors: int, rng: np.random.Generator) -> Floats:
    """A Bayesian bootstrap, corrected for small pools.

    Under Dirichlet(a) weights, the mean of k donors has an expected variance of sigma^2 (k - 1) / k / (k a + 1).
    That is the variance of their plain mean, sigma^2 / k, when a = 1 - 2 / k, which suits a block of ties. Pools of
    neighbours overlap and need more: (k - 2) / (k + 5) was fitted by simulation to make Rubin's variance unbiased.
    """
    cumulative, first, pool = np.zeros(len(ranked) + 1), 0, max(n_donors, 3)
    while first < len(ranked):
        end = first + 1
        while end < len(ranked) and ranked[end] == ranked[first]:
            end += 1
        shape = 1 - 2 / (end - first) if end - first >= pool else (pool - 2) / (pool + 5)
        for k in range(first, end):
            cumulative[k + 1] = cumulative[k] + rng.standard_gamma(shape)
        first = end
    return cumulative


@compiled
def _first_at_least(ranked: Floats, value: float) -> int:
    low, high = 0, len(ranked)
    while low < high:
        middle = (low + high) // 2
        if ranked[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
