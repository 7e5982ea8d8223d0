"""Compiled draws of regression parameters from their posteriors.

Designs have terms down and people across, and their first term is the intercept. Continuous terms and
responses are standardised, so that one weak prior suits all; it keeps every draw finite under separation,
with duplicate columns, and for a level that no observed row has.
"""

import numpy as np

from ..core._compiled import compiled
from ..core._small_algebra import backward, cholesky, draw_normal, forward
from ..core._typing import Floats, Ints

LINEAR, CATEGORICAL, COUNT = range(3)
SLOPE_PRECISION, INTERCEPT_PRECISION = 1 / 3.0**2, 1 / 10.0**2
SMALLEST_VARIANCE = 1e-10


@compiled
def draw_linear(
    gram: Floats, cross: Floats, total: float, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """From X'X, X'y and y'y: the estimated coefficients, drawn ones, and a drawn standard deviation."""
    size = len(gram)
    ridged = gram.copy()
    for k in range(size):
        ridged[k, k] += 1e-9 * n
    factor = cholesky(ridged)
    whitened, df = forward(factor, cross), n
    for k in range(size):
        total -= whitened[k] ** 2
        df -= factor[k, k] ** 2 > 1e-7 * n
    variance = max(total / (2 * rng.standard_gamma(max(df, 1) / 2)), SMALLEST_VARIANCE)
    estimate, drawn = draw_given_variance(gram / variance, cross / variance, rng)
    return estimate, drawn, np.sqrt(variance)


@compiled
def draw_given_variance(precision: Floats, shift: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Add the prior to the data's `precision`, in place, and draw."""
    for k in range(len(shift)):
        precision[k, k] += SLOPE_PRECISION if k else INTERCEPT_PRECISION
    return draw_normal(precision, shift, rng)


@compiled
def _newton_terms(design: Floats, y: Floats, kind: int, theta: Floats) -> tuple[float, Floats, Floats]:
    """The log posterior of a Poisson or multinomial-logit model, its gradient and its information."""
    (rows, size), n = theta.shape, len(y)
    means, value = theta @ design, 0.0
    residuals = np.empty((rows, n))
    for i in range(n):
        if kind == COUNT:
            value += y[i] * means[0, i]
            means[0, i] = np.exp(means[0, i])
            value -= means[0, i]
            residuals[0, i] = y[i] - means[0, i]
            continue
        level, total = int(y[i]) - 1, 1.0
        value += min(means[level, i], 500.0) if level >= 0 else 0.0
        for r in range(rows):
            means[r, i] = np.exp(min(means[r, i], 500.0))
            total += means[r, i]
        value -= np.log(total)
        for r in range(rows):
            means[r, i] /= total
            residuals[r, i] = (r == level) - means[r, i]

    gradient, information = (residuals @ design.T).ravel(), np.empty((rows * size, rows * size))
    weighted = np.empty((size, n))
    for r in range(rows):
        for s in range(r + 1):
            own, share = 1.0 * (r == s), 1.0 * (kind == CATEGORICAL)
            for k in range(size):
                for i in range(n):
                    weighted[k, i] = design[k, i] * means[r, i] * (own - share * means[s, i])
            block = weighted @ design.T
            for k in range(size):
                for j in range(size):
                    information[r * size + k, s * size + j] = information[s * size + j, r * size + k] = block[k, j]
        for k in range(size):
            precision = SLOPE_PRECISION if k else INTERCEPT_PRECISION
            value -= precision * theta[r, k] ** 2 / 2
            gradient[r * size + k] -= precision * theta[r, k]
            information[r * size + k, r * size + k] += precision
    return value, gradient, information


@compiled
def draw_glm(design: Floats, y: Floats, kind: int, mode: Floats, rng: np.random.Generator) -> Floats:
    """Draw from the normal approximation at the posterior mode, which is updated in place for the next call.

    A categorical model has a row of coefficients for each level but the first.
    """
    rows, size = mode.shape
    if kind == CATEGORICAL and size == 1:
        return _draw_shares(y, rows, rng)
    value, gradient, information = _newton_terms(design, y, kind, mode)
    for _ in range(100):
        factor = cholesky(information)
        whitened = forward(factor, gradient)
        # Within a third of a standard error, the last step is accurate enough.
        if whitened @ whitened < 0.1:
            break
        step = backward(factor, whitened).reshape(rows, size)
        for _ in range(60):
            new_value, gradient, information = _newton_terms(design, y, kind, mode + step)
            if new_value >= value:
                break
            step /= 2
        value = new_value
        mode += step
    step, drawn = draw_normal(information, gradient, rng)
    result = mode + drawn.reshape(rows, size)
    mode += step.reshape(rows, size)
    return result


@compiled
def _draw_shares(y: Floats, rows: int, rng: np.random.Generator) -> Floats:
    """Without predictors the posterior is a Dirichlet distribution, here from Jeffreys' prior."""
    counts = np.full(rows + 1, 0.5)
    for level in y:
        counts[int(level)] += 1
    reference, log_odds = np.log(rng.standard_gamma(counts[0])), np.empty((rows, 1))
    for r in range(rows):
        log_odds[r, 0] = np.log(rng.standard_gamma(counts[r + 1])) - reference
    return log_odds


@compiled
def draw_level(log_weights: Floats, count: int, rng: np.random.Generator) -> int:
    """One of the first `count` positions, in proportion to exp(log_weights), which are overwritten."""
    top, total = -np.inf, 0.0
    for k in range(count):
        top = max(top, log_weights[k])
    for k in range(count):
        total += 1.0 if log_weights[k] == top else np.exp(log_weights[k] - top)
        log_weights[k] = total
    mark = rng.random() * total
    for k in range(count - 1):
        if mark < log_weights[k]:
            return k
    return count - 1


@compiled
def set_features(
    features: Floats, i: int, value: float, start: int, n_levels: int, centre: float, scale: float
) -> None:
    """Write person i's value of one variable: standardised, or as an indicator for every level."""
    if n_levels == 0:
        features[start, i] = (value - centre) / scale
    for level in range(n_levels):
        features[start + level, i] = level == value


@compiled
def gather(features: Floats, terms: Ints, people: Ints) -> Floats:
    design = np.empty((len(terms), len(people)))
    for k in range(len(terms)):
        for i in range(len(people)):
            design[k, i] = features[terms[k], people[i]]
    return design
