"""A period's estimates as tables and sentences."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from gridrisk.simulation.period.crews import waiting_stages
from gridrisk.simulation.period.histories import RESTORED_SHARE
from gridrisk.simulation.period.model import Period
from gridrisk.simulation.period.runs import PeriodRun
from gridrisk.tables.data import INTACT_ID, PLANNED_ID
from gridrisk.tables.indices import estimate_columns, indices_table
from gridrisk.tables.wording import with_error

ENS, CHANCE, RESTORED = "ens_mwh", "loss_probability", "restoration_h"


def period_indices(found: PeriodRun) -> pd.DataFrame:
    """Return the table of a period's indices: energy not served in MWh, and the probability of any loss.

    The hours until restoration are a third row, if damage was seen to interrupt load.
    """
    estimates = {ENS: found.energy_mwh, CHANCE: found.chance}
    if (restored := found.given_damage.get("restored_h")) and np.isfinite(restored.value[0]):
        estimates[RESTORED] = restored
    return indices_table(estimates)


def hours_table(period: Period, found: PeriodRun, start: datetime | None) -> pd.DataFrame:
    """Return a row for each hour, with the mean demand and load not served in MW, and percentiles if there are any."""
    grid, hours, energy = period.model.grid, np.arange(period.whole_hours), found.by_item["hours"]
    length_h = np.minimum(period.hours - hours, 1)
    rows = grid.time.row_at(hours, np.arange(len(grid.time.years))[:, None])
    table = pd.DataFrame({"hour": hours})
    if start is not None:
        table["time"] = (
            pd.date_range(start, periods=len(hours), freq="h").strftime("%Y-%m-%d %H:%M").astype(object)
        )
    table["demand_mw"] = grid.time.weights @ grid.total_demand_mw[rows]
    table["unserved_mw"], table["unserved_mw_std_error"] = (
        energy.value / length_h,
        energy.std_error / length_h,
    )
    if found.range_mwh is not None:
        table["unserved_p05_mw"], table["unserved_p95_mw"] = found.range_mwh / length_h
    return table


def period_assets(period: Period, found: PeriodRun, described: pd.DataFrame) -> pd.DataFrame:
    """Return `described` with each asset's share of the energy not served and its saving, in MWh, largest first.

    A last row has what planned work or the intact network loses with nothing failed, if that is above zero.
    """
    last = pd.DataFrame({"id": [PLANNED_ID if len(period.works.outage) else INTACT_ID]})
    figures = estimate_columns({ENS: found.by_item["share"], "ens_saved_mwh": found.by_item["saved"]})
    table = pd.concat([described, last], ignore_index=True).assign(**figures)
    table["generic"] = table["generic"].eq(True)
    texts = ["kind", "element", "side", "reason", "assumed"]
    table[texts] = table[texts].fillna("")
    ranked = table.iloc[:-1].sort_values(ENS, ascending=False, kind="stable")
    return pd.concat([ranked, table.iloc[-1:]] if table[ENS].iloc[-1] > 0 else [ranked], ignore_index=True)


def repairs_table(period: Period, found: PeriodRun, ids: Sequence[str]) -> pd.DataFrame:
    """Return a row for each part that may be damaged, with that chance, its repair time and its return in hours.

    Rows are sorted by `turn`, the mean place in the order of repair.
    """
    damage, given = period.damage, found.given_damage
    spared = np.prod(np.where(damage.breaks, 1 - damage.probability[:, None], 1), axis=0)
    table = pd.DataFrame(
        {
            "id": pd.Series(ids, dtype=object),
            "damage_probability": 1 - spared,
            "repair_h": waiting_stages(period)[1],
            **estimate_columns({"turn": given["turn"], "back_h": given["back_h"]}),
        }
    )
    return table.sort_values(["turn", "repair_h"], kind="stable", ignore_index=True)


def period_summary(hours: float, start: datetime | None, indices: pd.DataFrame, assets: pd.DataFrame) -> str:
    """Return sentences on a period's energy not served, chance of loss, time of restoration and worst asset."""

    def stated(name: str, factor: float = 1) -> str:
        value, error, high = factor * indices.loc[name, ["value", "std_error", "ci95_high"]].to_numpy(float)
        return with_error(value, error, high, most_digits=4)

    when = f"In {hours:g} hours" + (f" from {start:%Y-%m-%d %H:%M}" if start else "")
    text = f"{when}, the energy not served is {stated(ENS)} MWh, and the chance of any loss is {stated(CHANCE, 100)} %."
    if RESTORED in indices.index:
        share = f"{100 * RESTORED_SHARE:g} %"
        text += f" On average, {share} of the interrupted load is back after {stated(RESTORED)} hours."
    if len(assets) and (first := assets.iloc[0])[ENS] > 2 * first[f"{ENS}_std_error"] and first["kind"]:
        text += f" The largest share is that of {first['id']}."
    return text
