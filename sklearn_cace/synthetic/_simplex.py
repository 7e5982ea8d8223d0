"""Exact least squares over weights that are non-negative and sum to one.

Each problem is given as `gaps`, with a column for each donor: its values minus the treated unit's.
"""

import numpy as np
from scipy.optimize import nnls

from ..core._typing import Floats

# The weight of a tie-breaker against the constraint that the earlier fit be kept. The error is its square.
TIE_WEIGHT = 1e-4


def nearest(gaps: Floats) -> Floats:
    """Weights that minimise |gaps w|. The fit is unique; the weights may not be.

    Non-negative least squares of (0, ..., 0, 1) on the gaps with a row of ones has this solution times a
    constant (Lawson and Hanson 1974, chapter 23). Its active-set method ends exactly, at any rank.
    """
    return nearest_each(gaps[None])[0]


def nearest_each(problems: Floats) -> Floats:
    """`nearest` for a stack of problems."""
    count, n_rows, size = problems.shape
    systems, target = np.ones((count, n_rows + 1, size)), np.zeros(n_rows + 1)
    scales = np.abs(problems).max(axis=(1, 2), keepdims=True)
    systems[:, :-1], target[-1] = problems / np.where(scales > 0, scales, 1), 1
    weights = np.array([nnls(system, target, maxiter=30 * size)[0] for system in systems])
    return weights / weights.sum(axis=1, keepdims=True)


def best_weights(*criteria: Floats) -> Floats:
    """Minimise each criterion in turn among the best of those before it, and last the sum of squared weights."""
    size = criteria[0].shape[1]
    donors, held, weights = np.arange(size), np.empty((0, size)), np.zeros(size)
    for gaps in (*criteria, np.eye(size)):
        own = gaps[:, donors] / (np.abs(gaps[:, donors]).max() or 1)
        found = nearest(np.vstack([held, TIE_WEIGHT * own]) if len(held) else own)
        weights[donors] = found = np.where(found > 1e-7 * bool(len(held)), found, 0)
        fit = own @ found / found.sum()
        # Where nothing constrains it yet, only donors on the nearest face can be in a best fit.
        on_face = (found > 0) | bool(len(held)) | (fit @ (own - fit[:, None]) <= 1e-9 * np.linalg.norm(fit) + 1e-15)
        constraints = np.vstack([held, own - fit[:, None]])[:, on_face]
        donors = donors[on_face]
        _, sizes, directions = np.linalg.svd(constraints, full_matrices=False)
        held = directions[sizes > 1e-9 * max(sizes[0], 1e-3)]
        if len(held) >= len(donors) - 1:
            break
    return weights / weights.sum()
