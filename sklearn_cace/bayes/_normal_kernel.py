"""A compiled Gibbs sampler for a system of normal regressions whose slopes on z are alpha and alpha beta.

Complete rows enter only through their cross-products, so without gaps a draw costs the same at any n.
"""

from typing import NamedTuple

import numpy as np

from ..core._compiled import compiled
from ..core._small_algebra import backward_in_place, cholesky, cholesky_in_place, forward_in_place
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

    # Work space, and the system's parts: allocating these, or passing the whole system, would double the time.
    squares, scale, column = (
        np.empty((n_equations, n_equations)),
        np.empty((n_equations, n_equations)),
        np.empty(n_equations),
    )
    form, factor, whitened = np.empty((width, width)), np.empty((size, size)), np.empty(size)
    first, equations, columns = size - system.n_slopes, system.equations, system.columns
    means, prior_precisions = system.prior_means, system.prior_precisions
    corner, slope_means, slope_precisions = factor[first:, first:], means[first:], prior_precisions[first:]
    slopes, slopes_whitened = theta[first:], whitened[first:]
    information, shift, proposal, beta = corner.copy(), slopes.copy(), slopes.copy(), slopes[1:].copy()
    of_beta = np.empty((len(beta), len(beta)))

    for step in range(-n_warmup, n_draws):
        # The warm-up works in the first draw's place.
        slot = max(step, 0)
        for a in range(size):
            to_errors[equations[a], columns[a]] = -theta[a]
        for g in range(n_groups):
            start, end = system.row_starts[g], system.row_starts[g + 1]
            if end > start:
                if step > -n_warmup:
                    _sandwich(to_errors.T.copy(), precisions[max(step - 1, 0), g], form)
                    _draw_gaps(rows[start:end], system.gaps[start:end], form, rng)
                _add_rows(system.complete_products[g], rows[start:end], products[g])
            _sandwich(to_errors, products[g], squares)
            for block in range(len(system.blocks) - 1):
                low, high = system.blocks[block], system.blocks[block + 1]
                for i in range(low, high):
                    for j in range(low, high):
                        scale[i - low, j - low] = system.wishart_scale[i, j] + squares[i, j]
                df, count = system.wishart_dfs[block] + system.sizes[g], high - low
                _draw_wishart(scale[:count, :count], df, column[:count], precisions[slot, g, low:high, low:high], rng)

        # The slopes with all the other coefficients integrated out, and then those given the slopes.
        _coefficient_likelihood(equations, columns, products, precisions[slot], factor, whitened)
        for a in range(first):
            factor[a, a] += prior_precisions[a]
            whitened[a] += prior_precisions[a] * means[a]
        cholesky_in_place(factor)
        forward_in_place(factor, whitened)
        _propose_slopes(corner, slopes_whitened, slope_means, slope_precisions, slopes, proposal, rng)
        _multiply_out(corner, slopes_whitened, information, shift)
        _draw_slopes(information, shift, slope_means, slope_precisions, slopes, of_beta, beta, rng)
        for a in range(first - 1, -1, -1):
            total = whitened[a] + rng.standard_normal()
            for b in range(a + 1, size):
                total -= factor[b, a] * theta[b]
            theta[a] = total / factor[a, a]
        for a in range(size):
            kept[slot, a] = theta[a] / theta[first] if a > first else theta[a]
    return kept, precisions


@compiled
def _sandwich(outer: Floats, inner: Floats, result: Floats) -> None:
    """Write outer inner outer' to `result`."""
    for i in range(len(outer)):
        for j in range(len(outer)):
            result[i, j] = 0.0
        for k in range(len(inner)):
            total = 0.0
            for m in range(len(inner)):
                total += outer[i, m] * inner[k, m]
            for j in range(len(outer)):
                result[i, j] += total * outer[j, k]


@compiled
def _add_rows(products: Floats, rows: Floats, total: Floats) -> None:
    for j in range(len(total)):
        for k in range(j + 1):
            value = products[j, k]
            for i in range(len(rows)):
                value += rows[i, j] * rows[i, k]
            total[j, k] = total[k, j] = value


