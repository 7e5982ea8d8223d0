"""The search for the predictors' weights that give the best fit to the earlier outcomes.

The problem has many local minima, so this is a global search on the log scale, by differential evolution as
in Becker and Kloessner (2018, Econometrics and Statistics 5, 1-19). Its seed is fixed.
"""

import numpy as np

from ..core._typing import Floats
from ._simplex import nearest, nearest_each

# No predictor's weight falls below this power of ten of the largest.
LOWEST_POWER = -8
MOST_GENERATIONS = 300


def optimal_importance(predictor_gaps: Floats, outcome_gaps: Floats) -> Floats:
    # Rounding makes the search take the same path whatever the unit of the data.
    predictors, outcomes = (
        np.round(gaps / (np.abs(gaps).max() or 1) * 2**28) / 2**28 for gaps in (predictor_gaps, outcome_gaps)
    )
    size = len(predictors)
    if size == 1 or np.abs(predictors @ nearest(predictors)).max() < 1e-9:
        # The predictors can be matched exactly, and then every weighting gives the same donors.
        return np.full(size, 1 / size)

    def losses(population: Floats) -> Floats:
        fits = nearest_each(10 ** (population[:, :, None] / 2) * predictors)
        return ((fits @ outcomes.T) ** 2).sum(axis=1)

    rng, count = np.random.default_rng(0), min(30 + 5 * size, 100)
    population = rng.uniform(LOWEST_POWER, 0, (count, size)) * rng.random((count, 1)) ** 0.5
    population[0] = 0
    loss, unbeatable = losses(population), ((outcomes @ nearest(outcomes)) ** 2).sum()
    for _ in range(MOST_GENERATIONS):
        if loss.min() <= unbeatable * (1 + 1e-8) or np.median(loss) <= loss.min() * (1 + 1e-5):
            break
        first, second = population[rng.integers(count, size=(2, count))]
        leaders = population[np.argsort(loss, kind="stable")[rng.integers(count // 3, size=count)]]
        mutants = population + rng.uniform(0.4, 1, (count, 1)) * (leaders - population + first - second)
        trials = np.where(rng.random((count, size)) < 0.9, mutants, population)
        trials = np.maximum(trials - trials.max(axis=1, keepdims=True), LOWEST_POWER)
        trial_loss = losses(trials)
        better = trial_loss < loss
        population[better], loss[better] = trials[better], trial_loss[better]
    importance = 10 ** population[loss.argmin()]
    return importance / importance.sum()
