"""The system's and the loads' indices."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats
from gridrisk.core.indices import FORMULAS, INDICES, Formula, Need, index_named
from gridrisk.grid.groupings import LOADS
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.simulated import Simulated

# The system's index is the sum over its groups for the first quantities, and the mean by customers for the others.
_BY_ENERGY, _BY_CUSTOMERS = ("eens", "cost"), ("saifi", "saidi", "maifi")


def adding_up(parts: Estimate, weights: Floats, total: float) -> Estimate:
    """Return the parts, lowered if their weighted sum exceeds `total`, as when a negative one was raised to 0.

    Each gives up the same fraction of its standard error, so a precise part does not pay for a rough one. What one
    standard error cannot cover is taken in proportion to the values, and added to the errors.
    """
    excess = float(weights @ parts.value - total)
    if not (total > 0 and excess > 1e-9 * total):
        return parts
    room = np.fmin(parts.std_error, parts.value).clip(0)
    covered = float(weights @ room)
    within_error, left = parts.value - room * excess / max(covered, excess), max(excess - covered, 0)
    beyond_error = within_error * left / (total + left)
    value = np.maximum(within_error - beyond_error, 0)
    low = np.minimum(parts.low, np.maximum(parts.low - (parts.value - value), 0))
    return Estimate(value, np.hypot(parts.std_error, beyond_error), low, parts.high)


def _weights(model: RiskModel, prefix: str, quantity: str) -> Floats:
    """Return each group's weight in the system's index: 1 for energy and cost, and else its share of the customers."""
    grouping = next(each for each in model.groupings if each.prefix == prefix)
    customers = np.bincount(grouping.group, model.grid.demands.customers, grouping.groups)
    return np.ones(grouping.groups) if quantity in _BY_ENERGY else customers / customers.sum()


def estimated_indices(simulated: Simulated, model: RiskModel, prefix: str = "") -> dict[str, Estimate]:
    """Return every index whose quantities were measured: for the system, or for the grouping with this prefix."""
    estimator = simulated.estimator

    def most(quantity: str) -> Floats | float:
        return simulated.bounds.most(model, prefix + quantity)

    def estimate(formula: Formula) -> Estimate:
        name = prefix + formula.quantity
        if formula.over:
            return estimator.ratio(name, prefix + formula.over, (most(formula.quantity), most(formula.over)))
        found = estimator.of(name, most(formula.quantity))
        if prefix and formula.quantity in _BY_ENERGY + _BY_CUSTOMERS:
            found = adding_up(
                found, _weights(model, prefix, formula.quantity), estimator.of(formula.quantity).value[0]
            )
        found = found / model.grid.time.year_h if formula.per_hour else found
        return found.complement() if formula.complement else found

    return {
        key: estimate(formula)
        for key, formula in FORMULAS.items()
        if all(prefix + name in estimator for name in (formula.quantity, formula.over) if name)
    }


def indices_table(estimates: Mapping[str, Estimate], currency: str = "") -> pd.DataFrame:
    """Return a row for each index, with its value, error, 95 % interval and unit."""
    rows = [
        (key, e.value[0], e.std_error[0], e.low[0], e.high[0], index_named(key).unit_in(currency))
        for key, e in estimates.items()
    ]
    return pd.DataFrame(
        rows, columns=["name", "value", "std_error", "ci95_low", "ci95_high", "unit"]
    ).set_index("name")


def estimate_columns(estimates: Mapping[str, Estimate]) -> dict[str, Floats]:
    """Return each estimate as two columns, NAME and NAME_std_error."""
    return {
        name + suffix: values
        for name, estimate in estimates.items()
        for suffix, values in (("", estimate.value), ("_std_error", estimate.std_error))
    }


def group_columns(
    simulated: Simulated, model: RiskModel, prefix: str, customers: Floats | None
) -> dict[str, Floats]:
    """Return each index of a grouping and its standard error, as columns with a row for each group.

    Indices per customer are NaN for a group that has no customers.
    """
    columns: dict[str, Floats] = {}
    for key, estimate in estimated_indices(simulated, model, prefix).items():
        is_known = customers > 0 if customers is not None and INDICES[key].needs is Need.CUSTOMERS else True
        columns |= {
            name: np.where(is_known, values, np.nan)
            for name, values in estimate_columns({key: estimate}).items()
        }
    return columns


def loads_table(simulated: Simulated, model: RiskModel) -> pd.DataFrame:
    """Return the indices of each load, in the net's order: loads, then other demands such as motors and wards."""
    grid, demands = model.grid, model.grid.demands
    eens = simulated.estimator.of(LOADS + "eens", simulated.bounds.most(model, LOADS + "eens"))
    columns = {
        "element": demands.table.tolist(),
        "index": demands.index,
        "name": demands.name,
        "bus": grid.nodes.index[demands.node],
        "peak_mw": grid.peak_demand_mw,
        **({"customers": demands.customers} if demands.customers.any() else {}),
        **group_columns(simulated, model, LOADS, demands.customers),
        "eens_mwh_per_year_ci95_high": eens.high,
    }
    return pd.DataFrame(columns)[~demands.is_loss].reset_index(drop=True)
