"""Checking the pools of spares, and what a run must say about them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect
from gridrisk.fleet.asset import Asset
from gridrisk.grid.spare_pools import lead_times_h, pools_of

SEQUENTIAL_HAS_IT = 'Run, compare or appraise with method = "sequential"; a plan is always sampled.'
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_LIKE_LEAD_TIMES = 1.05  # longest over shortest; within it, their mean is used with no warning
_LIKE_FITTING_TIMES = 1.2  # the same; within it, sampling misses under 2 % of a pair's overlap


def check_pools(assets: Sequence[Asset], conditions: Sequence[Condition], stocks: Mapping[str, int]) -> None:
    """Raise `InputError` for pools without a stock or without assets, and for assets that cannot wait."""
    problems, named = [], set()
    for asset, condition in zip(assets, conditions, strict=True):
        if (pool := asset.equipment.spare_pool) is None:
            continue
        leads = lead_times_h(condition)
        if pool not in stocks and pool not in named:
            remedy = f'Add spares = {{ "{pool}" = 1 }} at the top of the study, with the number in stock'
            found = f"the spare pool {pool!r} has no stock (asset {asset.id!r})"
            problems.append(Problem(found, remedy, asset.file, asset.row, "spare_pool"))
        if asset.equipment.places():
            found = f"a common mode cannot draw on a spare pool (asset {asset.id!r})"
            remedy = "Leave it empty, and give the time until all members are back as repair_h"
            problems.append(Problem(found, remedy, asset.file, asset.row, "spare_pool"))
        if any(mode.name in leads and mode.stages[-1].effect == Effect.TRIP for mode in condition.modes):
            found = f"the spare is fitted before the fault is isolated (asset {asset.id!r})"
            problems.append(
                Problem(found, "Give a spare_h above switching_h", asset.file, asset.row, "spare_h")
            )
        named.add(pool)
    for name in (name for name in stocks if name not in named):
        remedy = suggest(name, sorted(named)) if named else "Name it in the fleet's column spare_pool"
        problems.append(Problem(f"spares has the pool {name!r}, but no asset draws on it", remedy))
    if problems:
        raise InputError(problems)


def with_mean_waits(conditions: Sequence[Condition], model: RiskModel) -> list[Condition]:
    """Return the conditions with each outage that takes a spare lengthened by its asset's mean wait for one."""
    outages, found = model.outages, list(conditions)
    for pool in pools_of(model.dependence):
        asset, fitting = outages.asset[pool.rows], outages.next[pool.rows]
        waiting = np.bincount(asset, outages.probability[pool.rows])
        per_h = np.bincount(asset, (outages.probability / outages.duration_h)[fitting])
        for position in np.flatnonzero(per_h).tolist():
            wait_h = float(waiting[position] / per_h[position])
            found[position] = _waiting(found[position], dict.fromkeys(lead_times_h(found[position]), wait_h))
    return found


def with_empty_pools(
    stocks: Mapping[str, int], assets: Sequence[Asset], conditions: Sequence[Condition]
) -> list[Condition]:
    """Return the conditions with the full lead time added to outages that need a spare from a pool with zero stock."""
    return [
        _waiting(condition, lead_times_h(condition))
        if stocks.get(asset.equipment.spare_pool or "") == 0
        else condition
        for asset, condition in zip(assets, conditions, strict=True)
    ]


def _waiting(condition: Condition, waits_h: Mapping[str, float]) -> Condition:
    """Return the condition with the last stage of each named failure mode lengthened by its wait."""
    modes = []
    for mode in condition.modes:
        *earlier, last = mode.stages
        last = replace(last, duration_h=last.duration_h + waits_h.get(mode.name, 0))
        modes.append(replace(mode, stages=(*earlier, last)))
    return replace(condition, modes=tuple(modes))


