"""The instrumental forest beside EconML's, and its growth with the number of rows.

    python -m benchmarks.speed_forest [FILE.csv]

The file, if given, has the columns z, d, y and weight, and covariates in all others but true_effect. Our time
includes centring, tuning, and each row's out-of-bag effect and standard error; EconML's is for its trees alone.
"""

import argparse
import resource
import sys
import timeit
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

import sklearn_cace as sc
from sklearn_cace.datasets import make_lottery_trial

from .timing import duration, report

ROWS, TREES, THREADS = 12_424, 2000, 2


def make_frame(n: int) -> pd.DataFrame:
    """A lottery with 22 numeric covariates, three of them continuous, as in the Oregon analysis."""
    trial = make_lottery_trial(n, random_state=0)
    X = pd.get_dummies(trial.X, drop_first=True, dtype=float)
    spare = np.random.default_rng(0).random((n, 22 - X.shape[1])) < 0.2
    X = X.join(pd.DataFrame(spare, dtype=float).add_prefix("diagnosis"))
    return X.assign(z=trial.z, d=trial.d, y=trial.y, weight=trial.sample_weight)


def covariates(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns=["z", "d", "y", "weight", "true_effect"], errors="ignore")


def ours(frame: pd.DataFrame, trees: int = TREES) -> float:
    forest = sc.InstrumentalForest(trees, n_jobs=THREADS, random_state=0)
    return timeit.timeit(lambda: forest.fit(covariates(frame), frame.y, frame.z, frame.d, frame.weight), number=1)


def theirs(frame: pd.DataFrame) -> float:
    from econml.grf import CausalIVForest

    forest = CausalIVForest(TREES, n_jobs=THREADS, random_state=0)
    X, d, y, z, weight = (part.to_numpy(float) for part in (covariates(frame), frame.d, frame.y, frame.z, frame.weight))
    return timeit.timeit(lambda: forest.fit(X, d, y, Z=z, sample_weight=weight), number=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", nargs="?")
    path = parser.parse_args().file
    warnings.simplefilter("ignore", sc.CACEWarning)
    small = make_frame(ROWS)
    # The first fit compiles, or loads what was compiled before.
    ours(small, trees=16)
    base, large = ours(small), ours(make_frame(10 * ROWS))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"Ten times the rows: {duration(large)} against {duration(base)}, {large / base:.3g}x; peak {peak / 1e9:.2f} GB"
    )

    frame = small if path is None else pd.read_csv(path)
    task = f"`InstrumentalForest`, {TREES:,} trees, {len(frame):,} rows, {covariates(frame).shape[1]} covariates"
    seconds = base if path is None else ours(frame)
    if find_spec("econml") is None:
        print(f"{task}: {duration(seconds)}. econml is not installed: skipped")
    else:
        report(task, seconds, "EconML", theirs(frame))
