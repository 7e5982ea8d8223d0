"""The factor design of Gonzalez Poses, for synthetic control."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ..core._arguments import as_generator, check_choice, check_count
from ..core._typing import Seed

# By the percentage of variance explained: the lower ends of the two loadings' ranges, and the noise.
DESIGNS = {20: (5, 10, 40), 45: (5, 5, 35), 70: (10, 5, 40)}
N_COVARIATES = N_BLOCKS = 5


def make_factor_panel(
    n_donors: int = 20,
    n_before: int = 10,
    n_after: int = 10,
    *,
    explained: int = 45,
    earlier_outcomes: str = "means",
    random_state: Seed = None,
) -> Bunch:
    """Simulate units that follow a factor model, one of them "treated" with no true effect.

    An outcome is a common trend, plus five observed and five unobserved covariates times loadings that change
    each period, plus normal noise. The treated unit's mean lies between the 5th and 95th percentiles.

    Parameters
    ----------
    n_donors, n_before, n_after : int
    explained : {20, 45, 70}
        The percentage of variance that the observed covariates explain.
    earlier_outcomes : {"means", "all", "none"}
        What joins the observed covariates as predictors: the means of five blocks of the earlier outcomes, all
        of them, or none.
    random_state : int, Generator or None

    Returns
    -------
    Bunch
        ``X``, ``y``, ``d`` and ``predictors``, as from `panel_from_long`, and ``truth``.

    References
    ----------
    .. [1] Gonzalez Poses, A Bayesian Synthetic Control Method, thesis, Utrecht University.

    Examples
    --------
    >>> make_factor_panel(random_state=0).predictors.shape
    (10, 21)
    """
    for name, count, least in (("n_donors", n_donors, 2), ("n_before", n_before, N_BLOCKS), ("n_after", n_after, 1)):
        check_count(name, count, least)
    check_choice("explained", explained, tuple(DESIGNS))
    check_choice("earlier_outcomes", earlier_outcomes, ("means", "all", "none"))
    rng, n_periods = as_generator(random_state), n_before + n_after
    *lowest, noise = DESIGNS[explained]
    covariates = rng.uniform(0, 20, (2 * N_COVARIATES, n_donors + 1))
    loadings = np.repeat(lowest, N_COVARIATES) + rng.uniform(0, 5, (n_periods, 2 * N_COVARIATES))
    outcomes = rng.uniform(1, 5, (n_periods, 1)) + rng.normal(loadings @ covariates, noise)

    means = outcomes.mean(axis=0)
    low, high = np.quantile(means, [0.05, 0.95])
    treated = rng.choice(np.flatnonzero((low <= means) & (means <= high)))
    order = [*np.delete(np.arange(n_donors + 1), treated), treated]
    units = [*(f"donor {j + 1}" for j in range(n_donors)), "treated"]
    frame = pd.DataFrame(outcomes[:, order], pd.RangeIndex(1, n_periods + 1, name="period"), units)

    rows = {f"covariate {k + 1}": covariates[k, order] for k in range(N_COVARIATES)}
    if earlier_outcomes != "none":
        blocks = np.array_split(frame.to_numpy()[:n_before], N_BLOCKS if earlier_outcomes == "means" else n_before)
        rows.update({f"outcome {k + 1}": block.mean(axis=0) for k, block in enumerate(blocks)})
    return Bunch(
        X=frame.iloc[:, :-1],
        y=frame["treated"],
        d=pd.Series((frame.index > n_before).astype(int), frame.index, name="d"),
        predictors=pd.DataFrame(rows, units).T,
        truth=Bunch(difference=0.0),
    )
