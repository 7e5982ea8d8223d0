"""What is done with fitted estimators: comparisons and cost-effectiveness."""

from ._compare import Comparison, compare
from ._cost_effectiveness import ICER, CostEffectiveness

__all__ = ["ICER", "Comparison", "CostEffectiveness", "compare"]
