"""The command line and the output that the studies share."""

import argparse
from pathlib import Path
from typing import Any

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
        self, part: str, scenarios: dict, estimators: dict, replicates: int, **settings: Any
    ) -> pd.DataFrame | None:
        if part not in self.options.parts:
            return None
        return sc.run_study(
            scenarios,
            estimators,
            self.options.replicates or replicates,
            n_jobs=self.options.jobs,
            checkpoint=self.options.checkpoints / part,
            random_state=2018,
            **settings,
        ).table


def show(table: pd.DataFrame | None, columns: list[str] | None = None) -> None:
    """Print as a Markdown table."""
    if table is None:
        return
    table = table[columns or ["scenario", "estimator", "n_fits", *MEASURES]]
    print("\n| " + " | ".join(table.columns) + " |\n" + "|---" * table.shape[1] + "|")
    for row in table.itertuples(index=False):
        cells = (f"{x:.{0 if abs(x) >= 100 else 3}f}" if isinstance(x, float) else str(x) for x in row)
        print("| " + " | ".join(cells) + " |", flush=True)
