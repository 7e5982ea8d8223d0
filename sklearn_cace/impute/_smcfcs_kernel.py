"""Compiled sweeps of substantive-model-compatible fully conditional specification.

Every incomplete variable has its own model, and so does every outcome. A gap is drawn from its own model
times the likelihood of each outcome model that has it as a predictor. A model's term is the product of
up to four features, padded with feature 0, the intercept.
"""

from typing import NamedTuple

import numpy as np

from ..core._compiled import compiled
from ..core._typing import Bools, Floats, Ints
from ._draws import CATEGORICAL, COUNT, LINEAR, draw_given_variance, draw_glm, draw_level, draw_linear, set_features
from ._features import Coding


class Models(NamedTuple):
    """Model j is variable j's. The outcomes are the variables from `first_outcome` on."""

    kinds: Ints
    terms: Ints
    term_starts: Ints
    first_outcome: int
    #: Whether each variable's full conditional is normal, so that no rejection is needed.
    is_conjugate: Bools
    #: The variable that holds the stratum (-1 for none), and the levels of it that each person may have.
    stratum: int
    allowed: Bools
    #: Each person's variance group under each stratum; all zero for a common variance.
    variance_groups: Ints
    #: The features of made-up people, alternately without and with the event, who join each logistic outcome model.
    made_up: Floats


@compiled
def run_chain(
    values: Floats,
    features: Floats,
    coding: Coding,
    gaps: Bools,
    models: Models,
    n_sweeps: int,
    rejection_limit: int,
    rng: np.random.Generator,
) -> tuple[Floats, int]:
    """Redraw the `gaps` of `values` in place. Return each sweep's means, and the last one's hits of the limit."""
    size, n = values.shape
    means, n_at_limit = np.full((n_sweeps, size), np.nan), 0
    widths = models.term_starts[1:] - models.term_starts[:-1]
    modes = [np.zeros((max(coding.n_levels[j] - 1, 1), widths[j])) for j in range(size)]
    coefficients = np.zeros((max(coding.n_levels.max() - 1, 1), len(models.terms)))
    sds = np.ones((size, models.variance_groups.max() + 1))
    design, missing = np.empty((widths.max(), n)), [np.flatnonzero(gaps[j]) for j in range(size)]
    for sweep in range(n_sweeps):
        n_at_limit = 0
        for j in range(models.first_outcome, size):
            _draw_parameters(j, values, features, coding, models, design, modes[j], coefficients, sds, rng)
        for j in range(size):
            people = missing[j]
            if len(people) == 0:
                continue
            if j < models.first_outcome:
                _draw_parameters(j, values, features, coding, models, design, modes[j], coefficients, sds, rng)
            own = _predictors(j, features, models, coefficients, max(coding.n_levels[j] - 1, 1), people)
            if coding.n_levels[j] > 0:
                drawn = _enumerate(j, own, values, features, coding, models, coefficients, sds, people, rng)
            elif models.is_conjugate[j]:
                drawn = _draw_exactly(j, own[0], values, features, coding, models, coefficients, sds, people, rng)
            else:
                drawn, hits = _reject(
                    j, own[0], values, features, coding, models, coefficients, sds, people, rejection_limit, rng
                )
                n_at_limit += hits
            _set(j, drawn, values, features, coding, people)
            means[sweep, j] = (drawn == 0).mean() if j == models.stratum else drawn.mean()
    return means, n_at_limit


@compiled
def _set(j: int, drawn: Floats, values: Floats, features: Floats, coding: Coding, people: Ints) -> None:
    start, n_levels, centre, scale = coding.starts[j], coding.n_levels[j], coding.centres[j], coding.scales[j]
    for i in range(len(people)):
        values[j, people[i]] = drawn[i]
        set_features(features, people[i], drawn[i], start, n_levels, centre, scale)


