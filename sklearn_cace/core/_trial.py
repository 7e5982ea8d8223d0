"""The validated data of one trial."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ._coding import code_assignment, code_groups, code_numbers, code_outcomes, code_weights, is_binary
from ._containers import as_column, check_argument_order, check_lengths, shared_index, unwrap
from ._covariates import Covariates
from ._strata import UNKNOWN, as_labels, code_strata
from ._typing import Bools, Data, Floats, Ints
from ._warnings import warn

FEW_CLUSTERS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """A trial's data, checked, aligned and coded as read-only arrays.

    Build one with `Trial.from_data`. It may have gaps, held as NaN: each method decides what to do
    about them.

    Attributes
    ----------
    X : DataFrame or None
        The covariates, with text as categories.
    y : Series or DataFrame
        The outcomes, with as many dimensions as were given.
    z, d : ndarray
        Assignment (0 or 1) and treatment received (0 or 1, or a dose).
    sample_weight : ndarray or None
        Sampling weights.
    groups : ndarray or None
        Clusters numbered from 0, with -1 for a missing id.
    strata : Categorical or None
        Each row's principal stratum, where these were given or imputed.
    index : Index
        The rows' pandas labels, or else their positions in the input.

    Examples
    --------
    >>> trial = Trial.from_data(None, [3.1, 2.0, None, 4.2], z=[0, 0, 1, 1], d=["no", "no", "no", "yes"])
    >>> trial.d
    array([0., 0., 0., 1.])
    >>> trial.missing_counts()
    {'y': 1}
    """

    _covariates: Covariates
    _outcomes: Floats
    _outcome_names: tuple[Hashable, ...]
    _y_is_1d: bool
    z: Floats
    d: Floats
    sample_weight: Floats | None
    groups: Ints | None
    index: pd.Index
    _covariates_may_have_gaps: bool = False
    _strata: Ints | None = None
    #: Pairs of a reason and the number of input rows left out for it.
    _left_out: tuple[tuple[str, int], ...] = ()

    def __post_init__(self) -> None:
        for array in (self._outcomes, self.z, self.d, self.sample_weight, self.groups, self._strata):
            if array is not None:
                array.flags.writeable = False

    @classmethod
    def from_data(
        cls, X: Data, y: Data, z: Data, d: Data, sample_weight: Data = None, groups: Data = None, *, strata: Data = None
    ) -> Self:
        """Check and copy the arguments of ``fit``. Rows of zero weight are left out."""
        given = {"X": X, "y": y, "z": z, "d": d, "sample_weight": sample_weight, "groups": groups, "strata": strata}
        check_argument_order(y, z, d)
        data = {
            name: unwrap(value, name) if name in ("X", "y") else as_column(value, name)
            for name, value in given.items()
            if value is not None or name in ("y", "z", "d")
        }
        check_lengths(data)
        index, n = shared_index(given), len(data["z"])
        covariates = Covariates.from_table(data.get("X", np.empty((n, 0))))
        outcomes, outcome_names = code_outcomes(data["y"])
        trial = cls(
            covariates,
            outcomes,
            outcome_names,
            data["y"].ndim == 1,
            code_assignment(data["z"]),
            code_numbers(data["d"], "d"),
            None if sample_weight is None else code_weights(data["sample_weight"]),
            None if groups is None else code_groups(data["groups"]),
            pd.RangeIndex(n) if index is None else index,
            covariates.check_finite(),
        )
        if strata is not None:
            trial._require_binary_d("An analysis of strata")
            trial = replace(trial, _strata=code_strata(data["strata"], trial.z, trial.d))
        return trial if trial.sample_weight is None else trial._keep(trial.sample_weight != 0, "zero weight")

    def __len__(self) -> int:
        return len(self.z)

    def __repr__(self) -> str:
        outcomes, covariates = list(self._outcome_names), list(self._covariates.names)
        return f"Trial({len(self)} rows, outcomes={outcomes}, covariates={covariates})"

    @property
    def X(self) -> pd.DataFrame | None:
        return self._covariates.to_frame(self.index) if self._covariates.columns else None

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        frame = pd.DataFrame(self._outcomes, self.index, list(self._outcome_names), copy=True)
        return frame.iloc[:, 0] if self._y_is_1d else frame

    @property
    def strata(self) -> pd.Categorical | None:
        return None if self._strata is None else as_labels(self._strata)

    def missing_counts(self) -> dict[str, int]:
        """The number of gaps in each column that has any."""
        return {name: int(gaps.sum()) for name, gaps in self._gaps.items()}

    def complete_cases(self) -> Self:
        """The rows with no gap in any input."""
        return self._without_gaps()

    def _without_gaps(self, usable: Collection[str] = ()) -> Self:
        """Drop the rows with a gap in any column but the `usable` ones."""
        gaps = [rows for name, rows in self._gaps.items() if name not in usable]
        if not gaps:
            return self
        complete = ~np.logical_or.reduce(gaps)
        for arm in (0, 1):
            if not complete.any() or ((self.z == arm).any() and not complete[self.z == arm].any()):
                cure = " If d is blank for people who could not get the treatment, set it to 0." * ("d" in self._gaps)
                raise ValueError(f"No row with z = {arm} is complete. Missing: {self._describe_gaps(usable)}.{cure}")
        return self._keep(complete, "missing values")

    def _take(self, rows: Bools | Ints) -> Self:
        return replace(
            self,
            _covariates=self._covariates.take(rows),
            _outcomes=self._outcomes[rows],
            z=self.z[rows],
            d=self.d[rows],
            sample_weight=None if self.sample_weight is None else self.sample_weight[rows],
            groups=None if self.groups is None else self.groups[rows],
            index=self.index[rows],
            _strata=None if self._strata is None else self._strata[rows],
        )

    def _keep(self, rows: Bools, reason: str) -> Self:
        """Keep `rows`, and remember why the others went."""
        if rows.all():
            return self
        return replace(self._take(rows), _left_out=(*self._left_out, (reason, int((~rows).sum()))))

    @cached_property
    def _gaps(self) -> dict[str, Bools]:
        columns: dict[str, Floats] = {}
        if self._covariates_may_have_gaps:
            columns.update(zip(self._covariate_labels, self._covariates.values.T, strict=True))
        columns.update(zip(self._outcome_labels, self._outcomes.T, strict=True))
        columns.update(z=self.z, d=self.d)
        if self.sample_weight is not None:
            columns["sample_weight"] = self.sample_weight
        gaps = {name: np.isnan(values) for name, values in columns.items()}
        if self.groups is not None:
            gaps["groups"] = self.groups < 0
        if self._strata is not None:
            gaps["strata"] = self._strata == UNKNOWN
        return {name: rows for name, rows in gaps.items() if rows.any()}

    @property
    def _outcome_labels(self) -> list[str]:
        """How messages refer to the outcomes."""
        return ["y" if name == "y" else f"y[{name!r}]" for name in self._outcome_names]

    @property
    def _covariate_labels(self) -> list[str]:
        return [f"X[{name!r}]" for name in self._covariates.names]

    def _plain_name(self, label: str) -> Hashable:
        """The column's own name, from the label that messages use."""
        labels, names = self._covariate_labels + self._outcome_labels, self._covariates.names + self._outcome_names
        return names[labels.index(label)] if label in labels else label

    def _describe_gaps(self, usable: Collection[str] = ()) -> str:
        return ", ".join(f"{count:,} in {name}" for name, count in self.missing_counts().items() if name not in usable)

    @cached_property
    def _weights(self) -> Floats | None:
        """The sampling weights rescaled to a mean of one, so that their unit never matters."""
        return None if self.sample_weight is None else self.sample_weight / self.sample_weight.mean()

    @property
    def _row_weights(self) -> Floats:
        """The same, with ones where there are none."""
        return np.ones(len(self)) if self._weights is None else self._weights

    @cached_property
    def _d_is_binary(self) -> bool:
        return is_binary(self.d)

    @cached_property
    def _take_up(self) -> tuple[float, float]:
        """The mean of d in the control arm and in the treatment arm."""
        weights = 1.0 if self._weights is None else self._weights
        treatment_arm = self.z * weights
        control_arm = weights - treatment_arm
        control, treatment = (float((arm * self.d).sum() / arm.sum()) for arm in (control_arm, treatment_arm))
        return control, treatment

    @cached_property
    def _n_clusters(self) -> int | None:
        return None if self.groups is None else int(np.count_nonzero(np.bincount(self.groups)))

    def _require_complete(self, usable: Collection[str] = ()) -> None:
        if described := self._describe_gaps(usable):
            raise ValueError(
                f"This method cannot use missing values (NaN): {described}. Impute them with "
                'MIEstimator, or set missing="drop" to analyse the complete rows alone.'
            )

    def _require_binary_d(self, method: str) -> None:
        if not self._d_is_binary:
            raise ValueError(
                f"{method} needs a binary d, but d runs from {np.nanmin(self.d):g} to {np.nanmax(self.d):g}. "
                "Code treated as 1 and untreated as 0, or use TwoSLS for the effect per unit of a dose."
            )

    def _require_one_outcome(self, method: str) -> None:
        if len(self._outcome_names) > 1:
            raise ValueError(f"{method} models one outcome, but y has {len(self._outcome_names)}. Fit each by itself.")

    def _check_arms(self) -> None:
        """Refuse rows from which no method can estimate an effect and its uncertainty."""
        self._check_take_up()
        self._check_cluster_count()

    def _check_cluster_count(self) -> None:
        if self.groups is None:
            return
        by_arm = [np.count_nonzero(np.bincount(self.groups[self.z == arm])) for arm in (0, 1)]
        if (self._n_clusters or 0) < FEW_CLUSTERS or min(by_arm) < FEW_CLUSTERS / 3:
            warn(
                f"There are only {self._n_clusters} clusters, and {min(by_arm)} in one arm. With fewer than "
                f"{FEW_CLUSTERS}, or {FEW_CLUSTERS // 3} in an arm, cluster-robust intervals tend to be too narrow: "
                "check the result with an analysis of the cluster means."
            )

    def _check_take_up(self) -> None:
        self._check_two_sides(self.z, "arm", "z")
        control, treatment = self._take_up
        if abs(treatment - control) <= 1e-12 * max(abs(control), abs(treatment)):
            raise ValueError(
                f"There is no difference in take-up between the arms (the mean of d is {control:.4g} in both), "
                "so the trial has no compliers. Check d; for the effect of assignment alone, pass z as d."
            )

    def _check_two_sides(self, side: Floats, noun: str, name: str) -> None:
        """Each side of a comparison needs two independent units, or its variance is estimated as zero."""
        ones = int(np.count_nonzero(side))
        for value, count in enumerate((len(self) - ones, ones)):
            if count == 0:
                raise ValueError(
                    f"There is only one {noun}: none of the {len(self):,} rows in use has {name} = {value}. "
                    f"Check the coding of {name}, and any rows that were left out."
                )
            if count == 1:
                raise ValueError(f"The {noun} with {name} = {value} has only one row; at least two are needed.")
            if self.groups is not None and np.ptp(self.groups[side == value]) == 0:
                raise ValueError(
                    f"The {noun} with {name} = {value} has only one cluster, so the treatment's effect cannot be "
                    "told from that cluster's. Check that groups holds the cluster ids, such as households."
                )
