"""California's tobacco programme beside pysyncon. It needs the panel of Abadie, Diamond and Hainmueller (2010)."""

import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import sklearn_cace as sc

from .timing import Missing, Race, median_seconds, peer

MEANS = ["lnincome", "retprice", "age15to24"]
SPECIAL = [("beer", range(1984, 1989)), *(("cigsale", [year]) for year in (1975, 1980, 1988))]


def california(path: Path | None) -> tuple[pd.DataFrame, dict]:
    if path is None:
        raise Missing("the California panel (--prop99)")
    frame, predictors = pd.read_csv(path), [*((name, range(1980, 1989)) for name in MEANS), *SPECIAL]
    names = {"unit": "state", "time": "year", "outcome": "cigsale"}
    return frame, sc.panel_from_long(frame, **names, treated="California", start=1989, predictors=predictors)


def beside_pysyncon(path: Path | None) -> Iterator[Race]:
    pysyncon, (frame, panel), est = peer("pysyncon"), california(path), sc.SyntheticControl()
    (ours,) = median_seconds(lambda: est.fit(**panel), rounds=5)
    start, synth, special = time.perf_counter(), pysyncon.Synth(), [(name, years, "mean") for name, years in SPECIAL]
    columns, units = ("cigsale", "state", "year"), ("California", list(panel["X"]))
    synth.fit(pysyncon.Dataprep(frame, MEANS, "mean", *columns, *units, range(1980, 1989), range(1970, 1989), special))
    theirs = time.perf_counter() - start
    fits = f"mean squared gap {-est.score(panel['X'], panel['y'], panel['d']):.3f} against {synth.mspe():.3g}"
    yield Race(f"`SyntheticControl`, California, 7 predictors ({fits})", ours, "pysyncon", theirs, 50)


def bayesian_california(path: Path | None) -> Iterator[str]:
    panel = california(path)[1]
    for prior in ("horseshoe", "horseshoe_simplex"):
        sc.BayesianSyntheticControl(prior, n_draws=10).fit(panel["X"], panel["y"], panel["d"])  # compiles
        start = time.perf_counter()
        est = sc.BayesianSyntheticControl(prior, random_state=0).fit(panel["X"], panel["y"], panel["d"])
        seconds, draws = time.perf_counter() - start, est.convergence_.loc["effect", "ess"]
        yield f"On California, `{est!r}` gives {draws:,.0f} effective draws of the effect in {seconds:.1f} s."
