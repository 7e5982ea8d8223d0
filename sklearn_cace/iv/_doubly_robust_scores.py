"""Doubly robust scores for the effects of assignment, and the probability of assignment that they need."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..core._arguments import position
from ..core._covariates import Column, Covariates
from ..core._sandwich import sandwich
from ..core._trial import Trial
from ..core._typing import Floats
from ..core._warnings import warn

LEAST_PROBABILITY = 0.01
# A row overlaps poorly when its chance of an arm is below this share of the trial's.
POOR_OVERLAP = 0.1
# In standard errors: far enough out that a correct allocation is almost never questioned.
SURPRISING = 4


@dataclass(frozen=True, eq=False)
class Scores:
    """Predictions for each row, made without it. The columns of `targets` are d, then the outcomes.

    `means` are their predictions from the covariates, `contrasts` the predicted effects of assignment on
    them, and `allocation` the probability that z is 1.
    """

    z: Floats
    targets: Floats
    allocation: Floats
    means: Floats
    contrasts: Floats

    @property
    def values(self) -> Floats:
        """Augmented inverse-probability scores: their mean over any group of X is its effect of assignment."""
        surprise = (self.z - self.allocation)[:, None]
        errors = self.targets - self.means - surprise * self.contrasts
        return self.contrasts + surprise / (self.allocation * (1 - self.allocation))[:, None] * errors


def complier_means(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each outcome's mean score over that of d, and each row's share in the errors of these ratios."""
    totals = weights @ scores
    ratios = totals[1:] / totals[0]
    return ratios, (scores[:, 1:] - scores[:, :1] * ratios) * (weights / totals[0])[:, None]


def known_allocation(allocation: Any, trial: Trial) -> Floats | None:
    """Each row's probability of z = 1 by design: one number, or a column of X. None if it is to be estimated."""
    if allocation is None:
        return None
    if isinstance(allocation, str):
        j = position(allocation, trial._covariates.names, "covariate")
        values, source = trial._covariates.values[:, j], f"X[{allocation!r}], named by allocation,"
    elif isinstance(allocation, Real):
        values, source = np.full(len(trial), float(allocation)), "allocation"
    else:
        raise ValueError(
            "allocation must be None, a probability, or the name of a column of X that holds each row's "
            f"probability; got a {type(allocation).__name__}."
        )
    if not ((values > 0) & (values < 1)).all():
        raise ValueError(f"{source} must be the probability that z is 1, strictly between 0 and 1 and never missing.")
    weights = trial._row_weights
    excess = weights * (trial.z - values)
    variance = sandwich((excess - weights * excess.mean())[:, None], trial.groups, 1)[0][0, 0]
    if excess.sum() ** 2 > SURPRISING**2 * variance:
        warn(
            f"allocation averages {np.average(values, weights=weights):.3f}, but the share of rows with z = 1 is "
            f"{np.average(trial.z, weights=weights):.3f}, which chance does not explain. A wrong allocation can "
            "bias the effect: correct it, or leave it as None to have it estimated."
        )
    return values


def bounded_allocation(estimated: Floats, trial: Trial) -> Floats:
    """Keep estimated probabilities off 0 and 1, and report rows that have hardly any peers in the other arm."""
    share = float(np.average(trial.z, weights=trial._weights))
    low, high = (min(LEAST_PROBABILITY, POOR_OVERLAP * arm) for arm in (share, 1 - share))
    bounded = np.clip(estimated, low, 1 - high)
    poor = (estimated < POOR_OVERLAP * share) | (1 - estimated < POOR_OVERLAP * (1 - share))
    moved = np.count_nonzero(bounded != estimated)
    if moved or poor.mean() > 0.01:
        warn(
            f"Poor overlap: in {poor.sum():,} of {len(poor):,} rows the estimated probability that z is 1 is outside "
            f"{POOR_OVERLAP * share:.3g} to {1 - POOR_OVERLAP * (1 - share):.3g}, and {moved:,} were clipped to "
            f"{low:.3g} or {1 - high:.3g}. The effect and its interval may be unreliable. Remove covariates measured "
            "after assignment, leave out people who had no real chance of one arm, or give the known allocation."
        )
    return bounded


def describe_allocation(allocation: Floats, *, known: bool) -> str:
    low, high = f"{allocation.min():.3f}", f"{allocation.max():.3f}"
    return f"{low if low == high else f'{low} to {high}'}, {'known' if known else 'estimated'}"


def fill_gaps(covariates: Covariates) -> Covariates:
    """For the linear parts of a fit: a missing number becomes the mean, and a missing level a level of its own."""
    gaps = np.isnan(covariates.values)
    values, columns = covariates.values.copy(), list(covariates.columns)
    for j in np.flatnonzero(gaps.any(axis=0)):
        (name, levels), seen = columns[j], values[~gaps[:, j], j]
        if levels is not None:
            values[gaps[:, j], j], columns[j] = len(levels), Column(name, (*levels, "(missing)"))
        elif len(seen) and np.ptp(seen) > 0:
            values[gaps[:, j], j] = seen.mean()
        else:
            # All that such a column tells is whether it was recorded.
            values[:, j] = gaps[:, j]
    return replace(covariates, values=values, columns=tuple(columns))


def model_matrix(covariates: Covariates) -> Floats:
    """Dummy-coded covariates with their gaps filled, and a column that marks the gaps of each numeric one."""
    filled, gaps = fill_gaps(covariates), np.isnan(covariates.values)
    marked = [j for j, column in enumerate(covariates.columns) if column.levels is None and gaps[:, j].any()]
    return np.column_stack([filled.matrix(filled.terms()), gaps[:, marked]])
