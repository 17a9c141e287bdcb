"""States with far more down than is likely, made to show where load can be lost."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gridrisk.arrays import Bools, Floats, Ints
from gridrisk.consequence.states import compacted, looked_up, padded, stacked_states, state_keys
from gridrisk.grid.model import CONSTANT
from gridrisk.grid.outages import UP
from gridrisk.simulation.cuts.cut_sets import CutSampler, drawn_within
from gridrisk.simulation.cuts.effects import Effects
from gridrisk.simulation.cuts.islands import Islands, islands_of
from gridrisk.simulation.interruptions import with_data

_ENTRIES_AT_ONCE = 1_000_000
_CACHED_ORDERS_ENTRIES = 20_000_000
_MOST_BORDER = 12  # outages round an island; a pocket with more is left to the scattered probes
_LEAST_PROMISE = 1e-4  # of the known risk of the system, a load or an effect: less is not worth a probe
_MOST_MORE_UNITS = 30  # down in one probe, beyond those that usually are
_RATING_USABLE = 0.6  # parallel branches share unequally, so a border may bind at this part of its ratings
_HARD_HOURS = 3  # kept for each node and each series
_SPREAD_HOURS = 200


@dataclass(frozen=True)
class Known:
    """The probability of a loss, by demand and by effect, and the mean load lost, through the cuts known so far."""

    by_demand: Floats
    by_effect: Floats
    lost_mw: float


class Probes:
    """Each method returns states and their hours. `pair_passes` is how often an average pair has been tried."""

    def __init__(self, effects: Effects, rng: np.random.Generator) -> None:
        self._effects, self._grid, self._outages, self._rng = effects, effects.grid, effects.outages, rng
        grid, outages = self._grid, self._outages
        # A slot is a process's network outages, or its unit outages: a probe takes one of them.
        _, first, self._slot = np.unique(2 * outages.process + effects.is_unit, True, True)
        self._weight = np.sqrt(outages.probability)
        self._slot_is_unit, self._slot_node = effects.is_unit[first], effects.node[first]
        self._slot_probability = np.bincount(self._slot, outages.probability)
        size_mw = np.zeros(len(grid.intact))
        size_mw[grid.first_source : grid.first_link] = grid.sources.capacity_mw
        size_mw[grid.first_link : grid.first_demand] = np.maximum(
            grid.links.forward_mw, grid.links.backward_mw
        )
        self._slot_mw = (effects.supply_lost @ size_mw.clip(0, grid.total_demand_mw.max()))[first]
        self._order = lru_cache(_CACHED_ORDERS_ENTRIES // len(grid.nodes) + 1)(self._nearest_first)
        self._tried = np.zeros(0, np.uint64)
        self.pair_passes = 0.0 if np.sum(~self._slot_is_unit) > 1 else np.inf

    def singles(self, most: int) -> tuple[Ints, Ints]:
        """The intact state in hard hours; and each effect alone, the likeliest first, at the peak and at its own."""
        effects, grid = self._effects, self._grid
        hard = self._hours[:: len(self._hours) * 8 // most + 1]
        chosen = np.argsort(-effects.probability, kind="stable")[: most // (1 + (grid.hours > 1))]
        outage = drawn_within(self._rng, effects.of_outage, self._weight, chosen)
        states, hours = [np.full(len(hard), UP), outage], [hard, np.full(len(outage), grid.peak_hour)]
        if grid.hours > 1:
            at_node = sparse.eye_array(len(grid.nodes), format="csr")[effects.node[outage]]
            states, hours = [*states, outage], [*hours, self._hard_hours(at_node)]
        return np.concatenate(states).astype(np.int32)[:, None], np.concatenate(hours)

    def scattered(self, count: int, most_down: int) -> tuple[Ints, Ints]:
        """Outages at random in a region of any size. Those all over the grid are a group test of its pairs."""
        rng, nodes = self._rng, len(self._grid.nodes)
        everywhere = rng.random(count) < 0.5
        size = np.where(everywhere, nodes, self._log_uniform(1, nodes + 1, count))
        down = np.where(everywhere, rng.uniform(1, most_down, count), self._log_uniform(1, most_down, count))
        # Many units down would leave the whole system short, and hide what the network outages do.
        states, hours = self._in_regions(
            rng.integers(nodes, size=count), size, down, np.where(everywhere, 0.15, 0.7)
        )
        network = np.sum(~looked_up(self._effects.is_unit, states[everywhere], True), axis=1)
        slots = np.sum(~self._slot_is_unit)
        self.pair_passes += float(np.sum(network * (network - 1)) / max(slots * (slots - 1), 1))
        return states, hours

    def near_cuts(self, sampler: CutSampler, count: int, most_down: int) -> tuple[Ints, Ints]:
        """States of known cuts, with an effect left out or others added, at their own hard hours."""
        rng, model, nodes = self._rng, sampler.model, len(self._grid.nodes)
        chance = np.sqrt(sampler.chance)
        drawn = np.repeat(np.arange(len(chance)), rng.multinomial(count, chance / chance.sum()))
        units, forced, hours = model.draw(rng, drawn, np.full((count, 1), UP, np.int32))
        hours = np.where(rng.random(count) < 0.5, model.hardest_hour[drawn], hours)
        member = np.argmax(rng.random(forced.shape) + (forced >= 0), axis=1)
        split = model.cuts.split
        load = split.indices[split.indptr[drawn] + rng.integers(np.diff(split.indptr)[drawn])]
        outage = forced[np.arange(count), member]
        at_outage = (outage >= 0) & (rng.random(count) < 0.5)
        centre = np.where(at_outage, self._effects.node[outage], self._grid.demands.node[load])
        forced[np.arange(count), member] = np.where(rng.random(count) < 0.5, UP, outage)
        size = self._log_uniform(1, nodes + 1, count) ** rng.choice([0.5, 1], count)
        more, _ = self._in_regions(centre, size, self._log_uniform(1, most_down, count), np.full(count, 0.3))
        mixed = rng.permutation(count)
        return self._possible(np.hstack([forced, units, more]))[mixed], hours[mixed]

    def borders(self, percolations: int, count: int, known: Known) -> tuple[Ints, Ints]:
        """The borders of islands, the most promising first; with some of the island's own units down."""
        grid, rng = self._grid, self._rng
        at_once = max(_ENTRIES_AT_ONCE // (grid.size + len(self._outages)), 1)
        parts = [
            self._borders(min(at_once, percolations - n), known) for n in range(0, percolations, at_once)
        ]
        states = stacked_states([part[0] for part in parts])
        hours, promise = (np.concatenate([part[column] for part in parts]) for column in (1, 2))
        keys, first = np.unique(state_keys(states, hours), return_index=True)
        first = first[~np.isin(keys, self._tried)]
        first = first[np.argsort(-promise[first] * rng.lognormal(0, 1, len(first)), kind="stable")[:count]]
        self._tried = np.append(self._tried, state_keys(states[first], hours[first]))
        return states[first], hours[first]

    def _borders(self, percolations: int, known: Known) -> tuple[Ints, Ints, Floats]:
        grid, rng, effects = self._grid, self._rng, self._effects
        down = (
            rng.random((percolations, len(self._slot_node)))
            < self._log_uniform(0.04, 0.7, percolations)[:, None]
        )
        states = self._states(down & ~self._slot_is_unit)
        islands = islands_of(effects, states, rng.random(percolations) < 0.7, self._peak_mw)
        load_mw = islands.nodes @ self._peak_mw
        capacity_mw = islands.nodes @ np.bincount(
            grid.sources.node, grid.sources.capacity_mw.clip(0, self._peak_mw.sum()), len(grid.nodes)
        )
        stake_mw = np.maximum(
            load_mw + islands.beyond_mw, np.minimum(capacity_mw, self._peak_mw.sum()) - load_mw
        )
        order = np.diff(islands.border.indptr)
        rows = np.flatnonzero((order > 0) & (order <= _MOST_BORDER) & (stake_mw > 0))
        # The part of the border that must go before the rest may bind.
        spare = np.floor(stake_mw[rows] / np.maximum(_RATING_USABLE * islands.least_rating_mw[rows], 1e-9))
        needed = np.maximum(islands.branches[rows] - spare, 1) / islands.branches[rows]
        promise = self._promise(islands, rows, needed, stake_mw[rows], known)
        promising = promise > _LEAST_PROMISE
        rows, needed, promise = rows[promising], needed[promising], promise[promising]

        border, nodes = islands.border[rows], islands.nodes[rows]
        outages = padded(np.diff(border.indptr), border.indices)
        kept = np.where(rng.random(len(rows)) < 0.5, 1, rng.uniform(needed, 1))
        outages[rng.random(outages.shape) > kept[:, None]] = UP
        slots = np.flatnonzero(self._slot_is_unit)
        own = sparse.csr_array(nodes[:, self._slot_node[slots]])
        fraction = rng.choice([0.0, 0.4, 1.0], len(rows)) * np.minimum(
            _MOST_MORE_UNITS / np.maximum(np.diff(own.indptr), 1), 1
        )
        own.data = 1.0 * (rng.random(own.nnz) < np.repeat(fraction, np.diff(own.indptr)))
        own.eliminate_zeros()
        units = padded(np.diff(own.indptr), drawn_within(rng, self._slot, self._weight, slots[own.indices]))
        feeds_others = (capacity_mw[rows] > load_mw[rows]) & (fraction == 0) | (load_mw[rows] == 0)
        hours = np.where(feeds_others, grid.peak_hour, self._hard_hours(nodes, exactly=True))
        return self._possible(np.hstack([outages, units])), hours, promise

    def _promise(
        self, islands: Islands, rows: Ints, needed: Floats, stake_mw: Floats, known: Known
    ) -> Floats:
        """An optimistic risk, as a part of what is known: for the system, or the load or effect with the least."""
        effects, grid, border = self._effects, self._grid, islands.border[rows]
        probability = np.exp(needed * (border @ np.log(effects.probability[effects.of_outage])))
        promise = (
            probability * stake_mw / max(known.lost_mw, np.max(probability * stake_mw, initial=0) * 1e-2)
        )
        by_node = np.full(len(grid.nodes), np.inf)
        np.minimum.at(by_node, grid.demands.node, np.where(grid.demands.is_loss, np.inf, known.by_demand))
        for members, least in ((islands.nodes[rows], by_node), (border, known.by_effect[effects.of_outage])):
            of_entry, best = np.repeat(probability, np.diff(members.indptr)), np.zeros(len(least))
            np.maximum.at(best, members.indices, of_entry)
            least = np.where(least > 0, least, best)[members.indices]
            if len(rows):
                promise = np.maximum(
                    promise, with_data(members, of_entry / least).max(axis=1).toarray().ravel()
                )
        return promise

    def _in_regions(self, centre: Ints, size: Floats, down: Floats, unit_stress: Floats) -> tuple[Ints, Ints]:
        """About `down` network outages among the `size` nodes nearest each centre, and with the probability
        `unit_stress` many of the units there."""
        at_once = max(_ENTRIES_AT_ONCE // (len(self._grid.nodes) + len(self._slot_node)), 1)
        parts = [
            self._in_some_regions(*(values[n : n + at_once] for values in (centre, size, down, unit_stress)))
            for n in range(0, len(centre), at_once)
        ]
        return stacked_states([states for states, _ in parts]), np.concatenate([hours for _, hours in parts])

    def _in_some_regions(
        self, centre: Ints, size: Floats, down: Floats, unit_stress: Floats
    ) -> tuple[Ints, Ints]:
        rng, count, nodes = self._rng, len(centre), len(self._grid.nodes)
        inside = np.ones((count, nodes), dtype=bool)
        for row in np.flatnonzero(size < nodes):
            inside[row] = self._order(int(centre[row])) < int(size[row])
        slots = inside[:, self._slot_node]
        network, units = slots & ~self._slot_is_unit, slots & self._slot_is_unit
        chance = network * np.minimum(down / np.maximum(network.sum(axis=1), 1), 0.6)[:, None]
        size_mw = units * self._slot_mw
        by_size = (size_mw / np.maximum(size_mw.max(axis=1, initial=0), 1e-9)[:, None]) ** rng.integers(
            2, size=(count, 1)
        )
        stress = (
            units
            * by_size
            * (self._log_uniform(0.1, 1.3, count) * (rng.random(count) < unit_stress))[:, None]
        )
        stress *= np.minimum(_MOST_MORE_UNITS / np.maximum(stress.sum(axis=1), 1), 1)[:, None]
        usual = units * self._slot_probability * rng.uniform(0, 2, (count, 1))
        states = self._states(rng.random(slots.shape) < chance + stress + usual)
        return self._possible(states), self._hard_hours(inside)

    def _states(self, slots_down: Bools) -> Ints:
        outages = drawn_within(self._rng, self._slot, self._weight, np.nonzero(slots_down)[1])
        return padded(slots_down.sum(axis=1), outages)

    def _possible(self, states: Ints) -> Ints:
        """With only the first outage of each process."""
        row, column = np.nonzero(states >= 0)
        keys = row * self._outages.processes + self._outages.process[states[row, column]]
        first = np.unique(keys, return_index=True)[1]
        return compacted(
            padded(np.bincount(row[first], minlength=len(states)), states[row[first], column[first]])
        )

    def _log_uniform(self, low: float, high: float, count: int) -> Floats:
        return np.exp(self._rng.uniform(np.log(low), np.log(high), count))

    @cached_property
    def _graph(self) -> sparse.csr_array:
        grid = self._grid
        start = np.append(grid.branches.from_node, grid.links.from_node)
        end = np.append(grid.branches.to_node, grid.links.to_node)
        ends = np.append(start, end), np.append(end, start)
        return sparse.csr_array((np.ones(2 * len(start)), ends), shape=(len(grid.nodes),) * 2)

    def _nearest_first(self, centre: int) -> Ints:
        """Each node's place in the order of distance from the centre."""
        order = breadth_first_order(self._graph, centre, return_predecessors=False)
        place = np.full(len(self._grid.nodes), len(self._grid.nodes), np.int32)
        place[order] = np.arange(len(order))
        return place

    @cached_property
    def _peak_mw(self) -> Floats:
        """By node."""
        return np.bincount(self._grid.demands.node, self._grid.peak_demand_mw, len(self._grid.nodes))

    @cached_property
    def _net_load_mw(self) -> sparse.csr_array:
        """By node and series: load less variable generation."""
        grid, demands, sources = self._grid, self._grid.demands, self._grid.sources
        varies = (sources.series != CONSTANT) & np.isfinite(sources.capacity_mw)
        places = (
            np.append(demands.node, sources.node[varies]),
            np.append(demands.series, sources.series[varies]),
        )
        shape = len(grid.nodes), grid.series.shape[1]
        return sparse.csr_array((np.append(demands.p_mw, -sources.capacity_mw[varies]), places), shape=shape)

    @cached_property
    def _hours(self) -> Ints:
        """The hours that are hard for some node or for the system, and some of every other kind."""
        grid = self._grid
        by_stress = np.argsort(-grid.stress_mw, kind="stable")
        if grid.follows_one_factor:
            return np.unique(by_stress[[0, -1]])
        series = np.ascontiguousarray(grid.series[:-1].T)
        spread = by_stress[(np.linspace(0, 1, _SPREAD_HOURS) ** 3 * (grid.hours - 1)).astype(np.int64)]
        found, varying = [spread], np.flatnonzero(np.diff(self._net_load_mw.indptr))
        for first in range(0, len(varying), 100):
            net_mw = self._net_load_mw[varying[first : first + 100]] @ series
            found.append(np.argpartition(-net_mw, min(_HARD_HOURS, grid.hours - 1))[:, :_HARD_HOURS].ravel())
        return np.unique(np.concatenate(found))

    def _hard_hours(self, regions: sparse.csr_array | Bools, exactly: bool = False) -> Ints:
        """For each set of nodes, the hour in which its net load is highest, or else nearly so."""
        if self._grid.hours == 1:
            return np.zeros(regions.shape[0], np.int64)
        by_series, levels = (
            sparse.csr_array(regions @ self._net_load_mw),
            self._grid.series[self._hours].T.copy(),
        )
        found, at_once = [np.zeros(0, np.int64)], max(_ENTRIES_AT_ONCE // len(self._hours), 1)
        for first in range(0, by_series.shape[0], at_once):
            net_mw = by_series[first : first + at_once] @ levels
            net_mw += 1e-9 * self._grid.stress_mw[self._hours]  # settles ties, as where a region has no load
            if not exactly:
                spread = np.ptp(net_mw, axis=1, keepdims=True) * self._rng.choice([0, 0.2], (len(net_mw), 1))
                net_mw += spread * self._rng.random(net_mw.shape)
            found.append(self._hours[net_mw.argmax(axis=1)])
        return np.concatenate(found)
