"""Compiled linear algebra for samplers, whose matrices are too small to repay a call to LAPACK.

Allocating such a matrix costs as much as the arithmetic, so the hottest loops use the forms that work in place.
"""

import numpy as np

from ._compiled import compiled
from ._typing import Floats


@compiled
def cholesky_in_place(matrix: Floats) -> None:
    """Overwrite the lower triangle with its factor. A pivot that rounding has taken below zero is floored."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(max(total, 1e-13 * matrix[i, i])) if i == j else total / matrix[j, j]


@compiled
def forward_in_place(factor: Floats, right: Floats) -> None:
    for i in range(len(right)):
        for k in range(i):
            right[i] -= factor[i, k] * right[k]
        right[i] /= factor[i, i]


@compiled
def backward_in_place(factor: Floats, right: Floats) -> None:
    for i in range(len(right) - 1, -1, -1):
        for k in range(i + 1, len(right)):
            right[i] -= factor[k, i] * right[k]
        right[i] /= factor[i, i]


@compiled
def cholesky(matrix: Floats) -> Floats:
    factor = np.zeros(matrix.shape)
    for i in range(len(matrix)):
        for j in range(i + 1):
            factor[i, j] = matrix[i, j]
    cholesky_in_place(factor)
    return factor


@compiled
def forward(factor: Floats, right: Floats) -> Floats:
    solution = right.copy()
    forward_in_place(factor, solution)
    return solution


@compiled
def backward(factor: Floats, right: Floats) -> Floats:
    solution = right.copy()
    backward_in_place(factor, solution)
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
