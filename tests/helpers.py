"""Data that several test files share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

DATA = Path(__file__).parent / "data"
seeds = st.integers(0, 10_000)


def read(name):
    return pd.read_csv(DATA / f"{name}.csv")


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def simulate(seed=0, n=400, *, binary=False, two_outcomes=False, one_sided=False, compliers=0.6):
    """The arguments of fit for a confounded trial. For a continuous y the CACE is 2 (and -1 for "other")."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.normal(50, 10, n), "score": rng.normal(size=n)})
    z = rng.permutation(np.arange(n) % 2)
    always = 0 if one_sided else (1 - compliers) / 2
    stratum = rng.choice(3, n, p=[compliers, 1 - compliers - always, always])
    d = np.choose(stratum, [z, 0, 1])
    mean = 0.03 * (X.age - 50) + 0.5 * X.score + np.array([0, -1, 1])[stratum]
    noise = rng.normal(size=n)
    y = (rng.logistic(size=n) < mean + d - 0.5).astype(float) if binary else mean + 2 * d + noise
    y = y.rename("y")
    if two_outcomes:
        y = pd.DataFrame({"y": y, "other": 0.5 * X.score - d + 0.6 * noise + rng.normal(size=n)})
    return {"X": X, "y": y, "z": pd.Series(z), "d": pd.Series(d)}


def take(data, rows):
    return {name: value if value is None else value.iloc[rows].reset_index(drop=True) for name, value in data.items()}


def result(estimator):
    """Effects and standard errors as one array, to compare two fits."""
    return np.concatenate([np.atleast_1d(estimator.effect()), np.atleast_1d(estimator.stderr_)])


def assert_covers(hits, level=0.95):
    """Coverage within 3.3 Monte Carlo errors of the level."""
    margin = 3.3 * np.sqrt(level * (1 - level) / len(hits))
    assert np.all(np.abs(np.mean(hits, axis=0) - level) < margin), np.mean(hits, axis=0)


def covers(interval, truth):
    return (np.asarray(interval.lower) < truth) & (truth < np.asarray(interval.upper))
