"""How strongly assignment moves take-up, which every complier effect depends on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._base import CACEEstimator
from ._design import D, Design, Z
from ._linear import fit_linear
from ._trial import Trial
from ._warnings import WeakInstrumentWarning, warn

WEAK_F = 10
STRATA = ("compliers", "never_takers", "always_takers")


@dataclass(frozen=True)
class FirstStage:
    """The linear regression of d on z and the covariates, and take-up by arm."""

    slope: float
    f_statistic: float
    take_up: tuple[float, float]
    d_is_binary: bool

    @property
    def shares(self) -> tuple[float, float, float] | None:
        control, treatment = self.take_up
        if not self.d_is_binary or treatment < control:
            return None
        return treatment - control, 1 - treatment, control

    def facts(self) -> dict[str, str]:
        amount = "{:.1%}" if self.d_is_binary else "{:.4g}"
        control, treatment = map(amount.format, self.take_up)
        facts = {"Take-up" if self.d_is_binary else "Mean dose": f"{control} where z = 0, {treatment} where z = 1"}
        if self.shares is not None:
            named = zip(self.shares, STRATA, strict=True)
            facts["Strata"] = ", ".join(f"{share:.1%} {name.replace('_', '-')}" for share, name in named)
        facts["First-stage F"] = f"{self.f_statistic:,.1f}"
        return facts


def first_stage(design: Design, cov_type: str) -> FirstStage:
    z, d = design.residuals[:, Z], design.residuals[:, D : D + 1]
    fit = fit_linear(z, z, d)
    slope, variance = float(fit.slopes[0]), float(fit.covariance(design, cov_type)[0][0, 0])
    # Full compliance leaves only rounding error in the variance.
    f_statistic = slope**2 / variance if variance > 1e-20 * slope**2 else np.inf
    return FirstStage(slope, f_statistic, design.trial._take_up, design.trial._d_is_binary)


class ComplierEstimator(CACEEstimator):
    """An estimator that uses assignment as an instrument, and reports its strength."""

    def _check_instrument(self, design: Design, cov_type: str = "robust") -> None:
        stage = self._first_stage = first_stage(design, cov_type)
        self.first_stage_f_ = stage.f_statistic
        self._facts.update(stage.facts())
        if stage.slope < 0:
            warn(
                "Take-up is lower in the z = 1 arm. The estimate is the effect among people whom z = 1 turns "
                "away from treatment: check that 1 means treatment in both z and d."
            )
        if stage.f_statistic < WEAK_F:
            warn(
                f"Assignment is a weak instrument (first-stage F = {stage.f_statistic:.1f}, below {WEAK_F}), so "
                "the estimate may be biased and its interval may not cover. Report the Anderson-Rubin "
                'interval: TwoSLS().fit(X, y, z, d).conf_int(method="anderson-rubin").',
                WeakInstrumentWarning,
            )
        _warn_if_coded_one_two(design.trial)

    def _describe_estimand(self) -> str:
        return self._estimand_in_words + ("" if self._first_stage.d_is_binary else ", per unit of d")

    @property
    def take_up_(self) -> pd.Series:
        """The weighted mean of d in each arm."""
        self._fitted_estimate()
        return pd.Series(self._first_stage.take_up, pd.Index([0, 1], name="z"), name="take_up")

    @property
    def shares_(self) -> pd.Series | None:
        """The shares of the three strata, from `take_up_`. None for a dose or reversed take-up."""
        self._fitted_estimate()
        shares = self._first_stage.shares
        return None if shares is None else pd.Series(shares, STRATA, name="share")


def _warn_if_coded_one_two(trial: Trial) -> None:
    if not trial._d_is_binary and ((trial.d == 1) | (trial.d == 2)).all():
        warn(
            "d has the values 1 and 2 and is read as a dose, so the effect is that of 2 against 1. "
            "If these are labels, map treated to 1 and untreated to 0."
        )
