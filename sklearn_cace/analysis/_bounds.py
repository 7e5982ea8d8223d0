"""What random assignment and the exclusion restriction imply by themselves: bounds, and testable inequalities."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.special import ndtr

from ..core._coding import is_binary
from ..core._estimate import Interval
from ..core._trial import Trial
from ..core._typing import Bools, Data
from ._means import Mean, mean_of


@dataclass(frozen=True, eq=False)
class InequalityCheck:
    """The result of `check_instrumental_inequalities`.

    Attributes
    ----------
    table : DataFrame
        For each inequality: its slack, which is negative if the sample violates it; stderr; and one-sided p_value.
    p_value : float
        For any violation, by Bonferroni's method.
    """

    table: pd.DataFrame
    p_value: float


def balke_pearl_bounds(y: Data, z: Data, d: Data, *, sample_weight: Data = None) -> Interval:
    """The range of the whole population's average effect on a binary outcome that the data allow [1]_.

    Only random assignment and the exclusion restriction are assumed. These are estimates of the bounds, and
    leave out their sampling error.

    References
    ----------
    .. [1] Balke and Pearl (1997), JASA 92, 1171-1176.

    Examples
    --------
    >>> from sklearn_cace.datasets import load_vitamin_a
    >>> trial = load_vitamin_a()
    >>> [round(bound, 4) for bound in balke_pearl_bounds(trial.y, trial.z, trial.d)]
    [-0.1946, 0.0054]
    """
    return bounds_of(_binary_trial("balke_pearl_bounds", y, z, d, sample_weight, None))


def bounds_of(trial: Trial) -> Interval:
    """A linear programme over the sixteen types of person, by their d in each arm and their y under each d."""
    y = trial._outcomes[:, 0]
    if not is_binary(y):
        raise ValueError("The bounds need a binary y. Turn it into one, such as being above a threshold.")
    types = np.array(list(itertools.product((0, 1), repeat=4)))
    gives, shares = [], []
    for arm, taken, event in itertools.product((0, 1), repeat=3):
        gives.append((types[:, arm] == taken) & (types[:, 2 + taken] == event))
        shares.append(mean_of(trial, (trial.d == taken) & (y == event), trial.z == arm).value)
    lowest, highest = (
        linprog(sign * (types[:, 3] - types[:, 2]), A_eq=np.array(gives), b_eq=shares) for sign in (1, -1)
    )
    if not (lowest.success and highest.success):
        raise ValueError(
            "These data violate the instrumental inequalities, so no effect fits the assumptions. Use "
            "check_instrumental_inequalities(monotonicity=False) to see whether chance could explain it."
        )
    return Interval(float(lowest.fun), float(-highest.fun))


def check_instrumental_inequalities(
    y: Data, z: Data, d: Data, *, monotonicity: bool = True, sample_weight: Data = None, groups: Data = None
) -> InequalityCheck:
    """Test what the assumptions imply about the joint distribution of y and d in the two arms.

    With `monotonicity`, the compliers' share at each value of y cannot be negative [1]_; a y that is not binary
    is cut at its quartiles. Without it, Pearl's weaker inequalities are tested, with y cut at its median. A small
    p-value refutes the assumptions; a large one does not show that they hold.

    References
    ----------
    .. [1] Balke and Pearl (1997), JASA 92, 1171-1176; Kitagawa (2015), Econometrica 83, 2043-2063.

    Examples
    --------
    >>> from sklearn_cace.datasets import load_influenza
    >>> trial = load_influenza()
    >>> check_instrumental_inequalities(trial.y, trial.z, trial.d).p_value > 0.05
    True
    """
    return inequalities_of(
        _binary_trial("check_instrumental_inequalities", y, z, d, sample_weight, groups), monotonicity
    )


def inequalities_of(trial: Trial, monotonicity: bool = True) -> InequalityCheck:
    bands, slacks = _bands(trial, 4 if monotonicity else 2), {}
    for taken, (label, band) in itertools.product((0, 1), bands.items()):
        event = (trial.d == taken) & band
        if monotonicity:
            more, fewer = (mean_of(trial, event, trial.z == arm) for arm in (taken, 1 - taken))
            slacks[f"d = {taken}, {label}"] = Mean(more.value - fewer.value, more.influence - fewer.influence)
        else:
            first, second = (
                mean_of(trial, event, trial.z == 0),
                mean_of(trial, (trial.d == taken) & ~band, trial.z == 1),
            )
            slacks[f"d = {taken}, {label} in control"] = Mean(
                1 - first.value - second.value, first.influence + second.influence
            )
    slack, stderr = np.array([(mean.value, mean.stderr(trial)) for mean in slacks.values()]).T
    p_values = ndtr(np.divide(slack, stderr, out=np.where(slack < -1e-12, -np.inf, np.inf), where=stderr > 0))
    table = pd.DataFrame({"slack": slack, "stderr": stderr, "p_value": p_values}, list(slacks))
    return InequalityCheck(table, float(min(len(slack) * p_values.min(), 1)))


def _bands(trial: Trial, count: int) -> dict[str, Bools]:
    y = trial._outcomes[:, 0]
    if len(values := np.unique(y)) <= count:
        return {f"y = {value:g}": y == value for value in values}
    cuts = np.unique(np.quantile(y, np.arange(1, count) / count, method="lower"))
    edges = itertools.pairwise([-np.inf, *cuts[cuts < y.max()], np.inf])
    return {f"{low:.6g} < y <= {high:.6g}": (low < y) & (y <= high) for low, high in edges}


def _binary_trial(name: str, y: Data, z: Data, d: Data, sample_weight: Data, groups: Data) -> Trial:
    trial = Trial.from_data(None, y, z, d, sample_weight, groups)
    if described := trial._describe_gaps():
        raise ValueError(f"{name} cannot use missing values: {described}. Leave those rows out, or impute them.")
    trial._require_one_outcome(name)
    trial._require_binary_d(name)
    trial._check_two_sides(trial.z, "arm", "z")
    return trial
