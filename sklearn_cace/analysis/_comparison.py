"""The result of `compare`."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ..core._scales import SCALE_NAMES
from ..core._summary import Summary, build_summary, format_level
from ..core._trial import Trial
from ..core._typing import Seed
from ..core._wrappers import final_estimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("method", "outcome", "estimand", "effect", "stderr", "lower", "upper", "n_obs", "note")


class Inputs(NamedTuple):
    """What a report needs besides the fits. `trial` is `full` without the auxiliary columns."""

    full: Trial
    trial: Trial
    n_imputations: int
    random_state: Seed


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
    _notes: dict[str, list[str]]
    _inputs: Inputs
    #: Where the data came from, and what was noticed in reading them.
    _source: dict[str, str] = field(default_factory=dict)
    _source_notes: tuple[str, ...] = ()

    def summary(self) -> Summary:
        """The table with its notes beneath, as text or notebook HTML."""
        return self._summary(self.table, self._grouped_notes())

    def _summary(self, table: pd.DataFrame, notes: list[str]) -> Summary:
        level = format_level(self.alpha)
        table = table.drop(columns="note").rename(columns={"lower": f"{level} lower", "upper": f"{level} upper"})
        scales = list(dict.fromkeys(self._scales().values()))
        title = f"Effects ({SCALE_NAMES[scales[0]]})" if len(scales) == 1 else "Effects"
        return build_summary(title, {}, table.astype({"outcome": str}), {"Notes": notes})

    def _grouped_notes(self) -> list[str]:
        """Each note once, after the methods that it is about."""
        methods: dict[str, list[str]] = {}
        for method, notes in self._notes.items():
            for note in notes:
                methods.setdefault(note, []).append(method)
        is_general = {note: len(own) == len(self._notes) > 1 for note, own in methods.items()}
        return [f"{'All methods' if is_general[note] else '; '.join(own)}: {note}" for note, own in methods.items()]

    def to_html(
        self, path: str | os.PathLike[str], *, cost: Hashable = None, benefit: Hashable = None, wtp: float | None = None
    ) -> None:
        """Write a self-contained report, with assumption checks and sensitivity analyses.

        Give `cost`, `benefit` and a willingness to pay, `wtp`, to add cost-effectiveness.
        """
        from ._report import write_report

        write_report(self, path, cost, benefit, wtp)

    def _main_method(self) -> str | None:
        """The complier method with the fewest assumptions, after imputation if there was any."""
        finals = {name: final_estimator(fitted) for name, fitted in self.estimators.items()}
        complier = [name for name, final in finals.items() if final.estimate_.estimand.startswith("CACE")]
        return next(iter([name for name in complier if hasattr(finals[name], "imputer")] or complier or finals), None)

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
