import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import sklearn_cace as sc

from ..helpers import result, seeds, simulate, take
from .estimators import cases

# The properties hold whether or not a sample happens to draw a warning.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn_cace.CACEWarning")
factors = st.integers(-6, 6).map(lambda power: 1.7 * 10.0**power)


def assert_same(case, got, want):
    """Equal up to rounding or, for a method that draws, to a fraction of the standard error."""
    stderr = np.tile(want[len(want) // 2 :], 2)
    assert np.abs(got - want) / stderr == approx(0, abs=10 * case.tolerance if case.deterministic else 0.6)


@cases()
@given(seed=seeds, factor=factors, shift=st.floats(-100, 100))
def test_shifting_and_rescaling_y(case, seed, factor, shift):
    data = simulate(seed)
    moved = case.new().fit(**{**data, "y": (data["y"] + shift) * factor})
    assert_same(case, result(moved) / factor, result(case.new().fit(**data)))


@cases()
@given(seed=seeds, first=factors, second=factors, binary=st.booleans())
def test_rescaling_x(case, seed, first, second, binary):
    data = simulate(seed, binary=binary)
    moved = case.new().fit(**{**data, "X": (data["X"] + 1000) * [first, second]})
    assert_same(case, result(moved), result(case.new().fit(**data)))


@cases()
@given(seed=seeds, one_sided=st.booleans())
def test_row_order(case, seed, one_sided):
    data = simulate(seed, one_sided=one_sided)
    shuffled = take(data, np.random.default_rng(seed).permutation(400))
    assert_same(case, result(case.new().fit(**shuffled)), result(case.new().fit(**data)))


@cases(lambda case: case.weights_and_groups)
@given(seed=seeds, factor=factors)
def test_rescaled_weights(case, seed, factor):
    data, weights = simulate(seed), np.random.default_rng(seed).uniform(0.2, 3, 400)
    rescaled = case.new().fit(**data, sample_weight=weights * factor)
    assert_same(case, result(rescaled), result(case.new().fit(**data, sample_weight=weights)))


@cases(lambda case: case.weights_and_groups)
def test_a_zero_weight_drops_the_row(case):
    data = simulate()
    weighted = case.new().fit(**data, sample_weight=np.arange(400) >= 50)
    subset = case.new().fit(**take(data, slice(50, None)))
    assert weighted.n_obs_ == subset.n_obs_
    assert_same(case, result(weighted), result(subset))


@cases(lambda case: case.weights_and_groups and case.deterministic)
def test_a_weight_acts_like_copies_in_one_cluster(case):
    data, copies = simulate(), 1 + np.arange(400) % 3
    rows = np.repeat(np.arange(400), copies)
    repeated = case.new().fit(**take(data, rows), groups=rows)
    weighted = case.new().fit(**data, sample_weight=copies)
    assert repeated.effect() == approx(weighted.effect(), rel=case.tolerance)
    assert repeated.stderr_ == approx(weighted.stderr_, rel=0.02)


@cases()
@given(seed=seeds)
def test_full_compliance_gives_intention_to_treat(case, seed):
    data = simulate(seed, compliers=1)
    assert_same(case, result(case.new().fit(**data)), result(sc.IntentionToTreat().fit(**data)))


@cases()
@given(seed=seeds, alphas=st.lists(st.integers(1, 50), min_size=2, max_size=2, unique=True))
def test_intervals_nest_as_alpha_falls(case, seed, alphas):
    est = case.new().fit(**simulate(seed))
    wide, narrow = (est.conf_int(alpha / 100) for alpha in sorted(alphas))
    assert wide.lower < narrow.lower < est.effect() < narrow.upper < wide.upper


@cases()
@given(seed=seeds, as_arrays=st.booleans())
def test_inputs_are_unchanged(case, seed, as_arrays):
    data = simulate(seed)
    if case.weights_and_groups:
        data.update(sample_weight=pd.Series(np.linspace(0, 2, 400)), groups=pd.Series(np.arange(400) // 2))
    if as_arrays:
        data = {name: value.to_numpy(dtype=float, copy=True) for name, value in data.items()}
    before = copy.deepcopy(data)
    case.new().fit(**data).score(**data)
    for name, value in data.items():
        np.testing.assert_array_equal(value, before[name])
        assert not as_arrays or value.flags.writeable


@given(seed=seeds, cov_type=st.sampled_from(["robust", "classical"]), listed=st.booleans())
def test_three_sls_with_shared_covariates_is_two_sls(seed, cov_type, listed):
    data = simulate(seed, two_outcomes=True)
    covariates = {"y": ["age", "score"], "other": ["score", "age"]} if listed else None
    three, two = sc.ThreeSLS(covariates, cov_type=cov_type).fit(**data), sc.TwoSLS(cov_type).fit(**data)
    assert three.effect().to_numpy() == approx(two.effect().to_numpy())
    assert three.cov_.to_numpy() == approx(two.cov_.to_numpy())
