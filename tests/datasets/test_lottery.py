import pytest
from pytest import approx

import sklearn_cace as sc
from sklearn_cace.datasets import make_lottery_trial


@pytest.mark.parametrize("effect", ["interaction", "smooth", "step", "constant"])
def test_the_truth_is_the_compliers_mean_effect(effect):
    a = make_lottery_trial(100_000, effect=effect, random_state=0)
    assert a.effects[a.strata == "compliers"].mean() == approx(a.truth.difference, abs=0.15)
    est = sc.TwoSLS().fit(a.X, a.y, a.z, a.d)
    assert est.effect() == approx(a.truth.difference, abs=3 * est.stderr_)


def test_households_win_together_and_gaps_are_only_in_x():
    a = make_lottery_trial(20_000, missing_x=0.1, random_state=0)
    assert a.z.groupby(a.groups).nunique().max() == 1
    assert a.d.groupby(a.z).mean().tolist() == approx([0, 0.45], abs=0.02)
    assert a.X.charges.isna().mean() == approx(0.1, abs=0.01)
    assert a.X.fillna(a.X_complete).equals(a.X_complete)
