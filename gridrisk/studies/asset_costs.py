"""The cost of assets besides lost load, as an index and as columns by asset. It is computed, and has no error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridrisk.core.indices import ASSET_COST
from gridrisk.fleet.costs import has_costs, yearly_costs
from gridrisk.grid.link_figures import priced_links, transfer_costs
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.estimates import Estimate, normal_estimate

_PARTS = ["failure_cost_per_year", "running_cost_per_year", "sf6_cost_per_year"]  # as in `AssetCosts`


def asset_cost_columns(prepared: Prepared) -> pd.DataFrame:
    """Return each asset's yearly cost and its parts; no columns if the study prices none of them."""
    fleet, prices = prepared.fleet, prepared.inputs.study.cost
    pairs = list(zip(fleet.assets, fleet.conditions, strict=True))
    if not any(has_costs(*pair, prices) for pair in pairs):
        return pd.DataFrame(index=range(len(pairs)))
    mean = prepared.mean_conditions()
    costs = [yearly_costs(*pair, prices) for pair in zip(fleet.assets, mean, strict=True)]
    parts = pd.DataFrame(np.array(costs), columns=_PARTS)
    if links := priced_links(lambda: prepared.model.grid, fleet.assets, mean):
        parts["lost_transfer_cost_per_year"] = transfer_costs(links, fleet.assets, mean).sum(axis=1)
    return pd.concat([parts.sum(axis=1).rename(ASSET_COST), parts], axis=1)


def asset_cost_indices(by_variant: Sequence[pd.DataFrame]) -> list[dict[str, Estimate]]:
    """Return, for each variant's `asset_cost_columns`, a dict with their total; all empty if none has costs."""
    if not any(ASSET_COST in columns for columns in by_variant):
        return [{} for _ in by_variant]
    return [
        {ASSET_COST: normal_estimate(float(np.sum(each.get(ASSET_COST, 0.0))), 0.0)} for each in by_variant
    ]
