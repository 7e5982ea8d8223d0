"""How well an estimated effect predicts the outcomes of people whom the fit has not seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ._covariates import Covariates, Term
from ._design import D, Design, Y, Z
from ._trial import Trial
from ._typing import Floats


@dataclass(frozen=True, eq=False)
class Baseline:
    """Linear predictions of z, d and the outcomes from the covariates, learnt in ``fit``."""

    terms: tuple[Term, ...]
    covariate_means: Floats
    target_means: Floats
    coefficients: Floats

    @classmethod
    def of(cls, design: Design) -> Self:
        adjustment = design.adjustment
        return cls(design.terms, adjustment.X.means, adjustment.target_means, adjustment.coefficients)

    def predict(self, covariates: Covariates) -> Floats:
        """Gaps and unseen levels count as the mean of the training rows."""
        centred = np.nan_to_num(covariates.matrix(self.terms) - self.covariate_means)
        return self.target_means + centred @ self.coefficients


def reduced_form_r2(trial: Trial, predicted: Floats, effects: Floats, *, of_assignment: bool = False) -> float:
    """The share of variance explained by baseline + effect x the take-up that assignment induced.

    Only the randomised part of take-up enters, so a confounded effect earns nothing: without
    heterogeneity, the best possible effect is the instrumental-variable estimate in these rows.
    """
    weights = trial._row_weights
    residuals = np.column_stack([trial.z, trial.d, trial._outcomes]) - predicted
    z, d = residuals[:, Z], residuals[:, Z if of_assignment else D]
    induced = z * ((weights * z) @ d / ((weights * z) @ z))
    unexplained = weights @ (residuals[:, Y] - effects * induced[:, None]) ** 2
    total = weights @ (trial._outcomes - np.average(trial._outcomes, axis=0, weights=weights)) ** 2
    # A fold in which a rare outcome never occurs has no variance to explain.
    varies = np.ptp(trial._outcomes, axis=0) > 0
    return float(np.mean(1 - np.divide(unexplained, total, out=np.ones_like(total), where=varies)))
