"""The system's and the loads' indices."""

from collections.abc import Mapping

import pandas as pd

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats
from gridrisk.simulation.engine.estimates import Estimate, Estimator
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.tables.wording import INDEX_NAMES


def _indices(simulated: Simulated, model: RiskModel, prefix: str) -> dict[str, Estimate]:
    estimator, year_h = simulated.estimator, model.grid.hours_per_year
    most = simulated.bounds.longest_loss_h, simulated.bounds.most_events

    def of(quantity: str) -> Estimate:
        return estimator.of(prefix + quantity, simulated.bounds.most(model, prefix + quantity))

    eens, lole = of("eens"), of("lole")
    found = {
        "eens_mwh_per_year": eens,
        "lole_h_per_year": lole,
        "lolf_per_year": of("lolf"),
        "lold_h": estimator.ratio(f"{prefix}lole", f"{prefix}lolf", most),
        "lolp": lole / year_h,
        "edns_mw": eens / year_h,
    }
    if f"{prefix}saidi" in estimator:
        saidi = of("saidi")
        found |= {
            "saifi_per_year": of("saifi"),
            "saidi_h_per_year": saidi,
            "caidi_h": estimator.ratio("saidi", "saifi", most),
            "asai": (saidi / year_h).complement(),
        }
    if f"{prefix}cost" in estimator:
        found["cost_per_year"] = of("cost")
    return found


def system_indices(simulated: Simulated, model: RiskModel) -> dict[str, Estimate]:
    return _indices(simulated, model, "")


def indices_table(estimates: Mapping[str, Estimate], currency: str = "") -> pd.DataFrame:
    rows = [
        (
            name,
            e.value[0],
            e.std_error[0],
            e.low[0],
            e.high[0],
            currency * (name == "cost_per_year") + INDEX_NAMES[name][2],
        )
        for name, e in estimates.items()
    ]
    return pd.DataFrame(
        rows, columns=["name", "value", "std_error", "ci95_low", "ci95_high", "unit"]
    ).set_index("name")


def estimate_columns(estimates: Mapping[str, Estimate]) -> dict[str, Floats]:
    return {
        name + suffix: values
        for name, estimate in estimates.items()
        for suffix, values in (("", estimate.value), ("_std_error", estimate.std_error))
    }


def loads_table(simulated: Simulated, model: RiskModel) -> pd.DataFrame:
    """In the net's order: loads, then other demands such as motors and wards."""
    grid, demands = model.grid, model.grid.demands
    estimates = _indices(simulated, model, "load.")
    columns = {
        "element": demands.table.tolist(),
        "index": demands.index,
        "name": demands.name,
        "bus": grid.nodes.index[demands.node],
        "peak_mw": grid.peak_demand_mw,
        **({"customers": demands.customers} if demands.customers.any() else {}),
        **estimate_columns(estimates),
        "eens_mwh_per_year_ci95_high": estimates["eens_mwh_per_year"].high,
    }
    return pd.DataFrame(columns)[~demands.is_loss].reset_index(drop=True)


def convergence_table(estimator: Estimator, spent: int = 0) -> pd.DataFrame:
    """The course of the estimate that the run watched. `spent` samples went before it."""
    columns = ["samples", "value", "std_error", "ci95_low", "ci95_high"]
    table = pd.DataFrame(estimator.sampled.records["convergence"], columns=columns)
    return table.assign(samples=table["samples"].astype(int) + spent)
