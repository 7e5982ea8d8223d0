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
    log_odds_shifts: Floats,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Floats:
    """Redraw the `gaps` of `values` in place, and return each sweep's sums of the imputed values.

    `uses` marks each variable's predictors among the features. `n_donors` is 0 for normal draws.
    """
    sums = np.zeros((n_sweeps, len(values)))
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
                drawn = _draw_levels(modes[j] @ new_design, log_odds_shifts[j] * (sweep == n_sweeps - 1), rng)
            else:
                y = (observed - centre) / scale
                estimate, coefficients, sd = draw_linear(design @ design.T, design @ y, y @ y, len(y), rng)
                drawn = _predict(coefficients, new_design)
                if n_donors[j] > 0:
                    # Donors share the drawn coefficients. Against the estimate, a draw can shift everyone past the
                    # narrow range that weak predictors give, and onto the same few donors. Yet the draw is all
                    # that can make imputations differ enough when there are under three to choose from.
                    fitted = _predict(coefficients if n_donors[j] >= 3 else estimate, design)
                    drawn = observed[_match(fitted, drawn, n_donors[j], rng)]
                else:
                    for i in range(len(drawn)):
                        drawn[i] = centre + scale * (drawn[i] + sd * rng.standard_normal())
            for i in range(len(missing)):
                values[j, missing[i]] = drawn[i]
                set_features(features, missing[i], drawn[i], coding.starts[j], coding.n_levels[j], centre, scale)
                sums[sweep, j] += drawn[i]
    return sums


@compiled
def _predict(coefficients: Floats, design: Floats) -> Floats:
    """Unlike BLAS, this gives people with the same predictors exactly the same prediction."""
    predictions = np.zeros(design.shape[1])
    for k in range(len(design)):
        for i in range(len(predictions)):
            predictions[i] += coefficients[k] * design[k, i]
    return predictions


@compiled
def _draw_levels(log_odds: Floats, shift: float, rng: np.random.Generator) -> Floats:
    drawn, log_weights = np.empty(log_odds.shape[1]), np.empty(len(log_odds) + 1)
    for i in range(len(drawn)):
        log_weights[0] = 0.0
        for r in range(len(log_odds)):
            log_weights[r + 1] = log_odds[r, i] + shift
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
