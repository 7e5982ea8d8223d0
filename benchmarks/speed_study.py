"""The 3SLS fits of the cost-effectiveness study beside systemfit, and on one core against two."""

import time
from collections.abc import Iterator

import pandas as pd

import sklearn_cace as sc
from sklearn_cace.datasets import make_cost_effectiveness_trial

from .reproduce.cost_effectiveness import ALL_SCENARIOS
from .timing import Race, median_seconds, run_r

SYSTEMFIT = """
fit <- function() vcov(systemfit(list(cost ~ d, qaly ~ d), "3SLS", inst = ~z, data = trial))
invisible(fit())
cat(system.time(for (i in 1:100) fit())[["elapsed"]] / 100)
"""


def study_seconds(replicates: int, n_jobs: int) -> float:
    scenarios, start = sc.scenario_grid(make_cost_effectiveness_trial, **ALL_SCENARIOS), time.perf_counter()
    sc.run_study(scenarios, {"3SLS": sc.ThreeSLS(cov_type="classical")}, replicates, n_jobs=n_jobs, random_state=0)
    return time.perf_counter() - start


def beside_systemfit() -> Iterator[Race]:
    a = make_cost_effectiveness_trial(1000, random_state=0)
    theirs = run_r("systemfit", SYSTEMFIT, pd.concat([a.y, a.z, a.d], axis=1))
    (ours,) = median_seconds(lambda: sc.ThreeSLS(cov_type="classical").fit(a.X, a.y, a.z, a.d), rounds=15, burst=50)
    yield Race("One 3SLS fit of the cost-effectiveness study, 1,000 rows", ours, "systemfit", theirs, 20)
    study_seconds(2, n_jobs=2)  # starts the workers
    replicates = 250
    one, two = (study_seconds(replicates, n_jobs) / (48 * replicates) for n_jobs in (1, 2))
    yield Race(
        "The same in `run_study`, over its 48 scenarios, making the data too",
        one,
        "systemfit, the fit alone",
        theirs,
        20,
    )
    yield Race("The same with two jobs", two, "one job", one, 1.7)
