"""The compiled log posterior of the principal-strata model, and Hamiltonian Monte Carlo on it.

The strata are summed out: a sampler that draws them mixes slowly in just the trials that say little
about them. theta is laid out as in ``strata._likelihood.Layout``.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core._compiled import compiled
from ..core._typing import Floats, Ints

GAUSSIAN, BINOMIAL, POISSON, GAMMA = range(4)
MOST_STEPS = 64


class Mixture(NamedTuple):
    family: int
    y: Floats
    weights: Floats
    outcome_x: Floats
    strata_x: Floats
    #: For each row's one or two candidates: the stratum's place in the model (-1 for none), and its component.
    candidates: Ints
    components: Ints
    n_strata: int
    n_components: int
    n_dispersions: int
    #: Each parameter's normal prior. `anchors` gives the parameter that its mean is measured from, or -1.
    prior_means: Floats
    prior_precisions: Floats
    anchors: Ints
    #: Intercepts with a uniform prior on their risk instead.
    uniform_risks: Ints
    #: The precisions, or gamma shapes, have a Gamma(1/2, rate) prior.
    precision_rate: float


@compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 8:
        total -= 1 / x
        x += 1
    return total + math.log(x) - 0.5 / x - (1 / 12 - (1 / 120 - 1 / (252 * x * x)) / (x * x)) / (x * x)


@compiled
def _log_prior(m: Mixture, theta: Floats, gradient: Floats) -> float:
    total, width = 0.0, 1 + m.strata_x.shape[1]
    for a in range(len(theta)):
        distance = theta[a] - m.prior_means[a] - (theta[m.anchors[a]] if m.anchors[a] >= 0 else 0.0)
        total -= 0.5 * m.prior_precisions[a] * distance**2
        gradient[a] -= m.prior_precisions[a] * distance
        if m.anchors[a] >= 0:
            gradient[m.anchors[a]] += m.prior_precisions[a] * distance
    for a in m.uniform_risks:
        total -= abs(theta[a]) + 2 * math.log1p(math.exp(-abs(theta[a])))
        gradient[a] -= math.tanh(theta[a] / 2)
    for a in range(len(theta) - m.n_dispersions, len(theta)):
        total += 0.5 * theta[a] - m.precision_rate * math.exp(theta[a])
        gradient[a] += 0.5 - m.precision_rate * math.exp(theta[a])
    # The shares at the mean covariates are uniform on the simplex.
    odds = 1.0
    for s in range(m.n_strata - 1):
        odds += math.exp(theta[s * width])
    for s in range(m.n_strata - 1):
        total += theta[s * width]
        gradient[s * width] += 1 - m.n_strata * math.exp(theta[s * width]) / odds
    return total - m.n_strata * math.log(odds)


@compiled
def log_posterior(m: Mixture, theta: Floats, gradient: Floats, with_gradient: bool) -> float:
    """Up to a constant. If asked for, the gradient is written to `gradient`."""
    y, weights, outcome_x, strata_x, candidates, components = (
        m.y,
        m.weights,
        m.outcome_x,
        m.strata_x,
        m.candidates,
        m.components,
    )
    family, n_others, width = m.family, m.n_strata - 1, 1 + strata_x.shape[1]
    intercepts = n_others * width
    slopes, spreads = intercepts + m.n_components, len(theta) - m.n_dispersions
    for a in range(len(theta)):
        gradient[a] = 0.0
    total = _log_prior(m, theta, gradient)

    # By component: the precision, the log density's term in it alone, and that term's derivative.
    precision, constant, constant_slope = np.ones(m.n_components), np.zeros(m.n_components), np.zeros(m.n_components)
    own_spread = m.n_dispersions > 1
    for c in range(m.n_components if m.n_dispersions else 0):
        log_value = theta[spreads + c * own_spread]
        value = precision[c] = math.exp(log_value)
        constant[c] = 0.5 * log_value if family == GAUSSIAN else value * log_value - math.lgamma(value)
        constant_slope[c] = 0.5 if family == GAUSSIAN else value * (log_value + 1 - _digamma(value))

    log_odds, shares, joint, by_eta, by_spread = np.zeros(3), np.zeros(3), np.zeros(2), np.zeros(2), np.zeros(2)
    # Logarithms are the main cost, so factors near 1 are multiplied up and their logarithm is taken seldom.
    odds, product, divisors = 1.0, 1.0, np.ones(2)
    for i in range(len(y)):
        if i == 0 or width > 1:
            odds = 1.0
            for s in range(n_others):
                value = theta[s * width]
                for k in range(1, width):
                    value += theta[s * width + k] * strata_x[i, k - 1]
                log_odds[s + 1], shares[s + 1] = value, math.exp(value)
                odds += shares[s + 1]
            for s in range(n_others):
                shares[s + 1] /= odds
        offset, count, is_observed = 0.0, 1 + (candidates[i, 1] >= 0), not math.isnan(y[i])
        for k in range(outcome_x.shape[1]):
            offset += theta[slopes + k] * outcome_x[i, k]

        for j in range(count):
            c = components[i, j]
            eta, kernel, slope, divisors[j] = theta[intercepts + c] + offset, 0.0, 0.0, 1.0
            if not is_observed:
                joint[j], by_eta[j], by_spread[j] = log_odds[candidates[i, j]], 0.0, 0.0
                continue
            if family == GAUSSIAN:
                slope = y[i] - eta
                kernel = -0.5 * slope * slope
            elif family == BINOMIAL:
                tail = math.exp(-abs(eta))
                kernel, divisors[j] = y[i] * eta - max(eta, 0.0), 1 + tail
                slope = y[i] - (1.0 if eta > 0 else tail) / (1 + tail)
            elif family == POISSON:
                slope = y[i] - math.exp(eta)
                kernel = y[i] * eta + slope - y[i]
            else:
                slope = y[i] * math.exp(-eta) - 1
                kernel = math.log(slope + 1) - slope - 1
            joint[j] = log_odds[candidates[i, j]] + precision[c] * kernel + constant[c]
            by_eta[j], by_spread[j] = precision[c] * slope, precision[c] * kernel + constant_slope[c]

        first, row, factor = 1.0, joint[0], 1 / divisors[0]
        if count == 2:
            tail, row = math.exp(-abs(joint[1] - joint[0])), max(joint[0], joint[1])
            own = factor * (1.0 if joint[0] > joint[1] else tail)
            factor = own + (tail if joint[0] > joint[1] else 1.0) / divisors[1]
            first = own / factor
        total += weights[i] * row
        if weights[i] == 1 and odds < 1e100 and 1e-100 < product < 1e100:
            product *= factor / odds
        else:
            total += weights[i] * math.log(factor / odds) + math.log(product)
            product = 1.0

        if not with_gradient:
            continue
        pull = 0.0
        for j in range(count):
            share, c = weights[i] * (1 - first if j else first), components[i, j]
            gradient[intercepts + c] += share * by_eta[j]
            pull += share * by_eta[j]
            if spreads < len(theta):
                gradient[spreads + c * own_spread] += share * by_spread[j]
        for k in range(outcome_x.shape[1]):
            gradient[slopes + k] += pull * outcome_x[i, k]
        for s in range(n_others):
            member = first * (candidates[i, 0] == s + 1) + (1 - first) * (candidates[i, 1] == s + 1)
            excess = weights[i] * (member - shares[s + 1])
            gradient[s * width] += excess
            for k in range(1, width):
                gradient[s * width + k] += excess * strata_x[i, k - 1]
    return total + math.log(product)


@compiled
def log_posteriors(m: Mixture, thetas: Floats) -> Floats:
    values, unused = np.empty(len(thetas)), np.empty(thetas.shape[1])
    for k in range(len(thetas)):
        values[k] = log_posterior(m, thetas[k], unused, False)
    return values


@compiled
def _add_product(target: Floats, matrix: Floats, vector: Floats, factor: float) -> None:
    for i in range(len(target)):
        for j in range(len(vector)):
            target[i] += factor * matrix[i, j] * vector[j]


@compiled
def trajectory(
    m: Mixture, start: Floats, root: Floats, step: float, rng: np.random.Generator
) -> tuple[Floats, float, float]:
    """Leapfrog from `start`, with `root` a root of the posterior covariance.

    Return the end, its log posterior, and the log of the chance to accept it (NaN or very low if it diverged).
    """
    theta, gradient, momentum, transposed = start.copy(), np.empty(len(start)), np.empty(len(start)), root.T.copy()
    value = log_posterior(m, theta, gradient, True)
    energy = -value
    for a in range(len(theta)):
        momentum[a] = rng.standard_normal()
        energy += 0.5 * momentum[a] ** 2
    # Random lengths keep trajectories from returning to where they began.
    step *= 0.6 + 0.4 * rng.random()
    for _ in range(min(1 + int((1 + 1.5 * rng.random()) / step), MOST_STEPS)):
        _add_product(momentum, transposed, gradient, step / 2)
        _add_product(theta, root, momentum, step)
        value = log_posterior(m, theta, gradient, True)
        _add_product(momentum, transposed, gradient, step / 2)
    for a in range(len(theta)):
        energy -= 0.5 * momentum[a] ** 2
    return theta, value, energy + value
