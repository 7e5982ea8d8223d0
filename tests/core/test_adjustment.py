from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

import sklearn_cace as sc
from sklearn_cace.core import _adjustment

from ..helpers import result, simulate


def exact_two_sls(X, y, z, d):
    """The effect and its HC1 standard error in rational arithmetic, where conditioning plays no part."""
    columns = [np.array([Fraction(float(v)) for v in column]) for column in (np.ones(len(y)), *X.T, y, z, d)]
    n_params = len(columns) - 2
    while len(columns) > 3:
        first = columns.pop(0)
        columns = [column - first * (first @ column / (first @ first)) for column in columns]
    y, z, d = columns
    effect = z @ y / (z @ d)
    variance = ((z * (y - effect * d)) ** 2).sum() / (z @ d) ** 2 * len(y) / (len(y) - n_params)
    return [float(effect), float(variance) ** 0.5]


@pytest.mark.parametrize("gap", [1e-1, 3e-3, 1e-5, 1e-8])
def test_nearly_collinear_covariates_cost_no_accuracy(gap):
    data = simulate(n=120)
    age, score = data["X"].to_numpy().T
    data["X"] = np.column_stack([age, age + 10 * gap * score])
    assert result(sc.TwoSLS().fit(**data)) == approx(exact_two_sls(**data), rel=max(1e-10, 1e-15 / gap))


def test_raw_powers_of_a_calendar_year():
    data = simulate(n=120)
    data["X"] = (1950.0 + data["X"][["age"]].round().to_numpy()) ** [1, 2, 3]
    assert result(sc.TwoSLS().fit(**data)) == approx(exact_two_sls(**data), rel=1e-8)


@pytest.mark.parametrize("gap", [1, 1e-5])
def test_the_block_size_changes_nothing(monkeypatch, gap):
    data = simulate(two_outcomes=True)
    data["X"]["score"] = data["X"].age + gap * data["X"].score
    est, weights = sc.ThreeSLS({"y": ["age"]}), np.linspace(1, 3, 400)
    whole = result(est.fit(**data, sample_weight=weights))
    monkeypatch.setattr(_adjustment, "BLOCK_BYTES", 500)
    assert result(est.fit(**data, sample_weight=weights)) == approx(whole, rel=1e-8)