@compiled
def _draw_parameters(
    j: int,
    values: Floats,
    features: Floats,
    coding: Coding,
    models: Models,
    space: Floats,
    mode: Floats,
    coefficients: Floats,
    sds: Floats,
    rng: np.random.Generator,
) -> None:
    start, width, n = models.term_starts[j], mode.shape[1], values.shape[1]
    design = space[:width]
    for k in range(width):
        a, b, c, d = models.terms[start + k]
        for i in range(n):
            design[k, i] = features[a, i] * features[b, i] * features[c, i] * features[d, i]
    y = features[coding.starts[j]]
    if models.kinds[j] != LINEAR:
        extra = models.made_up.shape[1] * (models.kinds[j] == CATEGORICAL and j >= models.first_outcome)
        longer, response = np.empty((width, n + extra)), np.empty(n + extra)
        for i in range(n + extra):
            response[i] = values[j, i] if i < n else (i - n) % 2
        for k in range(width):
            a, b, c, d = models.terms[start + k]
            for i in range(n):
                longer[k, i] = design[k, i]
            for i in range(extra):
                longer[k, n + i] = (
                    models.made_up[a, i] * models.made_up[b, i] * models.made_up[c, i] * models.made_up[d, i]
                )
        draw_glm(longer, response, models.kinds[j], mode, rng)
        drawn = mode
    elif j >= models.first_outcome and sds.shape[1] > 1:
        groups = _variance_groups(values, models, np.arange(n))
        drawn = _draw_with_own_variances(design, y, groups, sds[j], rng).reshape(1, width)
    else:
        _, slopes, sd = draw_linear(design @ design.T, design @ y, y @ y, n, rng)
        sds[j] = sd
        drawn = slopes.reshape(1, width)
    for r in range(len(drawn)):
        for k in range(width):
            coefficients[r, start + k] = drawn[r, k]


@compiled
def _draw_with_own_variances(design: Floats, y: Floats, groups: Ints, sds: Floats, rng: np.random.Generator) -> Floats:
    """Two Gibbs steps. Each variance has the pooled one as one more observation, so that none collapses."""
    weighted = design / sds[groups] ** 2
    slopes = draw_given_variance(weighted @ design.T, weighted @ y, rng)[1]
    squares = (y - slopes @ design) ** 2
    totals, counts = np.full(len(sds), squares.mean()), np.ones(len(sds))
    for i in range(len(y)):
        totals[groups[i]] += squares[i]
        counts[groups[i]] += 1
    for g in range(len(sds)):
        sds[g] = np.sqrt(totals[g] / (2 * rng.standard_gamma(counts[g] / 2)))
    return slopes


@compiled
def _variance_groups(values: Floats, models: Models, people: Ints) -> Ints:
    groups = np.empty(len(people), dtype=np.int64)
    for i in range(len(people)):
        level = int(values[models.stratum, people[i]]) if models.stratum >= 0 else 0
        groups[i] = models.variance_groups[people[i], level]
    return groups


@compiled
def _sds(j: int, values: Floats, models: Models, sds: Floats, people: Ints) -> Floats:
    if sds.shape[1] == 1:
        return np.full(len(people), sds[j, 0])
    return sds[j][_variance_groups(values, models, people)]


@compiled
def _predictors(j: int, features: Floats, models: Models, coefficients: Floats, rows: int, people: Ints) -> Floats:
    eta = np.zeros((rows, len(people)))
    for k in range(models.term_starts[j], models.term_starts[j + 1]):
        a, b, c, d = models.terms[k]
        for r in range(rows):
            slope = coefficients[r, k]
            if a == 0:
                eta[r] += slope
            elif b == 0:
                for i, person in enumerate(people):
                    eta[r, i] += slope * features[a, person]
            else:
                for i, person in enumerate(people):
                    eta[r, i] += (
                        slope * features[a, person] * features[b, person] * features[c, person] * features[d, person]
                    )
    return eta


@compiled
def _log_likelihood(
    j: int,
    values: Floats,
    features: Floats,
    coding: Coding,
    models: Models,
    coefficients: Floats,
    sds: Floats,
    people: Ints,
) -> Floats:
    """Of the outcomes that variable j predicts, less its highest possible value."""
    total = np.zeros(len(people))
    for m in range(max(j + 1, models.first_outcome), len(values)):
        eta = _predictors(m, features, models, coefficients, 1, people)[0]
        if models.kinds[m] == LINEAR:
            spread, row = _sds(m, values, models, sds, people), coding.starts[m]
            for i, person in enumerate(people):
                total[i] -= 0.5 * ((features[row, person] - eta[i]) / spread[i]) ** 2
            # Only the stratum can change which variance applies.
            if j == models.stratum and sds.shape[1] > 1:
                total -= np.log(spread)
            continue
        for i, person in enumerate(people):
            y = values[m, person]
            if models.kinds[m] == CATEGORICAL:
                against = -eta[i] if y else eta[i]
                total[i] -= max(against, 0.0) + np.log1p(np.exp(-abs(against)))
            else:
                total[i] += y * (eta[i] - np.log(max(y, 1.0)) + 1) - np.exp(eta[i])
    return total


