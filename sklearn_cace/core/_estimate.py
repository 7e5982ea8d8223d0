"""Named effects with their uncertainty. Intervals, contrasts and tables are written once, here."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ._arguments import check_alpha, position
from ._typing import Floats


class Interval(NamedTuple):
    """The limits of an interval, each shaped like the effect."""

    lower: Any
    upper: Any


class Contrast(NamedTuple):
    """A weighted sum of effects, such as a net benefit: floats for one sum, arrays for several."""

    effect: Any
    stderr: Any
    lower: Any
    upper: Any
    df: Any


def outcome_index(names: tuple[Hashable, ...]) -> pd.Index:
    # Building an index of strings takes a fifth as long as a whole small fit; copying one does not.
    return _cached_index(*names).copy()


@lru_cache(typed=True)
def _cached_index(*names: Hashable) -> pd.Index:
    return pd.Index(names, name="outcome", tupleize_cols=False)


def t_quantile(df: Any, alpha: float) -> Any:
    """The multiple of the standard error that gives a two-sided 1 - alpha interval."""
    return -stdtrit(df, alpha / 2)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Named effects, with either a covariance and degrees of freedom or posterior draws.

    Attributes
    ----------
    names : tuple
        One name for each effect: the outcomes.
    effect : ndarray of shape (n_effects,)
    cov : ndarray of shape (n_effects, n_effects)
    df : float
        Degrees of freedom of the t distribution behind the intervals; infinite for the normal.
    estimand, scale : str
        What is estimated, and how the two means are contrasted.
    draws : ndarray of shape (n_draws, n_effects) or None
        Posterior draws. Where there are any, intervals and contrasts come from them.

    Examples
    --------
    >>> estimate = Estimate(("cost", "qaly"), [400.0, 0.02], [[900.0, 0.0], [0.0, 1e-6]])
    >>> net_benefit = estimate.contrast({"cost": -1, "qaly": 40_000})
    >>> round(net_benefit.effect), round(net_benefit.stderr)
    (400, 50)
    """

    names: tuple[Hashable, ...]
    effect: Floats
    cov: Floats
    df: float = np.inf
    estimand: str = "CACE"
    scale: str = "difference"
    draws: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        size = len(self.names)
        for field, shape in (("effect", (size,)), ("cov", (size, size)), ("draws", (-1, size))):
            if (given := getattr(self, field)) is None:
                continue
            array = np.array(given, dtype=float)
            if array.ndim != len(shape) or array.shape[-1] != size or shape[0] not in (-1, len(array)):
                raise ValueError(f"{field} has shape {array.shape}, which does not suit {size} names.")
            if not np.isfinite(array).all():
                raise ValueError(f"The estimate's {field} is not finite: the data do not determine the effect.")
            array.flags.writeable = False
            object.__setattr__(self, field, array)
        if not self.df > 0 or (self.cov.diagonal() < 0).any():
            raise ValueError("An estimate needs positive degrees of freedom and variances of zero or more.")

    @classmethod
    def from_draws(
        cls, names: tuple[Hashable, ...], draws: Floats, *, estimand: str = "CACE", scale: str = "difference"
    ) -> Self:
        """Summarise posterior draws, one column an effect, by their median and covariance."""
        cov = np.atleast_2d(np.cov(draws, rowvar=False))
        return cls(names, np.median(draws, axis=0), cov, np.inf, estimand, scale, draws)

    @property
    def stderr(self) -> Floats:
        return np.sqrt(self.cov.diagonal())

    def conf_int(self, alpha: float = 0.05) -> Interval:
        """The 1 - alpha interval of each effect: a t interval, or equal tails of the draws."""
        _, _, lower, upper, _ = self._combine(np.eye(len(self.names)), alpha)
        return Interval(lower, upper)

    def contrast(self, weights: Mapping[Hashable, float], alpha: float = 0.05) -> Contrast:
        """The sum of the named effects times their `weights`, with its interval."""
        return Contrast(*(float(part[0]) for part in self._combine(self._weight_row(weights), alpha)))

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each effect: effect, stderr, lower, upper."""
        lower, upper = self.conf_int(alpha)
        columns = {"effect": self.effect, "stderr": self.stderr, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=outcome_index(self.names))

    def _weight_row(self, weights: Mapping[Hashable, float]) -> Floats:
        row = np.zeros((1, len(self.names)))
        for name, weight in weights.items():
            row[0, position(name, self.names, "outcome")] += weight
        return row

    def _df_of(self, weights: Floats) -> Floats:
        """The degrees of freedom of the contrast in each row of `weights`."""
        return np.full(len(weights), self.df)

    def _stderr_of(self, weights: Floats) -> Floats:
        return np.sqrt(np.maximum(((weights @ self.cov) * weights).sum(axis=1), 0))

    def _combine(self, weights: Floats, alpha: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The fields of `Contrast` for each row of `weights`."""
        check_alpha(alpha)
        stderr, df = self._stderr_of(weights), self._df_of(weights)
        if self.draws is not None:
            lower, effect, upper = np.quantile(self.draws @ weights.T, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
            return effect, stderr, lower, upper, df
        effect, margin = weights @ self.effect, t_quantile(df, alpha) * stderr
        return effect, stderr, effect - margin, effect + margin, df

    def _probability_positive(self, weights: Floats) -> Floats:
        """For each contrast, the share of draws above zero or else one minus the one-sided p-value."""
        if self.draws is not None:
            return np.array([(self.draws @ row > 0).mean() for row in weights])
        effect, stderr = weights @ self.effect, self._stderr_of(weights)
        certain = np.where(effect > 0, np.inf, -np.inf)
        return stdtr(self._df_of(weights), np.divide(effect, stderr, out=certain, where=stderr > 0))
