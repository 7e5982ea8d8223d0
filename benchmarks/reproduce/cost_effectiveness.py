"""DiazOrdaz, Franchini and Grieve (2018): 48 scenarios of cost and QALYs under non-compliance."""

from dataclasses import replace

import numpy as np
import pandas as pd

import sklearn_cace as sc
from sklearn_cace.datasets import make_cost_effectiveness_trial

from .common import Runner, beside_published, show, with_factors

DISTRIBUTIONS = ["normal", "gamma", "inverse_gaussian"]
ALL_SCENARIOS = {
    "n": [100, 1000],
    "noncompliance": [0.3, 0.7],
    "rho": [0.4, -0.4, 0.8, -0.8],
    "cost_distribution": DISTRIBUTIONS,
}
CONTRASTS = {"inb": make_cost_effectiveness_trial().net_benefit_weights}


class SeparateTwoSLS(sc.TwoSLS):
    """The paper's "2SLS": each outcome by itself, with their covariance taken as zero."""

    def _estimate(self, trial: sc.Trial) -> sc.Estimate:
        joint = super()._estimate(trial)
        return replace(joint, cov=np.diag(joint.stderr**2))


if __name__ == "__main__":
    runner = Runner(__doc__, ["costs-all", "costs-table-2", "costs-ubgn"])
    table_2 = {"n": [100], "noncompliance": [0.3], "rho": [0.4, -0.4]}
    quick = {"n_chains": 1, "n_warmup": 50}
    # The paper's least squares have classical errors; "3SLS, robust" is our default.
    parts = {
        "costs-all": (
            ALL_SCENARIOS,
            {
                "2SLS": SeparateTwoSLS("classical"),
                "3SLS": sc.ThreeSLS(cov_type="classical"),
                "3SLS, robust": sc.ThreeSLS(),
                "BFL": sc.BFL(n_draws=1500, **quick),
            },
            2500,
        ),
        "costs-table-2": (
            {**table_2, "cost_distribution": DISTRIBUTIONS},
            {
                "uBN": sc.UnadjustedBayes(n_draws=1500, **quick),
                "BFL, paper's priors": sc.BFL(priors="paper", n_draws=1500, **quick),
            },
            2500,
        ),
        "costs-ubgn": (
            {**table_2, "cost_distribution": DISTRIBUTIONS[1:]},
            {"uBGN": sc.UnadjustedBayes("gamma", n_chains=1, n_draws=1500, n_warmup=250)},
            2500,
        ),
    }
    tables = [
        runner.run(
            name, sc.scenario_grid(make_cost_effectiveness_trial, **factors), methods, count, contrasts=CONTRASTS
        )
        for name, (factors, methods, count) in parts.items()
    ]
    table = with_factors(pd.concat(tables))
    overview = table.groupby(["estimator", "n", "noncompliance"], sort=False).agg(
        lowest=("coverage", "min"), highest=("coverage", "max"), failures=("failures", "max")
    )
    show(overview.reset_index(), [*overview.index.names, *overview.columns])
    table = table.query("n == 100 and noncompliance == 0.3 and abs(rho) == 0.4")
    beside_published(table, runner.options.published, ["cost_distribution", "rho", "quantity", "estimator"])
