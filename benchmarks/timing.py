"""What the speed benchmarks share."""

import importlib
import shutil
import statistics
import subprocess
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import pandas as pd


class Race(NamedTuple):
    """One task, in seconds for us and for a peer, and the least ratio of theirs to ours that we aim for."""

    task: str
    ours: float
    peer: str
    theirs: float
    target: float | None = None


class Missing(Exception):
    """A peer or a data file that is not there. The benchmark that needs it is skipped, by name."""


def peer(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Missing(module.partition(".")[0]) from error


def median_seconds(*calls: Callable[[], object], rounds: int, burst: int = 1) -> list[float]:
    """The time of one call, after a first that is not timed.

    The calls take turns, `burst` at a time, so that a drift in the machine's speed touches them all alike.
    """
    for call in calls:
        call()
    times = [[timeit.timeit(call, number=burst) / burst for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def run_r(package: str, script: str, frame: pd.DataFrame) -> float:
    """Run R with the package loaded and the frame as `trial`, and return the number that it prints last."""
    loads = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True)
    if not loads or loads.returncode:
        raise Missing(f"R's {package}")
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "trial.csv"), index=False)
        Path(folder, "run.R").write_text(f'library({package})\nset.seed(1)\ntrial <- read.csv("trial.csv")\n{script}')
        printed = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True, check=True).stdout
    return float(printed.split()[-1])
