"""What is done with fitted estimators: comparisons, cost-effectiveness, checks and sensitivity."""

from ._bounds import InequalityCheck, balke_pearl_bounds, check_instrumental_inequalities
from ._compare import compare
from ._comparison import Comparison
from ._cost_effectiveness import ICER, CostEffectiveness
from ._heterogeneity import Heterogeneity
from ._profile import baseline_balance, complier_profile, plot_baseline_balance, plot_complier_profile
from ._sensitivity import (
    Sensitivity,
    sensitivity_to_defiers,
    sensitivity_to_direct_effect,
    sensitivity_to_missing_outcomes,
)

__all__ = [
    "ICER",
    "Comparison",
    "CostEffectiveness",
    "Heterogeneity",
    "InequalityCheck",
    "Sensitivity",
    "balke_pearl_bounds",
    "baseline_balance",
    "check_instrumental_inequalities",
    "compare",
    "complier_profile",
    "plot_baseline_balance",
    "plot_complier_profile",
    "sensitivity_to_defiers",
    "sensitivity_to_direct_effect",
    "sensitivity_to_missing_outcomes",
]
