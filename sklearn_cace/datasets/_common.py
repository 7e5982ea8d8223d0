"""What the generators of trials share."""

import numpy as np
import pandas as pd

from ..core._first_stage import STRATA
from ..core._typing import Ints

COMPLIER, NEVER_TAKER, ALWAYS_TAKER = range(3)


def equal_arms(n: int, rng: np.random.Generator) -> Ints:
    return rng.permutation(np.arange(n) % 2)


def assignment_and_receipt(z: Ints, strata: Ints) -> dict[str, pd.Series]:
    """The ``z``, ``d`` and ``strata`` of a generator's result."""
    return {
        "z": pd.Series(z, name="z"),
        "d": pd.Series(received(z, strata), name="d"),
        "strata": pd.Series(pd.Categorical.from_codes(strata, STRATA, validate=False), name="stratum"),
    }


def received(z: Ints, strata: Ints) -> Ints:
    return np.where(strata == COMPLIER, z, strata == ALWAYS_TAKER)


def check_between(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}; got {value!r}.")
