"""The three-strata design after Imbens and Rubin (1997), and the mixture under missing and skewed outcomes."""

from functools import partial

from sklearn.utils import Bunch

import sklearn_cace as sc
from sklearn_cace.datasets import make_cost_effectiveness_trial, make_three_strata_trial

from .common import Runner, show


def gamma_costs(random_state: int) -> Bunch:
    trial = make_cost_effectiveness_trial(1000, cost_distribution="gamma", random_state=random_state)
    return Bunch(X=None, y=trial.y["cost"], z=trial.z, d=trial.d, truth=trial.truth["difference"]["cost"])


if __name__ == "__main__":
    runner = Runner(__doc__, ["strata-exclusion", "strata-missing", "strata-skewed"])
    own_variances = partial(sc.PrincipalStrataEM, variance="stratum")
    methods = {
        "2SLS": sc.TwoSLS(),
        "EM": own_variances(),
        "EM, common variance": sc.PrincipalStrataEM(),
        "EM, no restriction": own_variances(exclusion_restriction=False),
    }
    scenarios = sc.scenario_grid(make_three_strata_trial, exclusion_restriction=[True, False])
    show(runner.run("strata-exclusion", scenarios, methods, 1000))

    methods = {
        "2SLS, complete cases": sc.TwoSLS(missing="drop"),
        "EM, at random": own_variances(),
        "EM, latent ignorable": own_variances(missingness="latent_ignorable"),
    }
    scenarios = sc.scenario_grid(make_three_strata_trial, n=[2000], missing_y=True)
    show(runner.run("strata-missing", scenarios, methods, 1000))

    methods = {
        "2SLS": sc.TwoSLS(),
        "normal, common variance": sc.PrincipalStrataEM(),
        "normal, own variances": own_variances(),
        "gamma": sc.PrincipalStrataEM("gamma"),
    }
    show(runner.run("strata-skewed", {"gamma costs": gamma_costs}, methods, 1000))
