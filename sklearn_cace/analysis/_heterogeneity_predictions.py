"""Each row's predicted effect and doubly robust scores, all made without that row or its cluster."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn import get_config
from sklearn.pipeline import Pipeline

from ..core._arguments import as_generator
from ..core._design import build_design
from ..core._parallel import run_tasks, spawn_seeds
from ..core._trial import Trial
from ..core._typing import Floats, Ints, Seed
from ..core._warnings import CACEWarning, holding_warnings, warn
from ..core._wrappers import seeded_clone
from ..forest._instrumental import InstrumentalForest, fingerprint
from ..iv._allocation import known_allocation
from ..iv._doubly_robust_folds import cross_fitting_splits
from ..iv._doubly_robust_learners import Regression, cross_fit_scores
from ..iv._doubly_robust_scores import Scores, fill_gaps, model_matrix

DEFAULT_FOLDS = 5
COMMON_PATTERN = 0.03


@dataclass(frozen=True, eq=False)
class Predictions:
    """The rows in use, and what was predicted for each."""

    trial: Trial
    #: The typical prediction of the rank that a row has under the model that never saw it.
    effects: Floats
    #: That model's prediction for the row, less its mean prediction for all rows.
    departures: Floats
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
    if (scale := _setting(last, "scale", "difference")) != "difference":
        raise ValueError(f'Heterogeneity compares differences in means. Set scale="difference", not {scale!r}.')
    trial = _usable_rows(trial, getattr(last, "missing", "raise"))
    rng = as_generator(random_state)
    if isinstance(estimator, InstrumentalForest) and cv is None and not _is_coarse(trial):
        return _out_of_bag(estimator, trial, spawn_seeds(rng, 1)[0], n_jobs, progress)

    trial._check_arms()
    splits = cross_fitting_splits(DEFAULT_FOLDS if cv is None else cv, trial, rng)
    seeds = spawn_seeds(rng, len(splits))
    tasks = ((_fresh(estimator, seed), trial, train) for seed, (train, _) in zip(seeds, splits, strict=True))
    results = run_tasks(_fit_fold, tasks, total=len(splits), n_jobs=n_jobs, progress=progress, label="Folds")
    (places, departures, common), messages = np.zeros((3, len(trial))), {}
    for (predicted, warned), (_, test) in zip(results, splits, strict=True):
        # A fold's model errs against that fold's own outcomes, so comparing predictions across folds would bias
        # the groups. A row is ranked by its own model, and gets the models' mean prediction of that rank.
        places[test] = rankdata(predicted)[test] - 1
        departures[test] = predicted[test] - np.average(predicted, weights=trial._weights)
        common += np.sort(predicted) / len(splits)
        messages.update(warned)
    for message, category in messages.items():
        warn(message, category)
    effects = np.interp(places, np.arange(len(trial)), common)
    scores = _default_scores(trial, _setting(last, "allocation", None), rng, n_jobs, progress)
    return Predictions(trial, effects, departures, scores, f"cross-fitted over {len(splits)} folds", list(messages))


def _fresh(estimator: Any, seed: int) -> Any:
    return seeded_clone(estimator, seed, keep_seeds=True) if hasattr(estimator, "get_params") else deepcopy(estimator)


def _last_step(estimator: Any) -> Any:
    """What models the effect, inside any pipelines and searches."""
    if isinstance(estimator, Pipeline):
        return _last_step(estimator[-1])
    is_wrapper = not hasattr(estimator, "effect") and hasattr(estimator, "estimator")
    return _last_step(estimator.estimator) if is_wrapper else estimator


def _setting(estimator: Any, name: str, default: Any) -> Any:
    """An argument of the estimator or, for a meta-estimator such as MIEstimator, of the one inside it."""
    if not hasattr(estimator, name) and hasattr(estimator, "estimator"):
        return _setting(_last_step(estimator.estimator), name, default)
    return getattr(estimator, name, default)


def _usable_rows(trial: Trial, missing: str) -> Trial:
    trial._require_one_outcome("Heterogeneity")
    if not trial._covariates.columns:
        raise ValueError("Heterogeneity needs covariates by which the effect may vary. Pass X.")
    if missing != "drop" and (gaps := trial._describe_gaps(trial._covariate_labels)):
        raise ValueError(
            f"Heterogeneity cannot use missing values (NaN): {gaps}. Leave those rows out, or set "
            'missing="drop" on the estimator.'
        )
    return trial._without_gaps(trial._covariate_labels)


def _is_coarse(trial: Trial) -> bool:
    """Whether many rows share the same covariates.

    Leaving out one row then hardly ever changes the order of these few large cells, so out-of-bag groups would
    in effect be chosen by their own outcomes. Leaving out a whole fold does change it.
    """
    counts = pd.DataFrame(trial._covariates.values).value_counts(dropna=False)
    return bool(counts.max() > max(COMMON_PATTERN * len(trial), 1))


def _out_of_bag(
    forest: InstrumentalForest, trial: Trial, seed: int, n_jobs: int | None, progress: bool | None
) -> Predictions:
    if not (forest.__sklearn_is_fitted__() and forest._fingerprint == fingerprint(trial)):
        forest = _fresh(forest, seed)
        given = {"n_jobs": n_jobs, "progress": progress}
        forest.set_params(**{name: value for name, value in given.items() if value is not None})._fit_trial(trial)
    return Predictions(trial, forest._ranked, forest._departures, forest._scores, "out of bag", forest._warnings)


def _fit_fold(task: tuple[Any, Trial, Ints]) -> tuple[Floats, dict[str, type[CACEWarning]]]:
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
    with holding_warnings() as held:
        estimator.fit(seen._covariates.as_given(), seen._outcomes[:, 0].copy(), **given)
        effects = np.ravel(np.asarray(_predict(estimator, trial._covariates.as_given()), dtype=float))
    if len(effects) != len(trial) or not np.isfinite(effects).all():
        raise ValueError(f"{type(_last_step(estimator)).__name__}.effect(X) must give one finite number for each row.")
    return effects, held


def _predict(estimator: Any, X: Any) -> Any:
    return estimator.effect(X) if hasattr(estimator, "effect") else estimator.predict(X)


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
