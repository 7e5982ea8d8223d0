"""Each row's predicted effect and doubly robust scores, all made without that row or its cluster."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn import get_config
from sklearn.pipeline import Pipeline

from ..core._arguments import as_generator, check_choice
from ..core._design import build_design
from ..core._parallel import run_tasks, spawn_seeds
from ..core._trial import Trial
from ..core._typing import Floats, Ints, Seed
from ..forest._instrumental import InstrumentalForest, fingerprint
from ..iv._doubly_robust_folds import cross_fitting_splits
from ..iv._doubly_robust_learners import Regression, cross_fit_scores, seeded_clone
from ..iv._doubly_robust_scores import Scores, fill_gaps, known_allocation, model_matrix, with_gaps_allowed_in_x

DEFAULT_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Predictions:
    """The rows in use, and what was predicted for each."""

    trial: Trial
    effects: Floats
    scores: Scores
    source: str
    #: What the estimator's own fits warned of.
    warnings: list[str]


def held_out_predictions(
    estimator: Any, trial: Trial, cv: Any, random_state: Seed, n_jobs: int | None, progress: bool | None
) -> Predictions:
    last = _last_step(estimator)
    if isinstance(last, type) or not (hasattr(last, "fit") and hasattr(last, "effect")):
        raise TypeError(
            "Heterogeneity needs an estimator with fit(X, y, z=, d=) and effect(X), such as InstrumentalForest(), "
            f"or a Pipeline that ends in one; got {estimator!r}."
        )
    if getattr(last, "scale", "difference") != "difference":
        raise ValueError(f'Heterogeneity compares differences in means. Set scale="difference", not {last.scale!r}.')
    trial = _usable_rows(trial, getattr(last, "missing", "raise"))
    rng = as_generator(random_state)
    if isinstance(estimator, InstrumentalForest) and cv is None:
        return _out_of_bag(estimator, trial, spawn_seeds(rng, 1)[0], n_jobs, progress)

    trial._check_arms()
    splits = cross_fitting_splits(DEFAULT_FOLDS if cv is None else cv, trial, rng)
    seeds = spawn_seeds(rng, len(splits))
    tasks = ((seeded_clone(estimator, seed), trial, train) for seed, (train, _) in zip(seeds, splits, strict=True))
    results = run_tasks(_fit_fold, tasks, total=len(splits), n_jobs=n_jobs, progress=progress, label="Folds")
    places, common, messages = np.empty(len(trial)), np.zeros(len(trial)), []
    for (predicted, warned), (_, test) in zip(results, splits, strict=True):
        # A fold's model errs against that fold's own outcomes, so comparing predictions across folds would bias
        # the groups. A row is ranked by its own model, and gets the models' mean prediction of that rank.
        places[test] = rankdata(predicted)[test] - 1
        common += np.sort(predicted) / len(splits)
        messages += warned
    effects = np.interp(places, np.arange(len(trial)), common)
    scores = _default_scores(trial, getattr(last, "allocation", None), rng, n_jobs, progress)
    return Predictions(trial, effects, scores, f"cross-fitted over {len(splits)} folds", messages)


def _last_step(estimator: Any) -> Any:
    """What models the effect, inside any pipelines and searches."""
    if isinstance(estimator, Pipeline):
        return _last_step(estimator[-1])
    is_wrapper = not hasattr(estimator, "effect") and hasattr(estimator, "estimator")
    return _last_step(estimator.estimator) if is_wrapper else estimator


def _usable_rows(trial: Trial, missing: str) -> Trial:
    if len(trial._outcome_names) > 1:
        raise ValueError("Heterogeneity takes one outcome at a time. Pass one column of y.")
    if not trial._covariates.columns:
        raise ValueError("Heterogeneity needs covariates by which the effect may vary. Pass X.")
    check_choice("missing", missing, ("raise", "drop"))
    trial = with_gaps_allowed_in_x(trial)
    if missing == "raise" and trial._gaps:
        raise ValueError(
            f"Heterogeneity cannot use missing values (NaN): {trial._describe_gaps()}. Leave those rows out, or set "
            'missing="drop" on the estimator.'
        )
    return replace(trial.complete_cases(), _y_is_1d=True)


def _out_of_bag(
    forest: InstrumentalForest, trial: Trial, seed: int, n_jobs: int | None, progress: bool | None
) -> Predictions:
    if not (forest.__sklearn_is_fitted__() and forest._fingerprint == fingerprint(trial)):
        forest = seeded_clone(forest, seed)
        given = {"n_jobs": n_jobs, "progress": progress}
        forest.set_params(**{name: value for name, value in given.items() if value is not None})._fit_trial(trial)
    effects = forest._comparable_effects
    return Predictions(trial, effects, forest._scores, "out of bag", forest._warnings)


def _fit_fold(task: tuple[Any, Trial, Ints]) -> tuple[Floats, list[str]]:
    """Fit to the training rows and predict for all."""
    estimator, trial, train = task
    seen = trial._take(train)
    prefix, inner = "", estimator
    while not get_config()["enable_metadata_routing"] and inner is not _last_step(inner):
        if not isinstance(inner, Pipeline):
            raise ValueError(
                "A search needs z and d to score its candidates. Call "
                "sklearn.set_config(enable_metadata_routing=True) first."
            )
        name, inner = inner.steps[-1]
        prefix += f"{name}__"
    metadata = {"z": seen.z, "d": seen.d, "sample_weight": seen.sample_weight, "groups": seen.groups}
    given = {prefix + name: value.copy() for name, value in metadata.items() if value is not None}
    estimator.fit(_table(seen), seen._outcomes[:, 0].copy(), **given)
    predict = estimator.effect if hasattr(estimator, "effect") else estimator.predict
    effects = np.ravel(np.asarray(predict(_table(trial)), dtype=float))
    if len(effects) != len(trial) or not np.isfinite(effects).all():
        raise ValueError(f"{type(_last_step(estimator)).__name__}.effect(X) must give one finite number for each row.")
    return effects, getattr(_last_step(estimator), "_warnings", [])


def _table(trial: Trial) -> pd.DataFrame | Floats:
    """The covariates in the kind of container that the user gave."""
    covariates = trial._covariates
    if covariates.is_named or any(column.levels is not None for column in covariates.columns):
        return covariates.to_frame(pd.RangeIndex(len(trial)))
    return covariates.values.copy()


def _default_scores(
    trial: Trial, allocation: Any, rng: np.random.Generator, n_jobs: int | None, progress: bool | None
) -> Scores:
    """The scores of `DoublyRobustCACE` with its default learners."""
    # The estimator may be another library's, which does not refuse a covariate that holds the treatment.
    build_design(replace(trial, _covariates=fill_gaps(trial._covariates)))
    known = known_allocation(allocation, trial)
    return cross_fit_scores(
        trial,
        model_matrix(trial._covariates),
        [Regression("model_d", None, trial.d), Regression("model_y", None, trial._outcomes[:, 0])],
        Regression("model_z", None, trial.z) if known is None else known,
        cross_fitting_splits(DEFAULT_FOLDS, trial, rng),
        rng,
        n_jobs=n_jobs,
        progress=progress,
    )
