"""The assets' risk, and the outage combinations that matter most."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.grid.outages import Incident, Outages
from gridrisk.simulation.engine.estimates import Estimate, Estimator, mean_and_error
from gridrisk.simulation.engine.tally import HITS
from gridrisk.tables.data import INTACT_ID, PLANNED_ID
from gridrisk.tables.indices import adding_up, estimate_columns

# A longer list of events covers more of the risk, in rows that rest on fewer samples. Chosen by judgement.
_MAX_EVENTS = 100
ASSET_COLUMNS = {
    "eens_mwh_per_year": "asset.eens.share",
    "eens_saved_mwh_per_year": "asset.eens.saved",
    "eens_saved_by_replacement_mwh_per_year": "asset.eens.renewed",
    "cost_per_year": "asset.cost.share",
    "cost_saved_per_year": "asset.cost.saved",
    "cost_saved_by_replacement_per_year": "asset.cost.renewed",
}


def described_assets(assets: Sequence[Asset], conditions: Sequence[Condition], as_of: date) -> pd.DataFrame:
    """Return a row for each asset, with what is known of it before any simulation."""
    rates = np.array([condition.failure_rate_per_year for condition in conditions])
    return pd.DataFrame(
        {
            "id": [asset.id for asset in assets],
            "kind": [asset.equipment.kind for asset in assets],
            "element": [asset.element for asset in assets],
            "index": pd.array([asset.index for asset in assets], dtype="Int64"),
            "side": [asset.side or "" for asset in assets],
            "age_years": np.array([asset.equipment.age_years(as_of) for asset in assets], dtype=float),
            "wear": np.array([condition.wear for condition in conditions], dtype=float),
            "failure_rate_per_year": rates,
            "failure_probability": -np.expm1(-rates),
            "stuck_probability": [condition.stuck_probability for condition in conditions],
            "reason": [condition.reason for condition in conditions],
            "generic": [asset.generic for asset in assets],
            "assumed": [", ".join(condition.assumed) for condition in conditions],
        }
    )


def with_users_columns(table: pd.DataFrame, assets: Sequence[Asset]) -> pd.DataFrame:
    """Return the table with the fleet's own columns joined on. One whose name is taken gets the prefix "fleet_"."""
    if not any(asset.extra for asset in assets):
        return table
    extra = pd.DataFrame([dict(asset.extra) for asset in assets])
    return table.join(extra.rename(columns=lambda name: f"fleet_{name}" if name in table else name))


def assets_table(
    estimator: Estimator, outages: Outages, assets: Sequence[Asset], described: pd.DataFrame, most_mwh: float
) -> pd.DataFrame:
    """Return `described` with each asset's share of the risk and its savings, the largest share of EENS first.

    The intact network and maintenance have rows if they lose load. `most_mwh` is the most that a year can lose, and
    bounds the saving of an asset that no sample showed to matter.
    """
    cause_probability = np.repeat(outages.probability, np.diff(outages.causes.start))
    down = np.append(np.bincount(outages.causes.asset, cause_probability, len(assets)), 0.0)
    estimates: dict[str, Estimate] = {
        column: estimator.of(name, signed=not name.endswith("share"))
        for column, name in ASSET_COLUMNS.items()
        if name in estimator
    }
    for column in ("eens_mwh_per_year", "cost_per_year"):
        if column in estimates:
            total = estimator.of(column.partition("_")[0]).value[0]
            estimates[column] = adding_up(estimates[column], np.ones(len(assets) + 1), total)
    intact: dict[str, Any] = {
        "id": INTACT_ID,
        "kind": "intact",
        "element": "",
        "side": "",
        "generic": False,
        "assumed": "",
    }
    table = described.reindex(range(len(assets) + 1))
    for column, value in (intact | {"reason": "load shed with nothing failed"}).items():
        table[column] = [*described[column], value]
    table = table.assign(**estimate_columns(estimates))
    if estimates:
        # An asset that was never seen to matter can still do so, as far as the samples can tell.
        saved = estimator.of("asset.eens.saved", signed=True)
        unseen = (
            (estimator.sampled.sums["asset.eens.saved"][HITS] == 0)
            * np.minimum(estimator.unseen_probability, down)
            * most_mwh
        )
        table["eens_saved_mwh_per_year_ci95_high"] = saved.high + unseen
    table = with_users_columns(table, assets)
    rows = [*range(len(assets))]
    rows += (
        [len(assets)]
        if estimates and (mwh := estimates["eens_mwh_per_year"].value)[-1] > 1e-12 * mwh.sum()
        else []
    )
    if "planned.eens" in estimator and estimator.of("planned.eens").value[0] > 0:
        table = pd.concat([table, _planned_row(table.iloc[-1:], estimator)], ignore_index=True)
        rows.append(len(assets) + 1)
    table = table.iloc[rows]
    return (
        table.sort_values("eens_mwh_per_year", ascending=False, kind="stable", ignore_index=True)
        if estimates
        else table
    )


