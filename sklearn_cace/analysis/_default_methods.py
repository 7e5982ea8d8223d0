"""Which quick methods suit a trial."""

from ..core._base import CACEEstimator
from ..core._coding import is_binary
from ..core._trial import Trial
from ..core._typing import Seed
from ..iv import TSRI, AsTreated, IntentionToTreat, PerProtocol, ThreeSLS, TwoSLS
from ..strata import PrincipalStrataEM


def default_methods(trial: Trial, scale: str, random_state: Seed) -> list[CACEEstimator]:
    missing = "drop" if trial.missing_counts() else "raise"
    methods: list[CACEEstimator] = [IntentionToTreat(scale=scale, missing=missing)]
    if trial._d_is_binary:
        methods.append(PerProtocol(scale=scale, missing=missing))
    methods += [AsTreated(scale=scale, missing=missing), TwoSLS(scale=scale, missing=missing)]
    if len(trial._outcome_names) > 1 and scale == "difference":
        methods.append(ThreeSLS(missing=missing))
    # With a linear link, residual inclusion only repeats TwoSLS.
    if trial._d_is_binary and any(map(is_binary, trial._outcomes.T)):
        methods.append(TSRI(scale=scale, missing=missing))
    if trial._d_is_binary and len(trial._outcome_names) == 1:
        only_outcomes_lack = set(trial.missing_counts()) <= set(trial._outcome_labels)
        methods.append(
            PrincipalStrataEM(scale=scale, missing="raise" if only_outcomes_lack else "drop", random_state=random_state)
        )
    return methods
