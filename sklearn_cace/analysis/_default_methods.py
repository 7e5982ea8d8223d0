"""Which quick methods suit a trial."""

from ..bayes import BFL
from ..core._base import CACEEstimator
from ..core._coding import is_binary
from ..core._trial import Trial
from ..core._typing import Seed
from ..impute import ChainedImputer, MIEstimator
from ..impute._base import imputable_labels
from ..iv import TSRI, AsTreated, IntentionToTreat, PerProtocol, ThreeSLS, TwoSLS
from ..strata import PrincipalStrataEM


def default_methods(trial: Trial, scale: str, random_state: Seed) -> dict[str, CACEEstimator]:
    gaps = set(trial.missing_counts())
    missing = "drop" if gaps else "raise"
    keeping_outcomes = "raise" if gaps <= set(trial._outcome_labels) else "drop"
    is_joint = len(trial._outcome_names) > 1
    methods: list[CACEEstimator] = [IntentionToTreat(scale=scale, missing=missing)]
    if trial._d_is_binary:
        methods.append(PerProtocol(scale=scale, missing=missing))
    methods += [AsTreated(scale=scale, missing=missing), TwoSLS(scale=scale, missing=missing)]
    if is_joint and scale == "difference":
        methods.append(ThreeSLS(missing=missing))
        if trial.sample_weight is None and trial.groups is None:
            methods.append(BFL(missing=keeping_outcomes, random_state=random_state))
    # With a linear link, residual inclusion only repeats TwoSLS.
    if trial._d_is_binary and any(map(is_binary, trial._outcomes.T)):
        methods.append(TSRI(scale=scale, missing=missing))
    if trial._d_is_binary and not is_joint:
        methods.append(PrincipalStrataEM(scale=scale, missing=keeping_outcomes, random_state=random_state))

    named = {type(method).__name__: method for method in methods}
    if gaps & set(imputable_labels(trial)):
        complier_method = ThreeSLS() if is_joint and scale == "difference" else TwoSLS(scale=scale)
        for method in (IntentionToTreat(scale=scale), complier_method):
            imputed = MIEstimator(ChainedImputer(), method, missing="drop", random_state=random_state)
            named[f"{type(method).__name__}, imputed"] = imputed
    return named