@compiled
def _enumerate(
    j: int,
    own: Floats,
    values: Floats,
    features: Floats,
    coding: Coding,
    models: Models,
    coefficients: Floats,
    sds: Floats,
    people: Ints,
    rng: np.random.Generator,
) -> Floats:
    n_levels, drawn = coding.n_levels[j], np.empty(len(people))
    log_weights = np.empty((len(people), n_levels))
    for level in range(n_levels):
        drawn[:] = level
        _set(j, drawn, values, features, coding, people)
        loglik = _log_likelihood(j, values, features, coding, models, coefficients, sds, people)
        for i, person in enumerate(people):
            possible = j != models.stratum or models.allowed[person, level]
            log_weights[i, level] = loglik[i] + (own[level - 1, i] if level else 0.0) if possible else -np.inf
    for i in range(len(people)):
        if n_levels == 2:
            drawn[i] = rng.random() * (1 + np.exp(log_weights[i, 0] - log_weights[i, 1])) < 1
        else:
            drawn[i] = draw_level(log_weights[i], n_levels, rng)
    return drawn


@compiled
def _draw_exactly(
    j: int,
    own: Floats,
    values: Floats,
    features: Floats,
    coding: Coding,
    models: Models,
    coefficients: Floats,
    sds: Floats,
    people: Ints,
    rng: np.random.Generator,
) -> Floats:
    """The log-likelihood is quadratic in the standardised value, so three points give its coefficients."""
    at = np.empty((3, len(people)))
    for k in range(3):
        features[coding.starts[j]][people] = k - 1.0
        at[k] = _log_likelihood(j, values, features, coding, models, coefficients, sds, people)
    spread, drawn = _sds(j, values, models, sds, people), np.empty(len(people))
    for i in range(len(people)):
        precision = 1 / spread[i] ** 2 + max(2 * at[1, i] - at[0, i] - at[2, i], 0.0)
        mean = (own[i] / spread[i] ** 2 + (at[2, i] - at[0, i]) / 2) / precision
        drawn[i] = coding.centres[j] + coding.scales[j] * (mean + rng.standard_normal() / np.sqrt(precision))
    return drawn


@compiled
def _reject(
    j: int,
    own: Floats,
    values: Floats,
    features: Floats,
    coding: Coding,
    models: Models,
    coefficients: Floats,
    sds: Floats,
    people: Ints,
    limit: int,
    rng: np.random.Generator,
) -> tuple[Floats, int]:
    """Propose from the variable's own model, and accept with the outcomes' likelihood.

    Meanwhile one of the current value and the rejected proposals is held, in proportion to its likelihood.
    That is a sampling-importance-resampling step, and it stands if the limit is reached.
    """
    drawn, spread = values[j][people], _sds(j, values, models, sds, people)
    log_total = _log_likelihood(j, values, features, coding, models, coefficients, sds, people)
    waiting = np.arange(len(people))
    for _ in range(limit):
        proposals, who = np.empty(len(waiting)), people[waiting]
        for k, i in enumerate(waiting):
            if models.kinds[j] == COUNT:
                proposals[k] = rng.poisson(np.exp(min(own[i], 30.0)))
            else:
                proposals[k] = coding.centres[j] + coding.scales[j] * (own[i] + spread[i] * rng.standard_normal())
        _set(j, proposals, values, features, coding, who)
        loglik, left = _log_likelihood(j, values, features, coding, models, coefficients, sds, who), 0
        for k in range(len(waiting)):
            i = waiting[k]
            accepted = -rng.standard_exponential() <= loglik[k]
            log_total[i] = np.logaddexp(log_total[i], loglik[k])
            if accepted or -rng.standard_exponential() < loglik[k] - log_total[i]:
                drawn[i] = proposals[k]
            if not accepted:
                waiting[left] = i
                left += 1
        waiting = waiting[:left]
        if left == 0:
            break
    return drawn, len(waiting)
