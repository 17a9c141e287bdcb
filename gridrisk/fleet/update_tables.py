"""The tables of what an outage log has changed: each asset's figures, and the joint trips."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.outage_classes import FULL, OutageClass, figures_of
from gridrisk.fleet.records import Observed
from gridrisk.lifetime.updating import Z_90

_JOINT_COLUMNS = {
    **dict.fromkeys(("id", "members", "pool", "source"), object),
    **dict.fromkeys(("trips", "outage_h", "rate_per_year", "rate_p05_per_year", "rate_p95_per_year"), float),
    "repair_h": float,
}


def update_tables(
    seen: Observed, assets: Sequence[Asset], conditions: Sequence[Condition]
) -> dict[str, pd.DataFrame]:
    """Return "rate_updates", and "joint_trips" if the log bears on any common mode. The fleet is the updated one."""
    joint = _joint_trips(seen, assets, conditions)
    return {"rate_updates": _rate_updates(seen, assets, conditions)} | (
        {"joint_trips": joint} if len(joint) else {}
    )


def _rate_range(asset: Asset, condition: Condition) -> tuple[float, float]:
    """Return the 5th and 95th percentile of full outages a year; NaN for both if the log does not bear on them."""
    variances = [
        figures_of(condition, each).rate_per_year ** 2 * math.expm1(spread.sigma**2 + spread.own_sigma**2)
        for each in FULL
        if each in asset.update and (spread := asset.update[each].spread)
    ]
    if not variances or not (rate := figures_of(condition, *FULL).rate_per_year):
        return math.nan, math.nan
    sigma = math.sqrt(math.log1p(sum(variances) / rate**2))
    return rate * math.exp(-Z_90 * sigma - sigma**2 / 2), rate * math.exp(Z_90 * sigma - sigma**2 / 2)


def _rate_updates(seen: Observed, assets: Sequence[Asset], conditions: Sequence[Condition]) -> pd.DataFrame:
    """Return the table of each asset's failure rate before and after the log's update."""
    expected, years = seen.exposure.expected(*FULL).sum(axis=1), seen.exposure.in_service_years.sum(axis=1)
    shared: dict[str, float] = defaultdict(float)
    for asset, condition in zip(assets, conditions, strict=True):
        for member in asset.joint_of:
            shared[member] += figures_of(condition, *FULL).rate_per_year
    rows = []
    for position, (asset, was) in enumerate(zip(seen.assets, seen.conditions, strict=True)):
        now, failures = conditions[position], seen.failures(position)
        before, after = figures_of(was, *FULL), figures_of(now, *FULL)
        low, high = _rate_range(assets[position], now)
        causes = [outage.cause for outage in seen.log.outages.get(asset.id, ())]
        rows.append(
            {
                "id": asset.id,
                "kind": asset.equipment.kind,
                "pool": asset.pool,
                "years_observed": years[position],
                "failures": len(failures),
                "expected_failures": expected[position],
                "rate_before_per_year": before.rate_per_year,
                "rate_after_per_year": after.rate_per_year,
                "rate_p05_per_year": low,
                "rate_p95_per_year": high,
                "repair_before_h": before.repair_h,
                "repair_after_h": after.repair_h,
                "covered": bool(seen.is_covered[position]),
                "external_failures": sum(outage.cause == "external" for outage in failures),
                "external_rate_per_year": figures_of(now, OutageClass.EXTERNAL).rate_per_year,
                "joint_trips": len(seen.charges.joint.get(position, ())),
                "joint_rate_per_year": shared[asset.id] * now.units,
                "deratings": causes.count("derating"),
                "momentary_trips": causes.count("momentary"),
            }
        )
    return pd.DataFrame(rows).astype(dict.fromkeys(("id", "kind", "pool"), object))


def _joint_trips(seen: Observed, assets: Sequence[Asset], conditions: Sequence[Condition]) -> pd.DataFrame:
    """Return a row for each common mode that the log has updated or made, and warn of those that it has made."""
    rows = []
    for position, (asset, condition) in enumerate(zip(assets, conditions, strict=True)):
        is_made = position >= len(seen.assets)
        if not is_made and not (position in seen.circuits.common_modes and seen.is_covered[position]):
            continue
        places = asset.equipment.places()
        charges = seen.charges.of_group[frozenset(places)] if is_made else seen.charges.of_asset[position]
        charges, after = [charge for charge in charges if charge.outage.is_full], figures_of(condition, *FULL)
        rows.append(
            (
                asset.id,
                " + ".join(asset.joint_of or (f"{table}:{index}" for table, index in places)),
                asset.pool,
                "log" if is_made else "dependence" if asset.joint_of else "fleet",
                sum(charge.weight for charge in charges if not charge.is_remainder),
                sum(charge.weight * charge.outage.length_h for charge in charges),
                after.rate_per_year,
                *_rate_range(asset, condition),
                after.repair_h,
            )
        )
    table = pd.DataFrame(rows, columns=list(_JOINT_COLUMNS)).astype(_JOINT_COLUMNS)
    table = table.iloc[np.lexsort((table["id"].to_numpy(), -table["trips"].to_numpy()))].reset_index(
        drop=True
    )
    if len(made := table[table["source"] == "log"]):
        text = (
            f"it has simultaneous trips that no common mode of the fleet explains ({made['trips'].sum():,.0f} in all). "
            f"Common modes were made for {some_of(made['members'], 4)}, pooled over like groups; the table "
            "joint_trips lists them."
        )
        seen.log.warn(Code.JOINT_TRIPS_FOUND, text)
    return table
