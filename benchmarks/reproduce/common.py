"""The command line and the output that the studies share."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sklearn_cace as sc

MEASURES = ["bias", "empirical_se", "rmse", "coverage", "median_width", "warnings", "failures"]


class Runner:
    """Runs each part of a study into its own checkpoint, so that the command can be stopped and started."""

    def __init__(self, description: str | None, parts: list[str]) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
        parser.add_argument("--replicates", type=int, help="instead of each part's own number")
        parser.add_argument("--jobs", type=int, default=-1)
        parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
        parser.add_argument("--published", type=Path, help="a CSV of the published results, to set beside ours")
        self.options = parser.parse_args()

    def run(
        self, part: str, scenarios: dict, estimators: dict, replicates: int, suffix: str = "", **settings: Any
    ) -> pd.DataFrame | None:
        if part not in self.options.parts:
            return None
        return sc.run_study(
            scenarios,
            estimators,
            self.options.replicates or replicates,
            n_jobs=self.options.jobs,
            checkpoint=self.options.checkpoints / (part + suffix),
            random_state=2018,
            **settings,
        ).table


def with_factors(table: pd.DataFrame) -> pd.DataFrame:
    """Add a column for each factor in the names that `scenario_grid` gives."""
    factors = pd.DataFrame([dict(pair.split("=") for pair in name.split(", ")) for name in table["scenario"]])
    factors = factors.apply(lambda column: column if column.str[0].str.isalpha().any() else pd.to_numeric(column))
    return pd.concat([factors, table.reset_index(drop=True)], axis=1)


def beside_published(table: pd.DataFrame, published: Path | None, keys: list[str]) -> None:
    """`published` has the columns `keys` (with "method" for "estimator"), coverage and median_width."""
    columns = [*keys, "n_fits", "failures", "bias", "coverage", "median_width"]
    if published is not None:
        theirs = pd.read_csv(published).rename(columns={"method": "estimator"})
        if "quantity" in theirs:
            theirs["quantity"] = theirs["quantity"].str.lower().str.removesuffix("s")
        table = table.merge(theirs[[*keys, "coverage", "median_width"]], "left", keys, suffixes=("", "_published"))
        error = np.hypot(
            table["coverage_mcse"], np.sqrt(table.eval("coverage_published * (1 - coverage_published)") / 2500)
        )
        table["errors_apart"] = (table["coverage"] - table["coverage_published"]) / error
        table["width_ratio"] = table["median_width"] / table["median_width_published"]
        columns += ["coverage_published", "median_width_published", "errors_apart", "width_ratio"]
    show(table, columns)


def show(table: pd.DataFrame | None, columns: list[str] | None = None) -> None:
    """Print as a Markdown table."""
    if table is None:
        return
    table = table[columns or ["scenario", "estimator", "n_fits", *MEASURES]]
    print("\n| " + " | ".join(table.columns) + " |\n" + "|---" * table.shape[1] + "|")
    for row in table.itertuples(index=False):
        cells = (f"{x:.{0 if abs(x) >= 100 else 3}f}" if isinstance(x, float) else str(x) for x in row)
        print("| " + " | ".join(cells) + " |", flush=True)
