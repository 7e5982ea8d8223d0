"""Compiled linear algebra for samplers, whose matrices are too small to repay a call to LAPACK."""

import numpy as np

from ._compiled import compiled
from ._typing import Floats


@compiled
def cholesky(matrix: Floats) -> Floats:
    """The lower factor. A pivot that rounding has taken below zero is floored."""
    size = len(matrix)
    factor = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(max(total, 1e-13 * matrix[i, i])) if i == j else total / factor[j, j]
    return factor


@compiled
def forward(factor: Floats, right: Floats) -> Floats:
    solution = right.copy()
    for i in range(len(right)):
        for k in range(i):
            solution[i] -= factor[i, k] * solution[k]
        solution[i] /= factor[i, i]
    return solution


@compiled
def backward(factor: Floats, right: Floats) -> Floats:
    solution = right.copy()
    for i in range(len(right) - 1, -1, -1):
        for k in range(i + 1, len(right)):
            solution[i] -= factor[k, i] * solution[k]
        solution[i] /= factor[i, i]
    return solution


@compiled
def draw_normal(precision: Floats, shift: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The mean, which solves precision mean = shift, and a draw around it."""
    factor = cholesky(precision)
    whitened = forward(factor, shift)
    mean = backward(factor, whitened)
    for k in range(len(shift)):
        whitened[k] += rng.standard_normal()
    return mean, backward(factor, whitened)
