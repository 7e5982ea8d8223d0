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
def _newton_terms(design: Floats, y: Floats, weights: Floats, kind: int, theta: Floats) -> tuple[float, Floats, Floats]:
    """The weighted log posterior of a Poisson or multinomial-logit model, its gradient and its information."""
    (rows, size), n = theta.shape, len(y)
    means, value = theta @ design, 0.0
    residuals = np.empty((rows, n))
    for i in range(n):
        if kind == COUNT:
            mean = np.exp(means[0, i])
            value += weights[i] * (y[i] * means[0, i] - mean)
            means[0, i], residuals[0, i] = mean, weights[i] * (y[i] - mean)
            continue
        level, total = int(y[i]) - 1, 1.0
        own = min(means[level, i], 500.0) if level >= 0 else 0.0
        for r in range(rows):
            means[r, i] = np.exp(min(means[r, i], 500.0))
            total += means[r, i]
        value += weights[i] * (own - np.log(total))
        for r in range(rows):
            means[r, i] /= total
            residuals[r, i] = weights[i] * ((r == level) - means[r, i])

    gradient, information = (residuals @ design.T).ravel(), np.empty((rows * size, rows * size))
    weighted = np.empty((size, n))
    for r in range(rows):
        for s in range(r + 1):
            own, share = 1.0 * (r == s), 1.0 * (kind == CATEGORICAL)
            for k in range(size):
                for i in range(n):
                    weighted[k, i] = design[k, i] * weights[i] * means[r, i] * (own - share * means[s, i])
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
def draw_glm(design: Floats, y: Floats, kind: int, theta: Floats, rng: np.random.Generator) -> None:
    """Replace `theta` by the posterior mode under Bayesian-bootstrap weights (Newton and Raftery 1994).

    A normal approximation, the usual draw, imputes rare events and levels far too often; a refit keeps their
    share. A categorical model has a row of coefficients for each level but the first.
    """
    rows, size = theta.shape
    if kind == CATEGORICAL and size == 1:
        _draw_shares(y, theta, rng)
        return
    weights, best, step = np.empty(len(y)), -np.inf, np.zeros(rows * size)
    for i in range(len(y)):
        weights[i] = rng.standard_exponential()
    for _ in range(300):
        value, gradient, information = _newton_terms(design, y, weights, kind, theta)
        gain, direction = 0.0, 1.0
        if value >= best:
            factor = cholesky(information)
            whitened = forward(factor, gradient)
            best, step = value, backward(factor, whitened)
            for k in range(len(step)):
                gain += whitened[k] ** 2
        else:
            # Go back half of the last step.
            gain, direction = np.inf, -1.0
            for k in range(len(step)):
                step[k] /= 2
        for k in range(len(step)):
            theta[k // size, k % size] += direction * step[k]
        # Within half a standard error, the step just taken is accurate enough.
        if gain < 0.25:
            break


@compiled
def _draw_shares(y: Floats, log_odds: Floats, rng: np.random.Generator) -> None:
    """Without predictors the posterior is a Dirichlet distribution, here from Jeffreys' prior."""
    counts = np.zeros(len(log_odds) + 1)
    for i in range(len(y)):
        counts[int(y[i])] += 1
    reference = np.log(rng.standard_gamma(counts[0] + 0.5))
    for r in range(len(log_odds)):
        log_odds[r, 0] = np.log(rng.standard_gamma(counts[r + 1] + 0.5)) - reference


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
