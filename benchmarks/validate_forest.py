"""Accuracy, coverage and test size of the forest, the doubly robust estimator and the heterogeneity analysis.

    python -m benchmarks.validate_forest [accuracy] [null] [coverage] [doubleml] [--oregon FILE.dta]

With no study named, all four run. DoubleML is skipped if it is not installed.
"""

import argparse
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.utils import Bunch

import sklearn_cace as sc
from sklearn_cace.datasets import make_lottery_trial

from .forest_designs import SHAPES, cluster_trial, confounded_trial, discrete_trial, uniform_trial


def arguments(trial: Bunch) -> dict:
    return {name: trial.get(name) for name in ("X", "y", "z", "d", "sample_weight", "groups")}


def covers(table: pd.DataFrame, truth: object, prefix: str = "") -> float:
    return float(np.mean((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"])))


def show(label: str, rows: list[dict]) -> None:
    means = pd.DataFrame(rows).mean()
    print(f"{label}, {len(rows)} replicates:", ", ".join(f"{k} {v:.3f}" for k, v in means.items()), flush=True)


def accuracy(options: argparse.Namespace) -> None:
    """Out-of-bag error and pointwise coverage: the defaults, and a forest with neither tuning nor trend."""
    for design in ("interaction", "smooth", "step", "constant", *SHAPES):
        rows = []
        for seed in range(options.replicates or 3):
            lottery = design not in SHAPES
            trial = (
                make_lottery_trial(6000, effect=design, random_state=seed)
                if lottery
                else uniform_trial(design, 3000, seed)
            )
            row = {"sd of effect": np.std(trial.effects)}
            for name, settings in (("default", {}), ("plain", {"min_samples_leaf": 5, "linear_trend": 0})):
                forest = sc.InstrumentalForest(random_state=seed, n_jobs=options.n_jobs, **settings)
                errors = forest.fit(**arguments(trial)).oob_effect_ - trial.effects
                row[f"{name} RMSE"] = np.sqrt(np.mean(errors**2))
                row[f"{name} coverage"] = np.mean(errors.abs() < 1.96 * forest.oob_stderr_)
            rows.append(row)
        show(design, rows)


def analysis_row(trial: Bunch, seed: int, options: argparse.Namespace, cv: int | None = None) -> dict:
    """Each interval against the true effect among the compliers of the rows that it describes."""
    forest = sc.InstrumentalForest(200 if cv is None else 50, random_state=seed, n_jobs=options.n_jobs)
    if cv is None:
        forest.fit(**arguments(trial))
    found = sc.Heterogeneity(forest, **arguments(trial), better="lower", cv=cv, random_state=seed)
    row = {"test rejects": found.test().p_value < 0.05}
    if cv is None:
        row["average"] = covers(forest.estimate_.table(), trial.truth.difference)
    if "effects" not in trial or np.ptp(trial.effects) == 0:
        truth = trial.truth.difference
        quantiles, top, overall, benefit = truth, truth, truth, truth
        row["projection"] = covers(found.projection().iloc[1:], 0)
    else:
        weights = trial.sample_weight * (trial.strata == "compliers")
        ranked = trial.sample_weight[found.predicted.sort_values().index]
        ranks = ((ranked.cumsum() - ranked / 2) / ranked.sum()).sort_index()

        def mean(rows: pd.Series) -> float:
            return np.average(trial.effects[rows], weights=weights[rows])

        quantiles = [mean((5 * ranks).astype(int) == k) for k in range(5)]
        top, overall, benefit = (
            np.array([mean(ranks < f) for f in (0.2, 0.5)]),
            mean(ranks < 2),
            mean(found.predicted < 0),
        )
    curve = found.targeting_curve([0.2, 0.5], n_bootstrap=400)
    row.update({"quantiles": covers(found.calibration(), quantiles), "curve": covers(curve, top)})
    row["curve difference"] = covers(curve, top - overall, "difference_")
    # With a handful of rows on either side of zero, the table is refused or empty of meaning.
    if 0.05 < (found.predicted < 0).mean() < 0.95:
        table = found.benefit()
        row["benefit"] = covers(table.loc["benefit"], benefit)
        row["benefit difference"] = covers(table.loc["difference"], benefit - overall)
    return row


def null(options: argparse.Namespace) -> None:
    """A constant effect: how often the test rejects at 5%, and how often each 95% interval covers."""
    count = options.replicates or 600

    def lottery(seed: int) -> Bunch:
        return make_lottery_trial(2000, effect="constant", random_state=seed)

    show("lottery, out of bag", [analysis_row(lottery(seed), seed, options) for seed in range(count)])
    show("clusters, out of bag", [analysis_row(cluster_trial(seed), seed, options) for seed in range(count // 3)])
    show("discrete, 5 folds", [analysis_row(discrete_trial(seed), seed, options, 5) for seed in range(count // 5)])


def coverage(options: argparse.Namespace) -> None:
    """A varying effect: how often each interval of the analysis covers."""
    seeds = range(options.replicates or 150)
    show("lottery", [analysis_row(make_lottery_trial(2000, random_state=seed), seed, options) for seed in seeds])


def doubleml(_: argparse.Namespace) -> None:
    """The same learners and folds as DoubleML's interactive IV model."""
    if find_spec("doubleml") is None:
        print("doubleml is not installed: skipped")
        return
    import doubleml as dml

    trial, settings = confounded_trial(0), {"n_estimators": 50, "min_samples_leaf": 20, "random_state": 0}
    folds = list(KFold(5, shuffle=True, random_state=0).split(trial.X))
    for regressor, classifier in (
        (LinearRegression(), LogisticRegression()),
        (RandomForestRegressor(**settings), RandomForestClassifier(**settings)),
    ):
        for d, always_takers in ((trial.d, True), (trial.d * trial.z, False)):
            data = dml.DoubleMLData.from_arrays(trial.X, trial.y, d, trial.z.astype(int))
            subgroups = {"always_takers": always_takers, "never_takers": True}
            theirs = dml.DoubleMLIIVM(data, regressor, classifier, classifier, subgroups=subgroups)
            theirs.set_sample_splitting(folds).fit()
            ours = sc.DoublyRobustCACE(regressor, classifier, classifier, cv=folds).fit(trial.X, trial.y, trial.z, d)
            print(
                f"{type(regressor).__name__}, always-takers {always_takers}: effect {ours.effect():.12f} against "
                f"{theirs.coef[0]:.12f}, stderr {ours.stderr_:.8f} against {theirs.se[0]:.8f}"
            )


def oregon(options: argparse.Namespace) -> None:
    """The manual's walk-through on the simulated file of Inoue et al., who report -1.09 and -6.50."""
    data = pd.read_stata(options.oregon, convert_categoricals=False)
    data = data.dropna(subset=["bp_sar_inp", "ohp_all_ever_inperson"])
    X = data.filter(regex="_dx_pre_lottery|charg_tot_pre_ed|^race_|^(age|gender|hispanic|edu)_inp|numhh_list")
    imputed = sc.MiceForestImputer(random_state=0).set_output(transform="pandas").fit_transform(X)
    for label, covariates in (("imputed", imputed), ("gaps left to the forest", X)):
        trial = {"X": covariates, "y": data.bp_sar_inp, "z": data.treatment, "d": data.ohp_all_ever_inperson}
        trial.update(sample_weight=data.weight_total_inp, groups=data.household_id)
        forest = sc.InstrumentalForest(random_state=0, n_jobs=options.n_jobs)
        print(label, sc.Heterogeneity(forest, **trial, better="lower").summary(), sep="\n", end="\n\n")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (accuracy, null, coverage, doubleml)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--oregon", help="the Stata file of github.com/Koinoue/OHIE-HTE-Sim")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--n-jobs", type=int)
    options = parser.parse_args()
    if unknown := set(options.studies) - set(studies):
        parser.error(f"no such study: {', '.join(unknown)}")
    warnings.simplefilter("ignore", sc.CACEWarning)
    for name in options.studies or ([] if options.oregon else studies):
        studies[name](options)
    if options.oregon:
        oregon(options)
