"""The EM, with all its starts and standard errors, beside one two-stage least squares fit; and its growth with n."""

import warnings

import numpy as np

import sklearn_cace as sc
from sklearn_cace.datasets import make_three_strata_trial

from .timing import duration, median_seconds, peak_bytes, report


def beside_linearmodels() -> None:
    from linearmodels import IV2SLS

    a = make_three_strata_trial(2500, random_state=0)
    ones = (a.z * 0 + 1.0).rename("one")
    for label, restriction in (("6 starts", True), ("no restriction, 25 starts", False)):
        est = sc.PrincipalStrataEM(variance="stratum", exclusion_restriction=restriction, random_state=0)
        ours, theirs = median_seconds(
            lambda est=est: est.fit(a.X, a.y, a.z, a.d),
            lambda: IV2SLS(a.y, ones, a.d, a.z).fit().std_errors,
            rounds=9,
            burst=5,
        )
        report(f"`PrincipalStrataEM`, 2,500 rows, {label}", ours, "one linearmodels 2SLS fit", theirs)


def growth() -> None:
    for n in (100_000, 1_000_000):
        a = make_three_strata_trial(n, random_state=0)
        X = np.random.default_rng(1).normal(size=(n, 5))
        est, data = sc.PrincipalStrataEM(variance="stratum", random_state=0), (X, a.y + X[:, 0], a.z, a.d)
        (seconds,) = median_seconds(lambda est=est, data=data: est.fit(*data), rounds=1)
        print(n, duration(seconds), f"{peak_bytes(lambda est=est, data=data: est.fit(*data)) / 1e6:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sc.CACEWarning)
    beside_linearmodels()
    growth()