@compiled
def _draw_wishart(scale: Floats, df: float, column: Floats, precision: Floats, rng: np.random.Generator) -> None:
    """Draw `precision` by Bartlett's decomposition, given the inverse of its scale, which is overwritten."""
    size = len(scale)
    cholesky_in_place(scale)
    for i in range(size):
        for j in range(size):
            precision[i, j] = 0.0
    for k in range(size):
        for i in range(k):
            column[i] = 0.0
        column[k] = np.sqrt(2 * rng.standard_gamma((df - k) / 2))
        for i in range(k + 1, size):
            column[i] = rng.standard_normal()
        backward_in_place(scale, column)
        for i in range(size):
            for j in range(size):
                precision[i, j] += column[i] * column[j]


@compiled
def _coefficient_likelihood(
    equations: Ints, columns: Ints, products: Floats, precision: Floats, information: Floats, shift: Floats
) -> None:
    """Write the lower triangle of the coefficients' information, and its product with their estimate."""
    first_response = products.shape[1] - precision.shape[1]
    for a in range(len(shift)):
        e, column = equations[a], columns[a]
        shift[a] = 0.0
        for b in range(a + 1):
            information[a, b] = 0.0
        for g in range(len(products)):
            for b in range(a + 1):
                information[a, b] += precision[g, e, equations[b]] * products[g, column, columns[b]]
            for f in range(precision.shape[1]):
                shift[a] += precision[g, e, f] * products[g, column, first_response + f]


@compiled
def _propose_slopes(
    factor: Floats,
    whitened: Floats,
    means: Floats,
    precisions: Floats,
    slopes: Floats,
    proposal: Floats,
    rng: np.random.Generator,
) -> None:
    """A Metropolis step from the slopes' likelihood, exp(-|factor' slopes - whitened|^2 / 2).

    Under a weak prior it gives nearly independent draws.
    """
    for k in range(len(slopes)):
        proposal[k] = whitened[k] + rng.standard_normal()
    backward_in_place(factor, proposal)
    if -rng.standard_exponential() < _log_prior(proposal, means, precisions) - _log_prior(slopes, means, precisions):
        for k in range(len(slopes)):
            slopes[k] = proposal[k]


@compiled
def _multiply_out(factor: Floats, whitened: Floats, information: Floats, shift: Floats) -> None:
    """Write factor factor' and factor whitened, reading only the lower triangle of `factor`."""
    for i in range(len(shift)):
        shift[i] = 0.0
        for j in range(i + 1):
            shift[i] += factor[i, j] * whitened[j]
            total = 0.0
            for k in range(j + 1):
                total += factor[i, k] * factor[j, k]
            information[i, j] = information[j, i] = total


@compiled
def _draw_slopes(
    information: Floats,
    shift: Floats,
    means: Floats,
    precisions: Floats,
    slopes: Floats,
    of_beta: Floats,
    beta: Floats,
    rng: np.random.Generator,
) -> None:
    """Gibbs steps for beta and for alpha, which keep the chain moving when the prior or a weak instrument matters."""
    size, alpha = len(slopes), slopes[0]
    for i in range(1, size):
        beta[i - 1] = alpha * (shift[i] - alpha * information[i, 0]) + precisions[i] * means[i]
        for j in range(1, i + 1):
            of_beta[i - 1, j - 1] = alpha**2 * information[i, j] + (i == j) * precisions[i]
    cholesky_in_place(of_beta)
    forward_in_place(of_beta, beta)
    for i in range(size - 1):
        beta[i] += rng.standard_normal()
    backward_in_place(of_beta, beta)

    of_alpha, alpha_shift = precisions[0], precisions[0] * means[0]
    for i in range(size):
        slopes[i] = beta[i - 1] if i else 1.0
    for i in range(size):
        alpha_shift += slopes[i] * shift[i]
        for j in range(size):
            of_alpha += slopes[i] * information[i, j] * slopes[j]
    alpha = alpha_shift / of_alpha + rng.standard_normal() / np.sqrt(of_alpha)
    for i in range(size):
        slopes[i] *= alpha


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
