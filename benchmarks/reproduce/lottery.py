"""The average effect in a lottery after Inoue et al. (2024), with randomised clusters, and with unequal allocation."""

from functools import partial

import sklearn_cace as sc
from sklearn_cace.datasets import make_lottery_trial

from ..forest_designs import cluster_trial, confounded_trial
from .common import Runner, show

if __name__ == "__main__":
    scenarios = {
        "lottery": partial(make_lottery_trial, 2000),
        "clusters": cluster_trial,
        "unequal allocation": confounded_trial,
    }
    methods = {
        "2SLS": sc.TwoSLS(),
        "doubly robust": sc.DoublyRobustCACE(),
        "forest": sc.InstrumentalForest(200, n_jobs=1),
    }
    show(Runner(__doc__, ["lottery"]).run("lottery", scenarios, methods, 500))
