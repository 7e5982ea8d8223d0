"""Feasible generalised least squares for outcomes that each have their own covariates.

Everything is solved in the coordinates of an orthonormal basis of the instruments (the covariates,
then the instrument), so after the adjustment the data are passed over only for residuals and influences.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..core._adjustment import independent_columns, triangular_factor
from ..core._arguments import listing, position, positions
from ..core._design import Design, Y
from ..core._sandwich import sandwich
from ..core._trial import Trial
from ..core._typing import Floats

OwnCovariates = Mapping[Hashable, Any] | None


def columns_by_outcome(covariates: OwnCovariates, trial: Trial) -> list[set[int]]:
    """The columns of X in each outcome's equation. An outcome that is not listed gets them all."""
    if covariates is not None and not isinstance(covariates, Mapping):
        raise ValueError(f"covariates must map each outcome to a list of columns of X; got {covariates!r}.")
    names = trial._covariates.names
    chosen = [set(range(len(names))) for _ in trial._outcome_names]
    for outcome, columns in (covariates or {}).items():
        own = [] if columns is None else positions(columns, names, "covariate")
        chosen[position(outcome, trial._outcome_names, "outcome")] = set(own)
    return chosen


def all_share_every_column(chosen: list[set[int]], trial: Trial) -> bool:
    return all(len(columns) == len(trial._covariates.columns) for columns in chosen)


def unused_columns(chosen: list[set[int]], trial: Trial) -> list[Hashable]:
    used = set().union(*chosen)
    return [name for j, name in enumerate(trial._covariates.names) if j not in used]


def describe_equations(chosen: list[set[int]], trial: Trial) -> str:
    names = trial._covariates.names
    return "; ".join(
        f"{outcome}: {', '.join(str(names[j]) for j in sorted(columns)) or 'none'}"
        for outcome, columns in zip(trial._outcome_names, chosen, strict=True)
    )


class System:
    """One equation for each outcome, in the `treatment` column and the `chosen` covariates.

    With z as the instrument for d this is three-stage least squares (Zellner and Theil 1962); with a treatment
    as its own instrument it is seemingly unrelated regressions (Zellner 1962). The error covariance comes from the separate fits,
    each entry divided by the geometric mean of its two equations' residual degrees of freedom.
    """

    def __init__(self, design: Design, instrument: int, treatment: int, chosen: list[set[int]]) -> None:
        self._design, self._treatment = design, treatment
        adjustment = design.adjustment
        self._instrument = design.residuals[:, instrument] / np.linalg.norm(design.residuals[:, instrument])
        targets = np.vstack([adjustment.projections, self._instrument @ design.residuals])
        self._outcomes = targets[:, Y]
        self._regressors = [self._equation(columns, targets[:, treatment]) for columns in chosen]
        self._n_params = np.array([regressors.shape[1] + 1 for regressors in self._regressors])

        separate = [_least_squares_map(r) @ y for r, y in zip(self._regressors, self._outcomes.T, strict=True)]
        whitener = np.kron(self._error_whitener(self._residuals(separate)), np.eye(len(targets)))
        whitened_map = _least_squares_map(whitener @ block_diag(*self._regressors))
        # Each equation's last coefficient is the treatment's.
        ends = np.cumsum(self._n_params - 1)
        coefficients = whitened_map @ whitener @ self._outcomes.T.ravel()
        self.effects: Floats = coefficients[ends - 1]
        self._classical = whitened_map[ends - 1] @ whitened_map[ends - 1].T
        self.influence = self._influence(whitened_map[ends - 1] @ whitener, np.split(coefficients, ends[:-1]))

    def covariance(self, cov_type: str) -> tuple[Floats, float]:
        trial = self._design.trial
        if cov_type == "robust":
            return sandwich(self.influence, trial.groups, self._n_params)
        return self._classical, float(len(trial) - self._n_params.max())

    def _equation(self, columns: set[int], treatment: Floats) -> Floats:
        adjustment, terms = self._design.adjustment, self._design.terms
        own = adjustment.coordinates[:, [k for k, term in enumerate(terms) if term.column in columns]]
        if len(adjustment.kept) < len(terms):
            own = own[:, independent_columns(own)]
        regressors = np.zeros((len(treatment), own.shape[1] + 1))
        regressors[:-1, :-1], regressors[:, -1] = own, treatment
        return regressors

    def _along_covariates(self, coordinates: Floats) -> Floats:
        """The data columns that have these coordinates in the covariates' part of the basis."""
        adjustment = self._design.adjustment
        return adjustment.X @ adjustment.from_basis(coordinates[:-1])

    def _residuals(self, coefficients: list[Floats]) -> Floats:
        fitted = np.column_stack([r @ b for r, b in zip(self._regressors, coefficients, strict=True)])
        effects = np.array([b[-1] for b in coefficients])
        adjusted = self._design.residuals
        return (
            adjusted[:, Y] - adjusted[:, [self._treatment]] * effects + self._along_covariates(self._outcomes - fitted)
        )

    def _error_whitener(self, residuals: Floats) -> Floats:
        trial = self._design.trial
        factor = triangular_factor(residuals / np.sqrt(len(trial) - self._n_params))
        # The exact dependence shows once all the covariates are taken out, whichever each equation has.
        errors = triangular_factor(self._design.residuals[:, [self._treatment, *range(2, 2 + len(factor))]])
        kept = independent_columns(errors, 1e-7 * np.linalg.norm(errors, axis=0))
        if len(kept) <= len(factor):
            repeated = [name for j, name in enumerate(trial._outcome_names, start=1) if j not in kept]
            raise ValueError(
                f"The outcomes {listing(repeated)} follow exactly from the treatment, the covariates and the other "
                "outcomes, so the equations cannot be weighted. Leave them out, or use the same covariates for all."
            )
        return np.linalg.inv(factor).T

    def _influence(self, moment_map: Floats, coefficients: list[Floats]) -> Floats:
        """`moment_map` takes each equation's instrument-times-residual sums to the errors of the effects."""
        residuals = self._residuals(coefficients)
        influence = np.zeros_like(residuals)
        for equation, block in enumerate(np.hsplit(moment_map, len(coefficients))):
            loadings = self._along_covariates(block.T) + np.outer(self._instrument, block[:, -1])
            influence += loadings * residuals[:, [equation]]
        return influence


def _least_squares_map(regressors: Floats) -> Floats:
    """The matrix that takes a response to its least-squares coefficients."""
    basis, factor = np.linalg.qr(regressors)
    return np.linalg.solve(factor, basis.T)
