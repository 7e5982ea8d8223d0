"""A sparse linear trend in the effect, which a bag takes out before its trees are grown and adds back after.

Leaves are flat, so a forest pulls a sloping effect towards its mean, most of all at the ends. A trend removes
much of that bias, as in the local linear forests of Friedberg et al. (2021). Each bag fits its own from its own
half-sample: out-of-bag predictions stay out of bag, and the spread between bags includes the trend's error.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core._first_stage import WEAK_F
from ..core._typing import Floats, Ints
from ._bins import Bins, Codes

# Where wd, wy, wzd and wzy stand among the moments.
D, Y, ZD, ZY = 2, 3, 4, 5
MOST_SLOPES = 10


class Tilt(NamedTuple):
    """The covariates that have a slope, and for each the trend's value in every bin."""

    features: Ints
    heights: Floats

    def parts(self, codes: Codes) -> Floats:
        return self.heights[np.arange(len(self.features))[:, None], codes[:, self.features].T]

    def at(self, codes: Codes) -> Floats:
        return self.parts(codes).sum(axis=0)


def shift_effect(moments: Floats, amount: Floats) -> None:
    """Change the moments, in place, to those of y + amount d."""
    moments[:, Y] += amount * moments[:, D]
    moments[:, ZY] += amount * moments[:, ZD]


def fit_tilt(bins: Bins, codes: Codes, moments: Floats, units: Ints) -> Tilt | None:
    """Add slopes one at a time to a linear IV fit, while the score test for the best of them stands out."""
    features = np.flatnonzero(bins.positions.any(axis=1))
    first_stage, reduced_form = moments[:, ZD], moments[:, ZY]
    if not len(features) or first_stage.sum() <= 0:
        return None
    X = bins.positions[features[:, None], codes[:, features].T]
    clusters = None
    if units.max() + 1 < len(units):
        clusters = sparse.csr_array((np.ones(len(units)), (np.arange(len(units)), units)))

    def statistic(terms: Floats) -> Floats:
        """The signed square of the t statistic of each row's sum."""
        terms = terms if clusters is None else terms @ clusters
        sums = terms.sum(axis=1)
        return sums * np.abs(sums) / (np.einsum("ij,ij->i", terms, terms) + 1e-12)

    # About what the best of so many covariates reaches by chance.
    threshold = 2 * np.log(len(features)) + 1
    chosen: list[int] = []
    # Each step takes the latest direction out of the other covariates and out of the rows' scores.
    rest, direction, errors = X.copy(), np.ones(len(units)), reduced_form.copy()
    while len(chosen) < MOST_SLOPES:
        loading = first_stage * direction / (first_stage @ direction**2)
        rest -= np.outer(rest @ loading, direction)
        errors -= loading * (errors @ direction)
        evidence = np.abs(statistic(rest * errors))
        evidence[chosen] = 0
        contenders = np.flatnonzero(evidence > threshold)
        contenders = contenders[statistic(rest[contenders] ** 2 * first_stage) > WEAK_F]
        if not len(contenders):
            break
        chosen.append(int(contenders[evidence[contenders].argmax()]))
        direction = rest[chosen[-1]].copy()
    if not chosen:
        return None
    basis = np.vstack([np.ones(len(units)), X[chosen]])
    slopes = np.linalg.solve((basis * first_stage) @ basis.T, basis @ reduced_form)[1:]
    return Tilt(features[chosen], slopes[:, None] * bins.positions[features[chosen]])
