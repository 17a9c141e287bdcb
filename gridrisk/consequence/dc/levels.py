"""The stores' state of charge, and their offers for the next step. Batteries, budgets and reservoirs are all stores
here.

A store's *time to go* is how long it would last at full power. The order of discharge is by tier, and within a tier
by falling time to go; the order of charging is by rising time to go. Stores that meet in it go on together.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.bundles import Bundle
from gridrisk.core.compiled import kernel

NEGLIGIBLE = 1e-9  # less than this, in MW, MWh or hours, is rounding
DAY_H = 24
_SAME_H = 1e-6  # times to go that differ by less are equal
_ROUNDING_MW = 1e-7  # a smaller output is rounding
# The tiers, as costs beside 1 for a MW shed: energy that would be lost anyway; stores that are refilled within a day;
# those that are not; and units with limited hours. Rank adds up to as much again. Only the first pays for charging.
# Tiers must lie far enough apart to keep their order, and far below the cost of shedding. Chosen by judgement.
_SURPLUS, _REFILLED, _SCARCE, _CALLED = 1e-5, 1e-3, 4e-3, 16e-3
CHARGE_VALUE = 3e-5  # of a MW of charging: above the first tier, and below the second


@dataclass(frozen=True, eq=False)
class Calendar(Bundle):
    """One weather year. The `row` of the grid's series is by hour, and the others by hour and store.

    Attributes:
        fresh_mwh: What it holds if it begins afresh in this hour; else not a number.
        left_h: From the start of this hour until what it holds lapses.
        surplus_above_mwh: What it holds beyond this is on course to spill or lapse.
    """

    row: Ints
    inflow_mw: Floats
    fresh_mwh: Floats
    left_h: Floats
    surplus_above_mwh: Floats


@dataclass(frozen=True, eq=False)
class Levels(Bundle):
    """The ratings of each store, as in `Stores`, and from `up` on its present state.

    Attributes:
        is_modular: Whether a part that fails takes its energy with it, as in a battery and unlike at a dam.
        call_order: Decides between units with limited hours, since each one that is called uses its hours.
        up: The part that is available.
        stored_mwh: The energy held. If modular, that of the available part, scaled up to the whole store.
        down_mwh: The same for the part that has failed.
        owed_mwh: The further energy that it would have given in the present shortage, if in service and connected.
    """

    discharge_mw: Floats
    charge_mw: Floats
    energy_mwh: Floats
    efficiency: Floats
    call_h: Floats
    is_modular: Bools
    call_order: Floats
    up: Floats
    stored_mwh: Floats
    down_mwh: Floats
    hours_left: Floats
    owed_mwh: Floats


@dataclass(frozen=True, eq=False)
class Offers(Bundle):
    """The offers of each store for one step, and at last its output.

    Attributes:
        island: The one that it is in; -1 if that is dead.
        power_mw: Its limit, less what has failed.
        free_mw: What it gives like any generator, since that draws nothing that could be used later.
        stored_mw: What it gives besides, at this `cost`.
        charge_mw: What it takes, for this `value`. Equal ones take the same fraction of their `charge_size_mw`.
        output_mw: What it gives of `stored_mw`, less what it takes.
    """

    island: Ints
    power_mw: Floats
    inflow_mw: Floats
    to_go_h: Floats
    tier: Floats
    free_mw: Floats
    stored_mw: Floats
    cost: Floats
    charge_mw: Floats
    value: Floats
    charge_size_mw: Floats
    output_mw: Floats


@kernel
def set_available(s: Levels, store: int, up: float) -> None:
    """Set a store's available fraction to `up`. A battery's failed part keeps its charge until it returns."""
    before = s.up[store]
    if s.is_modular[store] and up < before:
        s.down_mwh[store] += (s.stored_mwh[store] - s.down_mwh[store]) * (before - up) / (1 - up)
    elif s.is_modular[store] and up > before:
        s.stored_mwh[store] += (s.down_mwh[store] - s.stored_mwh[store]) * (up - before) / up
    s.up[store] = up


@kernel
def begin_hour(s: Levels, calendar: Calendar, hour: int) -> None:
    """Reset the energy and the running hours of the stores whose day, week, month or year begins in this hour."""
    for store in range(len(s.up)):
        if not np.isnan(calendar.fresh_mwh[hour, store]):
            s.stored_mwh[store] = s.down_mwh[store] = calendar.fresh_mwh[hour, store]
            s.hours_left[store], s.owed_mwh[store] = s.call_h[store], 0.0


@kernel
def wants_charge(s: Levels, store: int) -> bool:
    """Return whether the store can take energy now."""
    return s.charge_mw[store] * s.up[store] > 0 and s.energy_mwh[store] - s.stored_mwh[store] > NEGLIGIBLE


@kernel
def cannot_run_out(s: Levels, store: int, left_h: float) -> bool:
    """Return whether the store could run at full power until what it holds lapses."""
    return s.stored_mwh[store] >= s.discharge_mw[store] * left_h and s.hours_left[store] >= left_h


@kernel
def make_offers(s: Levels, calendar: Calendar, hour: int, past_h: float, o: Offers) -> None:
    """Fill in the offers `o` at `past_h` hours into this hour. Their `power_mw` and `inflow_mw` must be set already."""
    longest_battery_h, widest = 0.0, 0.0
    for store in range(len(s.up)):
        power_mw, stored_mwh = o.power_mw[store], s.stored_mwh[store]
        left_h, has_hours = calendar.left_h[hour, store] - past_h, s.hours_left[store] > NEGLIGIBLE
        most_mw = has_hours * (power_mw if stored_mwh > NEGLIGIBLE else min(power_mw, o.inflow_mw[store]))
        spilled_mw = o.inflow_mw[store] * (s.energy_mwh[store] - stored_mwh <= NEGLIGIBLE)
        is_called = s.call_h[store] < np.inf
        o.free_mw[store] = (
            most_mw if cannot_run_out(s, store, left_h) else min(spilled_mw * (not is_called), most_mw)
        )
        o.stored_mw[store] = most_mw - o.free_mw[store]
        o.to_go_h[store] = stored_mwh / max(
            s.discharge_mw[store] if s.is_modular[store] else power_mw, NEGLIGIBLE
        )
        if is_called:
            o.tier[store] = _CALLED
            o.to_go_h[store] = min(o.to_go_h[store], s.hours_left[store]) + 2 * _SAME_H * s.call_order[store]
        elif s.charge_mw[store] > 0:
            o.tier[store] = _REFILLED
            longest_battery_h = max(longest_battery_h, o.to_go_h[store] * (power_mw > 0))
        elif left_h <= 1:
            o.tier[store], o.to_go_h[store] = _SURPLUS, np.inf
        elif stored_mwh > calendar.surplus_above_mwh[hour, store]:
            o.tier[store] = _SURPLUS
        else:
            o.tier[store] = _REFILLED if left_h <= DAY_H else _SCARCE
        o.charge_mw[store] = s.charge_mw[store] * s.up[store] * wants_charge(s, store)
        o.charge_size_mw[store] = s.discharge_mw[store] * s.up[store] / s.efficiency[store]
        widest = max(widest, o.charge_mw[store] / max(o.charge_size_mw[store], NEGLIGIBLE))
    for store in range(len(s.up)):
        # A surplus that would not outlast the batteries is kept in line with them, or the peak would lack its power.
        if o.tier[store] == _SURPLUS and o.to_go_h[store] <= longest_battery_h + _SAME_H:
            o.tier[store] = _REFILLED
        rank = 1.0
        for other in range(len(s.up)):
            rank += (o.to_go_h[other] > o.to_go_h[store] + _SAME_H) / len(s.up)
        o.cost[store], o.value[store] = o.tier[store] * rank, CHARGE_VALUE * rank
        o.charge_size_mw[store] *= widest


@kernel
def is_drawn_on(o: Offers) -> bool:
    """Return whether any store is discharging stored energy."""
    found = False
    for output_mw in o.output_mw:
        found |= output_mw > _ROUNDING_MW
    return found


@kernel
def use_called_in_full(s: Levels, o: Offers) -> bool:
    """Lower the cost of each unit with limited hours that runs at part load, and return whether there was one.

    Its hours are used up at any output, so it should run in full and spare the other stores.
    """
    found = False
    for store in range(len(s.up)):
        has_energy = s.stored_mwh[store] >= s.discharge_mw[store] * s.hours_left[store]
        runs_in_part = _ROUNDING_MW < o.output_mw[store] < o.stored_mw[store] - _ROUNDING_MW
        if o.cost[store] >= _CALLED and has_energy and runs_in_part:
            o.cost[store], found = _REFILLED / 2, True
    return found


@kernel
def _gain_mw(s: Levels, o: Offers, store: int) -> float:
    """Return how fast `stored_mwh` grows. An inflow that is offered free does not add to it."""
    output_mw = o.output_mw[store]
    gain_mw = o.inflow_mw[store] * (o.free_mw[store] == 0 or o.stored_mw[store] == 0)
    gain_mw -= output_mw * (s.efficiency[store] if output_mw < 0 else 1.0)
    if abs(gain_mw) < _ROUNDING_MW:
        return 0.0
    return gain_mw / s.up[store] if s.is_modular[store] else gain_mw


@kernel
def until_limit_h(s: Levels, o: Offers) -> float:
    """Return how long the outputs can be held before a store is full or empty, or has used its hours."""
    lasts_h = np.inf
    for store in range(len(s.up)):
        gain_mw = _gain_mw(s, o, store)
        room_mwh = s.energy_mwh[store] - s.stored_mwh[store] if gain_mw > 0 else s.stored_mwh[store]
        if gain_mw != 0 and room_mwh > NEGLIGIBLE:
            lasts_h = min(lasts_h, room_mwh / abs(gain_mw))
        if o.output_mw[store] > _ROUNDING_MW:
            lasts_h = min(lasts_h, s.hours_left[store])
    return max(lasts_h, NEGLIGIBLE)


@kernel
def until_meeting_h(s: Levels, o: Offers) -> float:
    """Return how long the outputs can be held before two stores change places in the order."""
    lasts_h = np.inf
    for store in range(len(s.up)):
        for other in range(len(s.up) if o.output_mw[store] != 0 and o.tier[store] != _CALLED else 0):
            gap_h = o.to_go_h[store] - o.to_go_h[other]
            are_rivals = o.tier[other] != _CALLED and (o.tier[other] == _SCARCE) == (o.tier[store] == _SCARCE)
            if are_rivals and o.power_mw[other] > 0 and _SAME_H < abs(gap_h) < np.inf:
                closing = _drift(s, o, other) - _drift(s, o, store)
                lasts_h = min(lasts_h, gap_h / closing) if gap_h * closing > 0 else lasts_h
    return lasts_h


@kernel
def _drift(s: Levels, o: Offers, store: int) -> float:
    """Return the change in the store's time to go, in hours per hour."""
    return _gain_mw(s, o, store) / (s.discharge_mw[store] if s.is_modular[store] else o.power_mw[store])


@kernel
def advance(s: Levels, o: Offers, step_h: float) -> None:
    """Update the state of charge and the hours left, after `step_h` hours at these outputs."""
    for store in range(len(s.up)):
        stored_mwh = s.stored_mwh[store] + _gain_mw(s, o, store) * step_h
        s.stored_mwh[store] = min(max(stored_mwh, 0.0), s.energy_mwh[store])
        s.hours_left[store] -= step_h * (o.output_mw[store] > _ROUNDING_MW)
