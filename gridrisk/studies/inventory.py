"""A summary of a study's files as they were read, which a planner can check against what they know of the grid."""

from collections import Counter

import numpy as np

from gridrisk.fleet.places import ELEMENTS
from gridrisk.fleet.reference_units import is_unit
from gridrisk.preparation.model import Prepared


def inventory(prepared: Prepared) -> dict[str, str]:
    """Return a line each on the network, load, capacity, switches, assets and what never fails, by heading."""
    inputs, grid = prepared.inputs, prepared.model.grid
    kinds = Counter(asset.equipment.kind + " (generic rate)" * asset.generic for asset in inputs.assets)
    hours = f"{inputs.profiles.hours:,} hours" if inputs.profiles and grid.time.is_hourly else "constant"
    hours += ", at the highest level of its uncertainty" * bool(inputs.study.load.uncertainty_percent)
    branches, switches = grid.branches.table[grid.branches.table != "switch"], grid.switches
    breakers = np.sum(switches.interrupts & ~switches.is_fuse)
    return {
        "Network": f"{len(inputs.net.bus):,} buses, {len(branches):,} branches, {len(grid.links):,} DC links",
        "Load": f"{grid.total_demand_mw.max():,.5g} MW at the peak, {hours}",
        "Capacity": _capacity(prepared),
        "Switches": (
            f"{breakers:,} breakers, {switches.is_fuse.sum():,} fuses, {np.sum(~switches.interrupts):,} others; "
            f"{np.sum(~switches.closed):,} are open"
        ),
        "Assets": _listed(kinds),
        "Never fail": _listed(_never_failing(prepared)),
    }


def _listed(counts: Counter[str]) -> str:
    """Return counts as text, the largest first, such as "3 line, 1 trafo"."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common() if count) or "none"


def _capacity(prepared: Prepared) -> str:
    """Return the MW and the number of the units, infeeds and undispatched sources, in words."""
    sources, units = prepared.model.grid.sources, is_unit(prepared.inputs.net)
    is_infeed = (sources.table == "ext_grid") & ~np.isin(sources.index, units.index[units])
    for table in ("gen", "sgen"):  # CGMES puts infeeds there that hold no voltage
        own = prepared.inputs.net[table].reindex(columns=["is_unit"])
        is_infeed |= (sources.table == table) & np.isin(sources.index, own.index[own.is_unit.isin([False])])
    is_infeed &= sources.is_dispatched
    groups = {
        "units": sources.is_dispatched & ~is_infeed,
        "infeeds": is_infeed,
        "sources that are not dispatched": ~sources.is_dispatched,
    }
    sizes_mw = {name: sources.capacity_mw[chosen] for name, chosen in groups.items() if chosen.any()}
    parts = [
        f"{f'{mw.sum():,.5g} MW' if np.isfinite(mw.sum()) else 'unlimited'} in {len(mw):,} {name}"
        for name, mw in sizes_mw.items()
    ]
    return ", ".join(parts) or "none"


def _never_failing(prepared: Prepared) -> Counter[str]:
    """Return the number of elements in service that have no failure rate, by table."""
    inputs = prepared.inputs
    failing = {
        (asset.element, asset.index)
        for asset, condition in zip(inputs.assets, inputs.conditions, strict=True)
        if any(mode.rate_per_year for mode in condition.modes)
    }
    counts: Counter[str] = Counter()
    for name in (name for name in ELEMENTS if name in inputs.net):
        table = inputs.net[name]
        rows = table.index[table.in_service.astype(bool)] if "in_service" in table else table.index
        counts[name] = sum((name, index) not in failing for index in rows.tolist())
    return counts
