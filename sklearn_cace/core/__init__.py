"""What every method builds on: the trial, the estimate and the base estimator."""

from ._base import CACEEstimator
from ._estimate import Contrast, Estimate, Interval
from ._trial import Trial
from ._warnings import CACEWarning, FitWarning, WeakInstrumentWarning

__all__ = [
    "CACEEstimator",
    "CACEWarning",
    "Contrast",
    "Estimate",
    "FitWarning",
    "Interval",
    "Trial",
    "WeakInstrumentWarning",
]
