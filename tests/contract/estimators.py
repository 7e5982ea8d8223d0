"""The estimators that the contract tests run over. A new method adds one line to CASES."""

from dataclasses import dataclass
from typing import Any

import pytest
from sklearn.base import clone

import sklearn_cace as sc


@dataclass(frozen=True)
class Case:
    template: Any
    #: Relative tolerance of properties that are exact for a closed form.
    tolerance: float = 1e-7
    #: False where results depend on random draws, and so on the order of the rows.
    deterministic: bool = True
    several_outcomes: bool = True
    weights_and_groups: bool = True
    #: The inputs in which the method uses gaps instead of refusing them.
    uses_gaps_in: tuple[str, ...] = ()

    def new(self, **params):
        return clone(self.template).set_params(**params)


CASES = [
    Case(sc.TwoSLS()),
    Case(sc.ThreeSLS()),
    Case(sc.TSRI()),
    Case(sc.IntentionToTreat()),
    Case(sc.PerProtocol()),
    Case(sc.AsTreated()),
]


def cases(wanted=lambda case: True):
    chosen = [case for case in CASES if wanted(case)]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: type(case.template).__name__)
