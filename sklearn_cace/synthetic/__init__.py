"""Synthetic control, for one treated unit that was not randomised."""

from ._base import Placebos
from ._bayesian import BayesianSyntheticControl
from ._classical import SyntheticControl
from ._long import panel_from_long

__all__ = ["BayesianSyntheticControl", "Placebos", "SyntheticControl", "panel_from_long"]
