"""Gonzalez Poses's factor design: classical and Bayesian synthetic controls where there is no effect."""

from functools import partial

import sklearn_cace as sc
from sklearn_cace.datasets import make_factor_panel

from .common import Runner, show

COLUMNS = ["scenario", "estimator", "bias", "rmse", "coverage", "median_width", "failures"]

if __name__ == "__main__":
    runner, bayesian = Runner(__doc__, ["factor-panel", "factor-one-period"]), {}
    for prior in ("horseshoe", "horseshoe_simplex"):
        for interval, label in (("predictive", prior), ("donors", f"{prior}, donors alone")):
            bayesian[label] = sc.BayesianSyntheticControl(
                prior, interval=interval, n_chains=1, n_draws=300, n_warmup=50
            )
    grid = partial(sc.scenario_grid, make_factor_panel, n_donors=[10, 20], n_before=[10, 20])
    show(runner.run("factor-panel", grid(), {"classical": sc.SyntheticControl(), **bayesian}, 300), COLUMNS)
    show(runner.run("factor-one-period", grid(n_after=[1]), bayesian, 300), COLUMNS)
