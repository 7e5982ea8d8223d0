"""California's tobacco programme beside pysyncon. It needs the panel of Abadie, Diamond and Hainmueller (2010)."""

import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import sklearn_cace as sc

from .timing import Missing, Race, median_seconds

MEANS = ["lnincome", "retprice", "age15to24"]
SPECIAL = [("beer", range(1984, 1989)), *(("cigsale", [year]) for year in (1975, 1980, 1988))]


def california(path: Path) -> tuple[pd.DataFrame, dict]:
    frame, predictors = pd.read_csv(path), [*((name, range(1980, 1989)) for name in MEANS), *SPECIAL]
    names = {"unit": "state", "time": "year", "outcome": "cigsale"}
    return frame, sc.panel_from_long(frame, **names, treated="California", start=1989, predictors=predictors)


def beside_pysyncon(path: Path) -> Iterator[Race]:
    from pysyncon import Dataprep, Synth

    (frame, panel), est, peer = california(path), sc.SyntheticControl(), Synth()
    (ours,) = median_seconds(lambda: est.fit(**panel), rounds=5)
    start = time.perf_counter()
    special = [(name, years, "mean") for name, years in SPECIAL]
    donors = list(panel["X"])
    peer.fit(
        Dataprep(
            frame,
            MEANS,
            "mean",
            "cigsale",
            "state",
            "year",
            "California",
            donors,
            range(1980, 1989),
            range(1970, 1989),
            special,
        )
    )
    fits = f"mean squared gap {-est.score(panel['X'], panel['y'], panel['d']):.3f} against {peer.mspe():.3g}"
    yield Race(f"`SyntheticControl`, California, 7 predictors ({fits})", ours, "pysyncon", time.perf_counter() - start)


def bayesian_california(path: Path | None) -> Iterator[str]:
    if path is None:
        raise Missing("the California panel (--prop99)")
    panel = california(path)[1]
    for prior in ("horseshoe", "horseshoe_simplex"):
        est = sc.BayesianSyntheticControl(prior, random_state=0)
        (seconds,) = median_seconds(lambda est=est: est.fit(panel["X"], panel["y"], panel["d"]), rounds=1)
        draws = est.convergence_.loc["effect", "ess"]
        yield f'`BayesianSyntheticControl("{prior}")` on California: {draws:,.0f} effective draws of the effect in {seconds:.1f} s.'
