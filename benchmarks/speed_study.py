"""The 3SLS fits of the cost-effectiveness study beside systemfit, and on one core against two."""

import time
from collections.abc import Iterator

import pandas as pd

import sklearn_cace as sc
from sklearn_cace.datasets import make_cost_effectiveness_trial

from .reproduce.cost_effectiveness import ALL_SCENARIOS
from .timing import Race, run_r

SYSTEMFIT = """
fit <- function() vcov(systemfit(list(cost ~ d, qaly ~ d), "3SLS", inst = ~z, data = trial))
invisible(fit())
cat(system.time(for (i in 1:100) fit())[["elapsed"]] / 100)
"""


def seconds_per_fit(scenarios: dict, replicates: int, n_jobs: int) -> float:
    start = time.perf_counter()
    sc.run_study(scenarios, {"3SLS": sc.ThreeSLS(cov_type="classical")}, replicates, n_jobs=n_jobs, random_state=0)
    return (time.perf_counter() - start) / (len(scenarios) * replicates)


def beside_systemfit() -> Iterator[Race]:
    a = make_cost_effectiveness_trial(1000, random_state=0)
    theirs = run_r("systemfit", SYSTEMFIT, pd.concat([a.y, a.z, a.d], axis=1))
    ours = seconds_per_fit({"made once": lambda random_state: a}, 5000, n_jobs=1)
    yield Race("A 3SLS fit in `run_study`, 1,000 rows, without making the data", ours, "systemfit", theirs, 20)
    scenarios = sc.scenario_grid(make_cost_effectiveness_trial, **ALL_SCENARIOS)
    seconds_per_fit(scenarios, 2, n_jobs=2)  # starts the workers
    one, two = (seconds_per_fit(scenarios, 300, n_jobs) for n_jobs in (1, 2))
    yield Race("The same over the 48 cost-effectiveness scenarios, making the data too", one, "systemfit", theirs)
    yield Race("The same with two jobs", two, "one job", one, 1.7)
