"""Bayesian estimators."""

from ._bfl import BFL
from ._principal_strata import BayesianPrincipalStrata
from ._unadjusted import UnadjustedBayes

__all__ = ["BFL", "BayesianPrincipalStrata", "UnadjustedBayes"]
