"""Which quick methods suit a trial."""

from ..core._base import CACEEstimator
from ..core._coding import is_binary
from ..core._trial import Trial
from ..iv import TSRI, AsTreated, IntentionToTreat, PerProtocol, ThreeSLS, TwoSLS


def default_methods(trial: Trial, scale: str) -> list[CACEEstimator]:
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
    return methods
