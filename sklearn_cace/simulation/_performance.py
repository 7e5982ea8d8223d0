"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019, Table 6)."""

import numpy as np
import pandas as pd

from ..core._typing import Floats

MEASURES = ("bias", "median_bias", "empirical_se", "model_se", "rmse", "coverage", "median_width", "power")
COLUMNS = (
    *("scenario", "estimator", "quantity", "truth", "n_fits", "failures", "warnings"),
    *(name + suffix for name in MEASURES for suffix in ("", "_mcse")),
)


def performance_table(replicates: pd.DataFrame) -> pd.DataFrame:
    """The measures are over the fits that succeeded; `failures` counts the others."""
    rows = []
    for (scenario, estimator), fits in replicates.groupby(["scenario", "estimator"], sort=False):
        failed = fits["error"] != ""
        labels = {"scenario": scenario, "estimator": estimator, "failures": int(failed.sum())}
        if failed.all():
            rows.append({**labels, "quantity": "", "n_fits": 0, "warnings": 0})
        for quantity, done in fits[~failed].groupby("quantity", sort=False):
            counts = {"quantity": quantity, "n_fits": len(done), "warnings": int((done["warning"] != "").sum())}
            rows.append({**labels, **counts, **_measures(done)})
    return pd.DataFrame(rows, columns=COLUMNS)


def _measures(fits: pd.DataFrame) -> dict[str, float]:
    truth, effect, stderr, lower, upper = fits[["truth", "effect", "stderr", "lower", "upper"]].to_numpy().T
    error, n = effect - truth, len(fits)
    spread = _sd(error)
    pairs = {
        "bias": (error.mean(), spread / np.sqrt(n)),
        "median_bias": _median(error),
        "empirical_se": (spread, spread / np.sqrt(2 * max(n - 1, 1))),
        "model_se": _root_mean(stderr**2),
        "rmse": _root_mean(error**2),
        "coverage": _share((lower <= truth) & (truth <= upper)),
        "median_width": _median(upper - lower),
        "power": _share((lower > 0) | (upper < 0)),
    }
    measures = {"truth": float(truth[0] if np.ptp(truth) == 0 else truth.mean())}
    for name, (value, mcse) in pairs.items():
        measures[name], measures[f"{name}_mcse"] = float(value), float(mcse)
    return measures


def _sd(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def _share(hits: Floats) -> tuple[float, float]:
    return hits.mean(), np.sqrt(hits.mean() * (1 - hits.mean()) / len(hits))


def _root_mean(squares: Floats) -> tuple[float, float]:
    root = np.sqrt(squares.mean())
    return root, _sd(squares) / np.sqrt(len(squares)) / (2 * root or 1)


def _median(values: Floats) -> tuple[float, float]:
    """The error is read off the order statistics that bound the median's 95% interval."""
    reach = min(0.98 / np.sqrt(len(values)), 0.5)
    low, high = np.quantile(values, [0.5 - reach, 0.5 + reach], method="nearest").tolist()
    return float(np.median(values)), (high - low) / (2 * 1.96) if len(values) > 1 else np.nan
