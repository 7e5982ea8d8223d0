"""Gonzalez Poses's factor design: classical and Bayesian synthetic controls where there is no effect."""

import sklearn_cace as sc
from sklearn_cace.datasets import make_factor_panel

from .common import Runner, show

if __name__ == "__main__":
    runner, methods = Runner(__doc__, ["factor-panel"]), {"classical": sc.SyntheticControl()}
    for prior in ("horseshoe", "horseshoe_simplex"):
        for interval, label in (("predictive", prior), ("donors", f"{prior}, donors alone")):
            methods[label] = sc.BayesianSyntheticControl(prior, interval=interval, n_chains=1, n_draws=300, n_warmup=50)
    table = runner.run(
        "factor-panel", sc.scenario_grid(make_factor_panel, n_donors=[10, 20], n_before=[10, 20]), methods, 300
    )
    show(table, ["scenario", "estimator", "bias", "rmse", "coverage", "median_width", "failures"])
