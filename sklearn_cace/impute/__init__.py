"""Multiple imputation."""

from ._chained import ChainedImputer
from ._diagnostics import plot_missingness
from ._estimator import MIEstimator
from ._forest import MiceForestImputer
from ._pool import Pooled, pool
from ._smcfcs import SMCFCSImputer

__all__ = ["ChainedImputer", "MIEstimator", "MiceForestImputer", "Pooled", "SMCFCSImputer", "plot_missingness", "pool"]
