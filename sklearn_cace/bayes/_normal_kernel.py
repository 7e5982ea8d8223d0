"""A compiled Gibbs sampler for a system of normal regressions whose slopes on z are alpha and alpha beta.

Complete rows enter only through their cross-products, so without gaps a draw costs the same at any n.
"""

from typing import NamedTuple

import numpy as np

from ..core._compiled import compiled
from ..core._small_algebra import backward, cholesky, draw_normal, forward
from ..core._typing import Bools, Floats, Ints


class System(NamedTuple):
    """The last columns of the data are the equations' responses. Coefficient a multiplies `columns[a]`.

    The last `n_slopes` coefficients are those of z. Their priors are on alpha and on each beta.
    """

    #: For each group of rows that has its own error covariance: its size, and its complete rows' products.
    sizes: Ints
    complete_products: Floats
    #: The incomplete rows, by group and then pattern; where each group's begin; and their gaps.
    rows: Floats
    row_starts: Ints
    gaps: Bools
    equations: Ints
    columns: Ints
    n_slopes: int
    prior_means: Floats
    prior_precisions: Floats
    #: Errors are correlated within blocks of equations, which have these edges. Each has a Wishart prior.
    blocks: Ints
    wishart_scale: Floats
    wishart_dfs: Floats


@compiled
def run_chain(system: System, n_draws: int, n_warmup: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the draws of the coefficients (with beta in place of alpha beta) and of each group's precision."""
    size, n_equations = len(system.columns), system.blocks[-1]
    n_groups, width, _ = system.complete_products.shape
    kept, precisions = np.empty((n_draws, size)), np.zeros((n_draws, n_groups, n_equations, n_equations))
    rows, products = system.rows.copy(), system.complete_products.copy()
    theta, to_errors = np.empty(size), np.zeros((n_equations, width))
    for a in range(size):
        theta[a] = 0.5 * rng.standard_normal()
    for e in range(n_equations):
        to_errors[e, width - n_equations + e] = 1.0

    for step in range(-n_warmup, n_draws):
        # The warm-up works in the first draw's place.
        slot = max(step, 0)
        for a in range(size):
            to_errors[system.equations[a], system.columns[a]] = -theta[a]
        for g in range(n_groups):
            start, end = system.row_starts[g], system.row_starts[g + 1]
            if end > start:
                if step > -n_warmup:
                    form = _sandwiched(to_errors.T.copy(), precisions[max(step - 1, 0), g])
                    _draw_gaps(rows[start:end], system.gaps[start:end], form, rng)
                _add_rows(system.complete_products[g], rows[start:end], products[g])
            _draw_precision(system, system.sizes[g], _sandwiched(to_errors, products[g]), precisions[slot, g], rng)
        _draw_coefficients(system, products, precisions[slot], theta, rng)
        alpha = size - system.n_slopes
        for a in range(size):
            kept[slot, a] = theta[a] / theta[alpha] if a > alpha else theta[a]
    return kept, precisions


@compiled
def _sandwiched(outer: Floats, inner: Floats) -> Floats:
    """outer inner outer'."""
    result = np.zeros((len(outer), len(outer)))
    for i in range(len(outer)):
        for k in range(len(inner)):
            total = 0.0
            for m in range(len(inner)):
                total += outer[i, m] * inner[k, m]
            for j in range(len(outer)):
                result[i, j] += total * outer[j, k]
    return result


@compiled
def _add_rows(products: Floats, rows: Floats, total: Floats) -> None:
    for j in range(len(total)):
        for k in range(j + 1):
            value = products[j, k]
            for i in range(len(rows)):
                value += rows[i, j] * rows[i, k]
            total[j, k] = total[k, j] = value


@compiled
def _draw_precision(system: System, n: int, squares: Floats, precision: Floats, rng: np.random.Generator) -> None:
    """Each block's Wishart draw, by Bartlett's decomposition, in place."""
    for block in range(len(system.blocks) - 1):
        start, size = system.blocks[block], system.blocks[block + 1] - system.blocks[block]
        scale = np.empty((size, size))
        for i in range(size):
            for j in range(size):
                scale[i, j] = system.wishart_scale[start + i, start + j] + squares[start + i, start + j]
                precision[start + i, start + j] = 0.0
        factor = cholesky(scale)
        for k in range(size):
            column = np.zeros(size)
            column[k] = np.sqrt(2 * rng.standard_gamma((system.wishart_dfs[block] + n - k) / 2))
            for i in range(k + 1, size):
                column[i] = rng.standard_normal()
            column = backward(factor, column)
            for i in range(size):
                for j in range(size):
                    precision[start + i, start + j] += column[i] * column[j]


@compiled
def _draw_coefficients(
    system: System, products: Floats, precision: Floats, theta: Floats, rng: np.random.Generator
) -> None:
    """The slopes with all the other coefficients integrated out, and then those given the slopes."""
    size, first_response, n_slopes = len(theta), products.shape[1] - precision.shape[1], system.n_slopes
    first = size - n_slopes
    information, shift = np.zeros((size, size)), np.zeros(size)
    for a in range(size):
        e, column = system.equations[a], system.columns[a]
        for g in range(len(products)):
            for b in range(a + 1):
                information[a, b] += precision[g, e, system.equations[b]] * products[g, column, system.columns[b]]
            for f in range(precision.shape[1]):
                shift[a] += precision[g, e, f] * products[g, column, first_response + f]
        if a < first:
            information[a, a] += system.prior_precisions[a]
            shift[a] += system.prior_precisions[a] * system.prior_means[a]
    factor = cholesky(information)
    whitened = forward(factor, shift)

    corner = factor[first:, first:].copy()
    _draw_slopes(
        corner, whitened[first:], system.prior_means[first:], system.prior_precisions[first:], theta[first:], rng
    )
    for a in range(first - 1, -1, -1):
        total = whitened[a] + rng.standard_normal()
        for b in range(a + 1, size):
            total -= factor[b, a] * theta[b]
        theta[a] = total / factor[a, a]


@compiled
def _draw_slopes(
    factor: Floats, whitened: Floats, means: Floats, precisions: Floats, slopes: Floats, rng: np.random.Generator
) -> None:
    """Update the slopes in place; their likelihood is exp(-|factor' slopes - whitened|^2 / 2).

    A Metropolis proposal from the likelihood alone gives nearly independent draws under a weak prior. Gibbs
    steps for beta and for alpha follow, and keep the chain moving when the prior or a weak instrument matters.
    """
    size, proposal = len(slopes), whitened.copy()
    for k in range(size):
        proposal[k] += rng.standard_normal()
    proposal = backward(factor, proposal)
    accepted = -rng.standard_exponential() < _log_prior(proposal, means, precisions) - _log_prior(
        slopes, means, precisions
    )
    alpha = proposal[0] if accepted else slopes[0]

    information, shift = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        for k in range(i + 1):
            shift[i] += factor[i, k] * whitened[k]
            for j in range(size):
                information[i, j] += factor[i, k] * factor[j, k]
    of_beta, beta_shift = np.empty((size - 1, size - 1)), np.empty(size - 1)
    for i in range(1, size):
        beta_shift[i - 1] = alpha * (shift[i] - alpha * information[i, 0]) + precisions[i] * means[i]
        for j in range(1, size):
            of_beta[i - 1, j - 1] = alpha**2 * information[i, j] + (i == j) * precisions[i]
    beta = draw_normal(of_beta, beta_shift, rng)[1]

    of_alpha, alpha_shift = precisions[0], precisions[0] * means[0]
    for i in range(size):
        proposal[i] = beta[i - 1] if i else 1.0
    for i in range(size):
        alpha_shift += proposal[i] * shift[i]
        for j in range(size):
            of_alpha += proposal[i] * information[i, j] * proposal[j]
    alpha = alpha_shift / of_alpha + rng.standard_normal() / np.sqrt(of_alpha)
    for i in range(size):
        slopes[i] = alpha * proposal[i]


@compiled
def _log_prior(slopes: Floats, means: Floats, precisions: Floats) -> float:
    """With the Jacobian of the change from beta to alpha beta."""
    total = -0.5 * precisions[0] * (slopes[0] - means[0]) ** 2
    for k in range(1, len(slopes)):
        total -= 0.5 * precisions[k] * (slopes[k] / slopes[0] - means[k]) ** 2 + np.log(abs(slopes[0]))
    return total


@compiled
def _draw_gaps(rows: Floats, gaps: Bools, form: Floats, rng: np.random.Generator) -> None:
    """A row's log density is -row' form row / 2, so its gaps are jointly normal given the rest."""
    width = rows.shape[1]
    places, count, factor = np.empty(width, dtype=np.int64), 0, form
    for i in range(len(rows)):
        is_new = i == 0
        for j in range(width):
            is_new = is_new or gaps[i, j] != gaps[i - 1, j]
        if is_new:
            count = 0
            for j in range(width):
                places[count] = j
                count += gaps[i, j]
            among = np.empty((count, count))
            for a in range(count):
                for b in range(count):
                    among[a, b] = form[places[a], places[b]]
            factor = cholesky(among)
        # Forward and then back substitution, in the row itself.
        for a in range(count):
            total = 0.0
            for j in range(width):
                total -= 0.0 if gaps[i, j] else form[places[a], j] * rows[i, j]
            for b in range(a):
                total -= factor[a, b] * rows[i, places[b]]
            rows[i, places[a]] = total / factor[a, a]
        for a in range(count - 1, -1, -1):
            total = rows[i, places[a]] + rng.standard_normal()
            for b in range(a + 1, count):
                total -= factor[b, a] * rows[i, places[b]]
            rows[i, places[a]] = total / factor[a, a]
