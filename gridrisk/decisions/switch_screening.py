"""Finding the switches that are worth valuing for remote control, from what is connected to what.

Until a crew comes, a fault keeps its zone between remote-controlled devices dead, and all that has no other path to an
infeed. That ignores ratings and overlapping faults, so it only proposes: every figure comes from the full model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import SECOND_US, count_work
from gridrisk.decisions.candidates import Candidates
from gridrisk.decisions.search import Search
from gridrisk.decisions.works import Terms
from gridrisk.equipment.modes import Effect
from gridrisk.grid.graph import components, cut_off_by_each
from gridrisk.grid.protection import place_of
from gridrisk.grid.stages import FaultSequencer
from gridrisk.grid.zones import Reach, passes
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.option import PricedEdits
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.preparation.over_time import grid_changes
from gridrisk.simulation.engine.execution import Execution

# These trade the chance of missing a good switch against time. Unless a run is named, they are chosen by judgement.
_VALUED = 20  # switches at least; each one more costs about five variants of the study
_SEARCH_S = 5  # of work for each proposal; mv_oberrhein gains nothing from more
_STRETCHES = 4  # of the horizon, if the grid changes; each is rated apart
_SET_US, _SECTION_US = 100, 0.1  # prices for `core.work`: of rating one set, and for each section
_SMALLER_BUDGETS = (0.5, 0.25)  # of the whole, where other options compete for the money


class Screened(NamedTuple):
    """The options that are left to value, and those of them, by number, that the screening would choose.

    It `has_searched` if it chose among many switches and nothing else, so that only nearby sets are worth simulating.
    """

    options: list[PricedEdits]
    proposed: frozenset[int]
    has_searched: bool = False


class _WaitingForCrews:
    """The yearly risk between remote switching and the crew's arrival, for any set of further remote switches."""

    def __init__(self, today: Prepared, switches: Sequence[int]) -> None:
        grid, settings, prices = today.model.grid, today.inputs.study.grid, today.model.prices
        self._devices = devices = today.protection.zones.devices
        found = (devices.at(("switch", index, None)) for index in switches)
        self._device = np.array([len(devices) if device is None else device for device in found])
        self.is_tie = ~np.append(devices.closed, True)[self._device]
        sections, demands = today.protection.zones.label.shape[1], grid.demands
        mean_mw = demands.p_mw * grid.series[grid.time.mean_row, demands.series] * ~demands.is_loss
        worth = mean_mw * (1.0 if prices is None else prices.first_hour_per_mwh())
        self._worth, self._waiting_h = np.bincount(demands.node, worth, sections), np.zeros(sections)
        sequencer = FaultSequencer(today.protection, settings)
        for asset, condition in zip(today.fleet.assets, today.fleet.conditions, strict=True):
            trips = [mode for mode in condition.modes if mode.stages[0].effect == Effect.TRIP]
            if trips and (faulted := sequencer.faulted_sections([place_of(asset)])):
                self._waiting_h[min(faulted)] += condition.units * sum(
                    mode.rate_per_year * max(mode.stages[0].duration_h - settings.remote_switching_h, 0)
                    for mode in trips
                )

    def risk(self, choice: Ints) -> float:
        """Return the yearly MWh, or its cost, lost while waiting for crews, if the switches with a 1 become remote."""
        devices, grid = self._devices, self._devices.grid
        is_new = np.bincount(self._device, choice, len(devices) + 1)[:-1] > 0
        zone = components(len(self._worth), *devices.sections[passes(devices, Reach.REMOTE) & ~is_new].T)
        sides = zone[devices.sections[devices.closed | ~devices.open_by_hand | is_new]]
        worth = np.bincount(zone, self._worth).astype(float)
        has_infeed = np.bincount(zone[grid.sources.node[grid.is_infeed]], minlength=len(worth)) > 0
        count_work(_SET_US + _SECTION_US * len(zone))
        first, second = sides[sides[:, 0] != sides[:, 1]].T
        cut_off = cut_off_by_each(first, second, has_infeed, worth)
        return float(np.sum(np.bincount(zone, self._waiting_h) * cut_off))


def _stretches(inputs: Inputs, today: Prepared, terms: Terms) -> Iterator[tuple[float, Prepared]]:
    """Yield the discounted years of each part of the horizon, with the study in it. A steady grid has one part."""
    if not grid_changes(inputs):
        yield float(terms.discount(terms.middles).sum()), today
        return
    for middles in np.array_split(terms.middles, min(_STRETCHES, terms.horizon_years)):
        yield float(terms.discount(middles).sum()), prepare(inputs, float(middles[len(middles) // 2]))


def screened(
    inputs: Inputs, today: Prepared, options: Sequence[PricedEdits], terms: Terms, execution: Execution
) -> Screened:
    """Return the options without those remote switches that promise least, if there are many."""
    numbers = np.array([n for n, option in enumerate(options) if option.remote_switch is not None], np.int64)
    if not len(numbers):
        return Screened(list(options), frozenset())
    switches, costs = (
        [options[n].remote_switch or 0 for n in numbers],
        np.array([options[n].cost for n in numbers]),
    )
    waiting = [(years, _WaitingForCrews(each, switches)) for years, each in _stretches(inputs, today, terms)]
    is_tie = np.any([each.is_tie for _, each in waiting], axis=0)

    def risk(choice: Ints) -> float:
        lost = sum(years * each.risk(choice) for years, each in waiting)
        return lost + terms.seeks_value * float(np.sum(costs * choice))

    @cache
    def gains_beside(chosen: tuple[int, ...]) -> Floats:
        choice = np.bincount(chosen, minlength=len(costs))
        flipped = [risk(choice ^ (np.arange(len(costs)) == n)) for n in range(len(costs))]
        return np.array([0 * costs, (risk(choice) - np.array(flipped)) * (1 - 2 * choice)])

    def gains(choice: Ints) -> Floats:
        return gains_beside(tuple(np.flatnonzero(choice).tolist()))

    def proposal(candidates: Candidates) -> Ints:
        allowance = execution.allowance("screening switches", _SEARCH_S * SECOND_US, 0.3)
        search = Search(candidates, risk, gains, allowance, has_bound=False)
        # A tie and the switch that makes it of use are each worth nothing alone.
        return search.best([candidates.nothing, search.rounded(1 * (is_tie & candidates.open[1]))])

    every = Candidates.of_costs(costs, terms.budgets)
    best = proposal(every)
    promise = best.copy()
    if len(numbers) > _VALUED:
        # Ratings may keep a tie from taking its load.
        promise |= proposal(replace(every, allowed=every.allowed & ~is_tie))
        for part in _SMALLER_BUDGETS if terms.has_budget and len(options) > len(numbers) else ():
            promise |= proposal(replace(every, budgets=terms.budgets * part))
    order = np.lexsort((-gains(0 * best)[1], -gains(best)[1], ~is_tie, -promise))
    left_out = set(numbers[order[max(_VALUED, promise.sum()) :]].tolist())
    kept = [n for n in range(len(options)) if n not in left_out]
    proposed = frozenset(map(kept.index, numbers[best > 0].tolist()))
    return Screened([options[n] for n in kept], proposed, bool(left_out) and len(numbers) == len(options))
