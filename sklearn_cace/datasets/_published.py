"""Trials whose papers give every count, so that the rows can be rebuilt exactly."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch


def load_vitamin_a() -> Bunch:
    """The Sumatran trial of vitamin A supplements: 23,682 children, with one-sided non-compliance.

    Villages were randomised, but the published counts do not identify them, so standard errors from
    these rows ignore the clustering.

    Returns
    -------
    Bunch
        ``X`` (None), ``y`` (survived), ``z``, ``d`` and ``DESCR``.

    References
    ----------
    .. [1] Sommer and Zeger (1991), Statistics in Medicine 10, 45-52.

    Examples
    --------
    >>> len(load_vitamin_a().y)
    23682
    """
    counts = {(0, 0): (11_514, 74), (1, 0): (2_385, 34), (1, 1): (9_663, 12)}
    description = (
        "Vitamin A supplements and the survival of 23,682 children (Sommer and Zeger 1991). Villages were "
        "randomised; the published counts do not identify them, so the intervals ignore clustering."
    )
    return _from_counts(counts, "survived", description)


def load_influenza() -> Bunch:
    """A trial of reminders to vaccinate against influenza: 2,861 patients, with two-sided non-compliance.

    Physicians were randomised, but the published counts do not identify them, so standard errors from
    these rows ignore the clustering.

    Returns
    -------
    Bunch
        ``X`` (None), ``y`` (hospitalised), ``z`` (reminded), ``d`` (vaccinated) and ``DESCR``.

    References
    ----------
    .. [1] McDonald, Hui and Tierney (1992), M.D. Computing 9, 304-312.

    Examples
    --------
    >>> len(load_influenza().y)
    2861
    """
    counts = {(0, 0): (99, 1_027), (0, 1): (30, 233), (1, 0): (84, 935), (1, 1): (31, 422)}
    description = (
        "Influenza vaccination and hospital admission in 2,861 patients (McDonald, Hui and Tierney 1992). "
        "Physicians were randomised; the published counts do not identify them, so the intervals ignore clustering."
    )
    return _from_counts(counts, "hospitalised", description)


def _from_counts(counts: dict[tuple[int, int], tuple[int, int]], outcome: str, description: str) -> Bunch:
    """`counts` maps (z, d) to the numbers with y = 1 and with y = 0."""
    cells = [(z, d, y) for z, d in counts for y in (1, 0)]
    rows = pd.DataFrame(np.repeat(cells, np.ravel(list(counts.values())), axis=0), columns=["z", "d", outcome])
    return Bunch(X=None, y=rows[outcome], z=rows["z"], d=rows["d"], DESCR=description)