def spare_warnings(assets: Sequence[Asset], conditions: Sequence[Condition]) -> list[Note]:
    """Return the warnings on spares that never run out or are never taken, and on unlike lead times in one pool."""
    unlimited, idle, leads_h = [], [], dict[str, list[float]]()
    for asset, condition in zip(assets, conditions, strict=True):
        if (pool := asset.equipment.spare_pool) is not None:
            leads_h.setdefault(pool, []).extend(h for h in condition.lead_h if h)
            idle += [asset.id] * (bool(condition.modes) and not condition.lead_h)
        elif condition.lead_h and not asset.generic:
            unlimited.append(asset.id)
    notes = []
    if unlimited:
        text = (
            f"{some_of(unlimited)}: spares are taken never to run out, which understates the risk if few are kept. "
            "Name their store in the column spare_pool, and give its stock in the setting spares."
        )
        notes.append(Note(Code.SPARES_UNLIMITED, text))
    if idle:
        text = f"{some_of(idle)}: repair is no slower than spare_h, so no spare is taken from the pool."
        notes.append(Note(Code.ASSET_DATA, text))
    return notes + [
        Note(
            Code.ASSET_DATA,
            f"The assets of the spare pool {pool!r} have repair times from {min(hours):,.0f} to {max(hours):,.0f} h. "
            "A spare is replaced after their mean, weighted by the failure rates. Give each type its own pool.",
        )
        for pool, hours in leads_h.items()
        if hours and max(hours) > _LIKE_LEAD_TIMES * min(hours)
    ]


def unlike_fitting_warnings(model: RiskModel) -> list[Note]:
    """Return, for sampling, a warning on each pool whose spares take unlike times to fit."""
    fitting_h = {
        pool.name: model.outages.elapsed_h[pool.rows] for pool in pools_of(model.dependence) if pool.stock
    }
    return [
        Note(
            Code.NEEDS_SEQUENTIAL,
            f"The spares of the pool {name!r} take from {hours.min():,.0f} to {hours.max():,.0f} h to fit. "
            "Sampling leaves out that a slow fitting and a wait for the next spare overlap, which understates the "
            "risk of loads that have two such assets.",
            SEQUENTIAL_HAS_IT,
        )
        for name, hours in fitting_h.items()
        if hours.max() > _LIKE_FITTING_TIMES * hours.min()
    ]


def spare_assumptions(
    assets: Sequence[Asset], conditions: Sequence[Condition], model: RiskModel
) -> list[Note]:
    """Return notes on how often each spare pool is empty, and on what the results leave out about the waits."""
    pools = pools_of(model.dependence)
    texts = [
        f"The spare pool {pool.name!r} has {pool.stock} for {len(pool.members[0])} units, each replaced after "
        f"{pool.lead_h:,.0f} h. It is empty for {100 * pool.empty_probability:.2g} % of the time, and a unit that "
        f"fails then waits {pool.wait_h:,.0f} h on average."
        for pool in pools
    ]
    if pools:
        texts.append(
            "A wait for a spare is booked to the asset that waits, in its share, its savings and the N-1 list. An "
            "asset that fails less also shortens the others' waits, which only compare, plan and appraise count."
        )
        texts.append(
            "Sampling takes the fitting of spares to be independent of the queue for them. That overstates the waits "
            "slightly, by about 2 % at most where tried, and is in no error."
        )
    on_links = model.grid.links.rows_needing
    if pooled := [a.id for a in assets if a.equipment.spare_pool and (a.element, a.index) in on_links]:
        texts.append(
            f"{some_of(pooled)}: the figures of DC links add each one's mean wait for a spare, and take those waits to "
            "be independent. A plan's works are valued without the transfer that the waits lose."
        )
    if generic := [a.id for a, own in zip(assets, conditions, strict=True) if own.lead_h and a.generic]:
        texts.append(f"{some_of(generic)}: the generic figures take a spare to be always in stock.")
    return [Note(Code.METHOD, text) for text in texts]
