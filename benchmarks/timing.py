"""What the speed benchmarks share."""

import shutil
import statistics
import subprocess
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import pandas as pd


def median_seconds(*calls: Callable[[], object], rounds: int, burst: int = 1) -> list[float]:
    """The time of one call, after a first that is not timed.

    The calls take turns, `burst` at a time, so that a drift in the machine's speed touches them all alike.
    """
    for call in calls:
        call()
    times = [[timeit.timeit(call, number=burst) / burst for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that Python and NumPy held at once during the call, beyond what they held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(task: str, ours: float, peer: str, theirs: float) -> None:
    print(f"| {task} | {duration(ours)} | {peer} | {duration(theirs)} | {theirs / ours:.3g}x |", flush=True)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


class PeerMissing(Exception):
    """A peer that is not installed. Its rows are skipped, by name."""


def run_r(package: str, script: str, frame: pd.DataFrame) -> list[float]:
    """Run R with the package loaded and the frame as `trial`, and return the numbers that it prints last."""
    loads = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True)
    if not loads or loads.returncode:
        raise PeerMissing(f"R's {package}")
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "trial.csv"), index=False)
        Path(folder, "run.R").write_text(f'library({package})\nset.seed(1)\ntrial <- read.csv("trial.csv")\n{script}\n')
        printed = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True, check=True).stdout
    return [float(word) for word in printed.splitlines()[-1].split()]