def _planned_row(intact_row: pd.DataFrame, estimator: Estimator) -> pd.DataFrame:
    """Return the row for the share of maintenance. Like the intact network's, it has no savings."""
    shares = {
        column: estimator.of(f"planned.{name.split('.')[1]}")
        for column, name in ASSET_COLUMNS.items()
        if name.endswith("share") and name in estimator
    }
    reason = "load lost because equipment is out for maintenance"
    return intact_row.assign(id=PLANNED_ID, kind="maintenance", reason=reason, **estimate_columns(shares))


def incident_name(incident: Incident, assets: Sequence[Asset]) -> str:
    """Return the name of a failure event: the asset's id, its mode, and any breakers that stuck."""
    name = assets[incident.asset].id
    if incident.mode != "fault":
        name += f" ({incident.mode.replace('_', ' ')})"
    if incident.stuck:
        name += " with " + " and ".join(assets[breaker].id for breaker in incident.stuck) + " stuck"
    return name


def events_table(
    estimator: Estimator, outages: Outages, assets: Sequence[Asset], peak_mw: float
) -> pd.DataFrame:
    """Return the combinations of outages with most EENS, each with its LOLE and its mean loss in MW.

    A state's loss counts for the outages that cause it, and not for others that happen to be present.
    """
    exact, sampled, none = estimator.exact.combinations, estimator.sampled.combinations, np.zeros(4)
    keys = list(exact | sampled)
    known, drawn = (
        np.array([sums.get(key, none) for key in keys]).reshape(-1, 4).T for sums in (exact, sampled)
    )
    eens, eens_error = mean_and_error(drawn[0], drawn[1], estimator.sampled.samples)
    lole, lole_error = mean_and_error(drawn[2], drawn[3], estimator.sampled.samples)
    eens, lole = eens + known[0], lole + known[2]
    # Samples correct the exact sums, so noise can leave a combination with less than nothing.
    occurs = np.flatnonzero((eens > 0) & (lole > 0))
    worst = occurs[np.argsort(-eens[occurs], kind="stable")[:_MAX_EVENTS]]
    names = [" + ".join(incident_name(outages.incidents[i], assets) for i in keys[row]) for row in worst]
    # A ratio of two noisy sums can exceed all that there is to lose.
    mean_mw = np.minimum(eens[worst] / lole[worst], peak_mw)
    return pd.DataFrame(
        {
            "outages": pd.Series([name or INTACT_ID for name in names], dtype=object),
            "order": np.array([len(keys[row]) for row in worst], dtype=np.int64),
            "eens_mwh_per_year": eens[worst],
            "eens_mwh_per_year_std_error": eens_error[worst],
            "lole_h_per_year": lole[worst],
            "lole_h_per_year_std_error": lole_error[worst],
            "mean_lost_mw": mean_mw,
        }
    )
