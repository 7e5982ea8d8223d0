"""Several methods on one trial, side by side."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..core._arguments import check_alpha, check_choice
from ..core._base import CACEEstimator
from ..core._scales import SCALE_NAMES, SCALES
from ..core._summary import Summary, build_summary, format_level
from ..core._trial import Trial
from ..core._typing import Data, Seed
from ..core._wrappers import final_estimator, fit_wrapped
from ..iv import IntentionToTreat
from ._default_methods import default_methods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("method", "outcome", "estimand", "effect", "stderr", "lower", "upper", "n_obs", "note")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : DataFrame
        One row for each method and outcome, with the columns method, outcome, estimand, effect, stderr,
        lower, upper, n_obs and note. A method that failed has no numbers, and the reason in its note.
    estimators : dict
        The fitted estimators by method, without those that failed.
    alpha : float
        The intervals' level is 1 - alpha.
    """

    table: pd.DataFrame
    estimators: dict[str, Any]
    alpha: float

    def summary(self) -> Summary:
        """The table with its notes beneath, as text or notebook HTML."""
        level = format_level(self.alpha)
        table = self.table.drop(columns="note").rename(columns={"lower": f"{level} lower", "upper": f"{level} upper"})
        methods_by_note: dict[str, dict[str, None]] = {}
        for method, note in zip(self.table["method"], self.table["note"], strict=True):
            if note:
                methods_by_note.setdefault(note, {})[method] = None
        notes = [f"{', '.join(methods)}: {note}" for note, methods in methods_by_note.items()]
        scales = list(dict.fromkeys(self._scales().values()))
        title = f"Effects ({SCALE_NAMES[scales[0]]})" if len(scales) == 1 else "Effects"
        return build_summary(title, {}, table.astype({"outcome": str}), {"Notes": notes})

    def plot(self) -> "Figure":
        """Draw a forest plot, with one panel for each outcome and scale."""
        from ..report._comparison import plot_forest

        return plot_forest(self.table, self._scales(), self.alpha)

    def _scales(self) -> dict[str, str]:
        return {method: final_estimator(fitted).estimate_.scale for method, fitted in self.estimators.items()}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html


def compare(
    X: Data,
    y: Data,
    z: Data,
    d: Data,
    *,
    estimators: Mapping[str, Any] | Iterable[Any] | None = None,
    sample_weight: Data = None,
    groups: Data = None,
    scale: str | None = None,
    alpha: float = 0.05,
    random_state: Seed = 0,
) -> Comparison:
    """Fit several methods to one trial and lay their results side by side.

    Malformed data raise an error. A method that fails or warns gets a note, and the others still run.

    Parameters
    ----------
    X, y, z, d, sample_weight, groups
        As in ``fit``.
    estimators : list, or mapping of name to estimator, optional
        Estimators or pipelines, which are cloned. A list may hold ``(name, estimator)`` pairs. By default
        the quick methods that suit the data run; where there are gaps, on the complete rows and after imputation.
    scale : {"difference", "log_odds_ratio", "log_risk_ratio"}, optional
        The scale of the default methods. Estimators that you give keep their own.
    alpha : float
        The intervals' level is 1 - alpha.
    random_state : int, Generator or None
        For the default methods that draw random numbers. Estimators that you give keep their own.

    Examples
    --------
    >>> from sklearn_cace.datasets import load_vitamin_a
    >>> trial = load_vitamin_a()
    >>> table = compare(trial.X, trial.y, trial.z, trial.d).table.set_index("method")
    >>> (1000 * table.loc[["IntentionToTreat", "TwoSLS"], "effect"]).round(2).tolist()
    [2.58, 3.23]
    """
    check_alpha(alpha)
    check_choice("scale", scale, (None, *SCALES))
    if scale is not None and estimators is not None:
        raise ValueError("scale is for the default methods. Set it on each of your estimators instead.")
    with warnings.catch_warnings():
        # Each method meets these again, and they go in its note.
        warnings.simplefilter("ignore")
        trial = Trial.from_data(X, y, z, d, sample_weight, groups)
    known = trial._take(~np.isnan(trial.z + trial.d + (0 if trial.sample_weight is None else trial.sample_weight)))
    replace(known, groups=None)._check_take_up()
    methods = _named(default_methods(trial, scale or "difference", random_state) if estimators is None else estimators)

    rows, fitted = [], {}
    for name, template in methods.items():
        estimator = clone(template)
        # Dropping people for a gap in d would select on what happened after randomisation.
        ignores_d = estimators is None and isinstance(template, IntentionToTreat) and "d" in trial._gaps
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                final = fit_wrapped(
                    estimator, X, y, z=z, d=z if ignores_d else d, sample_weight=sample_weight, groups=groups
                )
                results, notes = _results(final, alpha), final._caveats()
                fitted[name] = estimator
            except Exception as error:
                results = [(outcome, "", *[np.nan] * 4, pd.NA) for outcome in trial._outcome_names]
                notes = [f"Failed: {error or type(error).__name__}"]
        notes += [str(w.message) for w in caught if not issubclass(w.category, DeprecationWarning)]
        rows += [(name, *result, " ".join(dict.fromkeys(notes))) for result in results]
    return Comparison(pd.DataFrame(rows, columns=COLUMNS).astype({"n_obs": "Int64"}), fitted, alpha)


def _named(estimators: Any) -> dict[str, Any]:
    if isinstance(estimators, Mapping):
        estimators = list(estimators.items())
    elif hasattr(estimators, "fit"):
        estimators = [estimators]
    named: dict[str, Any] = {}
    seen: Counter[str] = Counter()
    for entry in estimators:
        name, estimator = entry if isinstance(entry, tuple) else (None, entry)
        kind = type(final_estimator(estimator)).__name__
        if name is None:
            seen[kind] += 1
            name = kind if seen[kind] == 1 else f"{kind} ({seen[kind]})"
        if str(name) in named:
            raise ValueError(f"Two estimators are named {name!r}. Give each its own name.")
        named[str(name)] = estimator
    if not named:
        raise ValueError("estimators is empty. Give at least one, or None for the default methods.")
    return named


def _results(fitted: CACEEstimator, alpha: float) -> list[tuple[Any, ...]]:
    estimate = fitted.estimate_
    estimand = estimate.estimand
    if estimate.scale != "difference":
        estimand += f", {estimate.scale.replace('_', ' ')}"
    lower, upper = (np.atleast_1d(limit) for limit in fitted.conf_int(alpha))
    numbers = zip(estimate.names, estimate.effect, estimate.stderr, lower, upper, strict=True)
    return [(outcome, estimand, *values, fitted.n_obs_) for outcome, *values in numbers]
