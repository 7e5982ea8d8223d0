"""The complier effect as a function of covariates. Numba loads when a forest is first grown or used."""

from ._instrumental import InstrumentalForest

__all__ = ["InstrumentalForest"]
