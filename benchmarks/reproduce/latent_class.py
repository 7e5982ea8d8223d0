"""DiazOrdaz and Carpenter (2019): compliance as a latent class, with continuous and binary outcomes."""

import itertools
from functools import partial

import pandas as pd
from sklearn.utils import Bunch

import sklearn_cace as sc
from sklearn_cace.datasets import make_latent_class_trial

from .common import Runner, beside_published, with_factors

DESIGNS = ["continuous", "binary", "binary_complier_shift"]
FACTORS = ["design", "effect", "n", "noncompliance_label", "missing_y"]
# The paper has 250. A chain forgets its start within a few; the part "latent-sweeps" checks that.
SWEEPS = 20


def generate(
    design: str, effect: int, n: int, noncompliance_label: int, missing_y: int, random_state: int, *, with_x: bool
) -> Bunch:
    trial = make_latent_class_trial(
        n,
        outcome=design.partition("_")[0],
        effect=effect,
        psi={30: 0.85, 50: 0.5}[noncompliance_label],
        shift=effect / 2 * design.endswith("shift"),
        missing_y=bool(missing_y),
        random_state=random_state,
    )
    # The paper sets the coefficient of residual inclusion against the marginal log odds ratio.
    trial.truth["coefficient"] = trial.truth.get("log_odds_ratio")
    trial.X = trial.X if with_x else None
    return trial


def methods(design: str, missing_y: int, sweeps: int = SWEEPS) -> tuple[dict, dict]:
    """Those that see x2 only when outcomes are missing, and those that always do."""
    scale, auxiliary = "difference" if design == "continuous" else "log_odds_ratio", ["x2"] if missing_y else None
    chosen = {
        "SMC MIC": sc.MIEstimator(
            sc.SMCFCSImputer(n_sweeps=sweeps), sc.StrataRegression(scale=scale), 10, auxiliary=auxiliary
        ),
        "Bayes": sc.BayesianPrincipalStrata(scale=scale, auxiliary=auxiliary, n_chains=1, n_draws=900, n_warmup=150),
    }
    two_stage = sc.TwoSLS() if design == "continuous" else sc.TSRI(scale="coefficient")
    if missing_y:
        hidden = auxiliary if design == "continuous" else None
        two_stage = sc.MIEstimator(sc.ChainedImputer("normal", n_sweeps=1), two_stage, 10, auxiliary=hidden)
    return ({**chosen, "TS": two_stage}, {}) if design == "continuous" or missing_y else (chosen, {"TS": two_stage})


if __name__ == "__main__":
    names = {(design, gaps): f"latent-{design}{'-gaps' * gaps}" for design, gaps in itertools.product(DESIGNS, (0, 1))}
    runner, tables = Runner(__doc__, [*names.values(), "latent-sweeps"]), []
    for (design, gaps), name in names.items():
        grid = partial(
            sc.scenario_grid,
            generate,
            design=[design],
            effect=[2, 4],
            n=[200, 1000],
            noncompliance_label=[30, 50],
            missing_y=[gaps],
        )
        main, with_x = methods(design, gaps)
        tables.append(runner.run(name, grid(with_x=bool(gaps)), main, 1000))
        if with_x:
            tables.append(runner.run(name, grid(with_x=True), with_x, 1000, suffix="-tsri"))
    scenario = sc.scenario_grid(
        generate, **dict(zip(FACTORS, (["continuous"], [2], [1000], [30], [0]), strict=True)), with_x=False
    )
    tables.append(
        runner.run(
            "latent-sweeps", scenario, {"SMC MIC, 250 sweeps": methods("continuous", 0, 250)[0]["SMC MIC"]}, 1000
        )
    )
    beside_published(with_factors(pd.concat(tables)), runner.options.published, [*FACTORS, "estimator"])
