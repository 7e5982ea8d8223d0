"""Trials on which the forest and the doubly robust estimator are validated."""

import numpy as np
from scipy.special import expit
from sklearn.utils import Bunch

SHAPES = {
    "two sigmoids": lambda x: (1 + expit(20 * (x[:, 0] - 1 / 3))) * (1 + expit(20 * (x[:, 1] - 1 / 3))) / 2,
    "five slopes": lambda x: x[:, :5].sum(axis=1),
}


def uniform_trial(shape: str, n: int, random_state: int) -> Bunch:
    """Ten uniform covariates, noise of unit variance, and 40% to 80% compliers."""
    rng = np.random.default_rng(random_state)
    X, z = rng.random((n, 10)), rng.integers(0, 2, n)
    complier, effects = rng.random(n) < 0.4 + 0.4 * X[:, 2], SHAPES[shape](X)
    y = np.sin(4 * X[:, 3]) + complier * (1 + effects * z) + rng.normal(size=n)
    return Bunch(X=X, y=y, z=z, d=complier * z, effects=effects)


def cluster_trial(random_state: int) -> Bunch:
    """Sixty randomised clusters of 20, two covariates that identify a cluster, and an effect of 1."""
    rng = np.random.default_rng(random_state)
    groups = np.repeat(np.arange(60), 20)
    X = np.column_stack([rng.normal(size=(60, 2))[groups], rng.normal(size=(1200, 2))])
    z, complier = rng.permutation(np.arange(60) % 2)[groups], rng.random(1200) < 0.7
    y = X[:, 0] + X[:, 2] + complier * (1 + z) + 0.5 * rng.normal(size=60)[groups] + rng.normal(size=1200)
    return Bunch(X=X, y=y, z=z, d=complier * z, groups=groups, truth=Bunch(difference=1.0))


def discrete_trial(random_state: int) -> Bunch:
    """Three binary covariates, so that many rows are alike, and an effect of zero."""
    rng = np.random.default_rng(random_state)
    X, z, complier = rng.integers(0, 2, (2000, 3)), rng.integers(0, 2, 2000), rng.random(2000) < 0.7
    y = X[:, 0] + complier + rng.normal(size=2000)
    return Bunch(X=X, y=y, z=z, d=complier * z, truth=Bunch(difference=0.0))


def confounded_trial(random_state: int) -> Bunch:
    """The chance of assignment, compliance, the outcome and the effect all bend with the covariates."""
    rng = np.random.default_rng(random_state)
    X = rng.uniform(-1, 1, (2000, 4))
    z = rng.random(2000) < expit(X[:, 0] + 1.2 * (np.abs(X[:, 1]) > 0.5) - 0.6)
    stratum = np.where(rng.random(2000) < 0.6 + 0.2 * X[:, 0], 0, rng.integers(1, 3, 2000))
    d = np.choose(stratum, [z, 0, 1])
    y = X[:, 0] + 2 * X[:, 1] ** 2 + np.array([0, -1, 1])[stratum] + (1 + X[:, 0]) * d + rng.normal(size=2000)
    return Bunch(X=X, y=y, z=z, d=d, truth=Bunch(difference=1 + 0.2 / 3 / 0.6))
