"""Net benefit and the ICER for every method of a comparison."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ._comparison import COLUMNS, Comparison
from ._cost_effectiveness import CostEffectiveness


def economics_table(comparison: Comparison, cost: Hashable, benefit: Hashable, wtp: float) -> pd.DataFrame:
    """Rows in the form of the comparison's own table."""
    rows, n_obs = [], comparison.table.groupby("method")["n_obs"].first()
    for method, fitted in comparison.estimators.items():
        economics = CostEffectiveness(fitted, cost=cost, benefit=benefit)
        estimand, icer = economics.estimate.estimand, economics.icer(comparison.alpha)
        chance = f"At {wtp:,.10g}, the probability of being cost-effective is {economics.ceac(wtp).iloc[0]:.3f}."
        rows.append((method, "net benefit", estimand, *economics.inb(wtp, comparison.alpha)[:4], n_obs[method], chance))
        rows.append((method, "ICER", estimand, icer.effect, np.nan, icer.lower, icer.upper, n_obs[method], icer.note))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"n_obs": "Int64"})
