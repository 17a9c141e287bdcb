"""The yearly cost of assets besides lost load. Runs, comparisons and plans all count it here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.ageing import work_is_done
from gridrisk.equipment.base import Condition, Equipment, Service
from gridrisk.fleet.asset import Asset
from gridrisk.settings.cost import CostSettings

_TIGHT_LEAK_PER_YEAR = 0.005  # assumed: the part of its gas that sound switchgear loses


class AssetCosts(NamedTuple):
    """The parts of `asset_cost_per_year` besides a DC link's lost transfer, in the study's currency."""

    failures_per_year: float
    running_per_year: float
    sf6_per_year: float


def yearly_costs(asset: Asset, condition: Condition, prices: CostSettings) -> AssetCosts:
    """Return an asset's yearly bills for failures, running and leaked SF6 in this condition."""
    return AssetCosts(
        (asset.equipment.failure_cost or 0.0) * condition.all_failures_per_year,
        condition.running_cost_per_year,
        (prices.sf6_cost_per_kg or 0.0) * condition.sf6_leak_kg_per_year,
    )


def has_costs(asset: Asset, condition: Condition, prices: CostSettings) -> bool:
    """Return whether the study puts any price on keeping this asset, be it zero."""
    device = asset.equipment
    is_priced = device.failure_cost is not None or device.running_cost_per_year is not None
    is_priced |= device.lost_transfer_per_mwh is not None
    leak_is_priced = prices.sf6_cost_per_kg is not None and condition.sf6_leak_kg_per_year > 0
    return is_priced or leak_is_priced or condition.running_cost_per_year > 0


def with_upkeep(device: Equipment, condition: Condition, service: Service) -> Condition:
    """Return the condition with the device's running cost and leak. Work mends a leak by the part that it restores."""
    running, leak_kg = device.running_cost_per_year, device.sf6_leak_kg_per_year
    if not (running or leak_kg or device.sf6_kg or device.new_running_cost_per_year):
        return condition
    part, tight_kg = service.restored * work_is_done(service), _TIGHT_LEAK_PER_YEAR * (device.sf6_kg or 0.0)
    assumed = ("sf6_leak_kg_per_year",) * (leak_kg is None and tight_kg > 0)
    assumed += ("sf6_kg",) * bool(leak_kg and device.sf6_kg is None)  # so a replacement leaks nothing
    leak_kg = tight_kg if leak_kg is None else leak_kg - part * max(leak_kg - tight_kg, 0.0)
    if part >= 1 and device.new_running_cost_per_year is not None:
        running = device.new_running_cost_per_year
    return replace(
        condition,
        running_cost_per_year=condition.running_cost_per_year + (running or 0.0),
        sf6_leak_kg_per_year=condition.sf6_leak_kg_per_year + leak_kg,
        assumed=condition.assumed + assumed,
    )


def unpriced_leaks(
    assets: Sequence[Asset], conditions: Sequence[Condition], prices: CostSettings
) -> list[Note]:
    """Return a warning if gas leaks and has no price."""
    leaks = {
        a.id: c.sf6_leak_kg_per_year
        for a, c in zip(assets, conditions, strict=True)
        if c.sf6_leak_kg_per_year
    }
    if not leaks or prices.sf6_cost_per_kg is not None:
        return []
    text = (
        f"{some_of(leaks)}: {sum(leaks.values()):.3g} kg of SF6 leak in a year, and are in no cost. Set "
        "sf6_cost_per_kg under [cost]."
    )
    return [Note(Code.COST_UNPRICED, text)]
