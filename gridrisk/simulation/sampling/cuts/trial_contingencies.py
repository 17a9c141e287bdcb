"""Trial contingencies: states with far more down than is likely, made to show where load can be lost."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import comb

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.states import looked_up, membership, padded, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.sampling.cuts.critical_hours import CriticalHours
from gridrisk.simulation.sampling.cuts.cut_sets import CutSampler
from gridrisk.simulation.sampling.cuts.effects import Effects
from gridrisk.simulation.sampling.cuts.screening import screened_states
from gridrisk.simulation.sampling.cuts.targets import MAX_MORE_UNITS, Targets, log_uniform
from gridrisk.simulation.sampling.draws.plain import drawn_within

# Prices for `core.work` were fitted. Other values were chosen by judgement, unless a comment gives a measurement.
# Larger blocks and caches are quicker, and take more memory.
_ENTRIES_AT_ONCE, _CACHED_ENTRIES = 1_000_000, 20_000_000
_DRAW_US = 0.02  # a price for `core.work`: of a target in a trial
_REGION_NODES = 40  # the most central nodes whose load picks a large region's critical hour
# In trials at any hour: the chance that a cut set's contingency is left out, and the most hours to choose from.
_MEMBER_LEFT_OUT, _HOURS_COMPARED = 0.3, 16


class TrialContingencies:
    """The generator of trial contingencies, each a state with its hour."""

    def __init__(
        self, effects: Effects, targets: Targets, hours: CriticalHours, rng: np.random.Generator
    ) -> None:
        self._effects, self._targets, self._hours, self._rng = effects, targets, hours, rng
        self._grid = grid = effects.grid
        start = np.append(grid.branches.from_node, grid.links.from_node)
        end = np.append(grid.branches.to_node, grid.links.to_node)
        ends = np.append(start, end), np.append(end, start)
        self._graph = sparse.csr_array((np.ones(2 * len(start)), ends), shape=(len(grid.nodes),) * 2)
        cached = lru_cache(_CACHED_ENTRIES // (len(grid.nodes) + len(targets)) + 1)
        self._nearest, self._places = cached(self._by_distance), cached(self._places_of_targets)

    def singles(self, is_harmless: Bools) -> tuple[Ints, Ints]:
        """Return the intact state in the critical hours, and each contingency at the system's peak and at its own.

        The likeliest come first. Those whose outages are known to be harmless alone are left out.
        """
        effects, grid, critical = self._effects, self._grid, self._hours.hours
        chosen = np.argsort(-effects.probability, kind="stable")
        chosen = chosen[np.bincount(effects.of_outage, ~is_harmless)[chosen] > 0]
        outage = drawn_within(self._rng, effects.of_outage, effects.chance, chosen)
        own = self._hours.of_regions(sparse.eye_array(len(grid.nodes), format="csr")[effects.node[outage]])
        apart = own != grid.peak_hour
        states = np.concatenate([np.full(len(critical), UP), outage, outage[apart]]).astype(np.int32)
        return states[:, None], np.concatenate([critical, np.full(len(outage), grid.peak_hour), own[apart]])

    def screened(self, solver: DcSolver, allowance: Allowance, until_us: float) -> tuple[Ints, Ints]:
        """Return the states that distribution factors mark as dangerous, each at the critical hour of its own nodes."""
        effects = self._effects
        states = self._targets.possible(screened_states(effects, solver, allowance, until_us))
        nodes = membership(looked_up(effects.node, states, UP), len(self._grid.nodes))
        return states, self._hours.of_regions(nodes)

    def scattered(self, count: int, most_down: int, everywhere: bool) -> tuple[Ints, Ints]:
        """Return trial states and hours with random outages in regions of any size, or else `everywhere`.

        Many outages all over the grid test many pairs at once, as a group test.
        """
        rng, nodes = self._rng, len(self._grid.nodes)
        centre = rng.integers(nodes, size=count)
        size = np.full(count, float(nodes)) if everywhere else log_uniform(rng, 1, 2 * nodes, count)
        down = (
            rng.uniform(1, most_down, count) if everywhere else log_uniform(rng, 1, min(most_down, 12), count)
        )
        # Many units down would leave the whole system short, and hide what the network outages do.
        states = self._in_regions(centre, size, down, np.full(count, 0.1 if everywhere else 0.7))
        return states, self._hours_of_regions(centre, size)

    def with_one_of(self, focus: Bools | None, states: Ints) -> Ints:
        """Return the states with one of the outages in `focus` added to each, if there are any."""
        if focus is None or not focus.any():
            return states
        weight = np.sqrt(self._effects.outages.probability)
        added = drawn_within(self._rng, 1 * focus, weight, np.ones(len(states), np.int64))
        return self._targets.possible(np.column_stack([added, states]).astype(np.int32))

    def needed_for(self, order: int, passes: float, most_down: int) -> int:
        """Return the random trials needed to include an average set of `order` network outages `passes` times."""
        return int((order + 1.3) * passes * (np.sum(~self._targets.is_unit) / most_down) ** order) + 1

    def passes_in(self, states: Ints, order: int) -> float:
        """Return how often these trial states contain an average set of `order` network outages."""
        down = np.sum(~looked_up(self._effects.is_unit, states, True), axis=1)
        sets = comb(np.sum(~self._targets.is_unit), order)
        return float(comb(down, order).sum() / sets) if sets else 1.0

    def near_cuts(self, sampler: CutSampler, count: int, most_down: int) -> tuple[Ints, Ints]:
        """Return trial states and hours made from known cut sets, with a contingency left out or others added."""
        rng, model, nodes, rows = self._rng, sampler.model, len(self._grid.nodes), np.arange(count)
        chance = np.sqrt(sampler.chance)
        drawn = np.repeat(np.arange(len(chance)), rng.multinomial(count, chance / chance.sum()))
        units, forced, hours = model.draw(rng, drawn, np.full((count, 1), UP, np.int32))
        hours = np.where(rng.random(count) < 0.5, model.critical_hour[drawn], hours)
        member = np.argmax(rng.random(forced.shape) + (forced >= 0), axis=1)
        outage, load = forced[rows, member], model.cuts.some_load(rng, drawn)
        at_outage = (outage >= 0) & (rng.random(count) < 0.5)
        centre = np.where(at_outage, self._effects.node[outage], self._grid.demands.node[load])
        forced[rows, member] = np.where(rng.random(count) < 0.5, UP, outage)
        size = log_uniform(rng, 1, nodes + 1, count) ** rng.choice([0.5, 1], count)
        more = self._in_regions(centre, size, log_uniform(rng, 1, most_down, count), np.full(count, 0.3))
        mixed = rng.permutation(count)
        return self._targets.possible(np.hstack([forced, units, more]))[mixed], hours[mixed]

    def at_any_hour(self, sampler: CutSampler, count: int) -> tuple[Ints, Ints]:
        """Return trial states made from known cut sets, with many of their pockets' units out, in hours of any kind.

        With a farm out or a rating lowered, a pocket may be short in hours that are not critical while all is well.
        """
        rng, cuts, demands = self._rng, sampler.model.cuts, self._grid.demands
        drawn = rng.choice(len(cuts), count, p=np.sqrt(sampler.chance) / np.sqrt(sampler.chance).sum())
        members, load = cuts.members[drawn], cuts.some_load(rng, drawn)
        outages = drawn_within(rng, self._effects.of_outage, self._effects.chance, members.indices)
        kept = np.where(rng.random(len(outages)) < _MEMBER_LEFT_OUT, UP, outages)
        size = log_uniform(rng, 1, len(self._grid.nodes) + 1, count)
        units = self._in_regions(demands.node[load], size, np.zeros(count), np.ones(count))
        # Each takes the hour of its load's highest demand among one to sixteen random ones.
        hours = self._grid.time.draw(rng, count * _HOURS_COMPARED).reshape(count, -1)
        is_compared = np.arange(_HOURS_COMPARED) < log_uniform(rng, 0.5, _HOURS_COMPARED, count)[:, None]
        best = np.argmax(self._grid.series[hours, demands.series[load, None]] * is_compared, axis=1)
        states = np.hstack([padded(np.diff(members.indptr), kept), units])
        return self._targets.possible(states), hours[np.arange(count), best]

    def _in_regions(self, centre: Ints, size: Floats, down: Floats, unit_stress: Floats) -> Ints:
        """Return states with about `down` network outages among the `size` nodes nearest each centre.

        With the probability `unit_stress`, many of the units there are down too.
        """
        nodes, is_unit, parts = len(self._grid.nodes), self._targets.is_unit, []
        at_once = max(_ENTRIES_AT_ONCE // len(is_unit), 1)
        count_work(len(centre) * len(is_unit) * _DRAW_US)
        for rows in np.split(np.arange(len(centre)), range(at_once, len(centre), at_once)):
            inside = np.ones((len(rows), len(is_unit)), dtype=bool)
            for row in np.flatnonzero(size[rows] < nodes):
                inside[row] = self._places(int(centre[rows[row]])) < int(size[rows[row]])
            chance = np.minimum(down[rows] / np.maximum(np.sum(inside & ~is_unit, axis=1), 1), 0.6)
            draws = self._rng.random(inside.shape)
            is_down = draws < chance[:, None]
            is_down[:, is_unit] = draws[:, is_unit] < self._unit_chance(inside[:, is_unit], unit_stress[rows])
            parts.append(self._targets.states(is_down & inside))
        return self._targets.possible(stacked_states(parts))

    def _unit_chance(self, inside: Bools, unit_stress: Floats) -> Floats:
        """Return each unit's probability of being down in each trial: up to twice the true one, or far more."""
        rng, targets = self._rng, self._targets
        chance = targets.probability[targets.is_unit] * rng.uniform(0, 2, (len(inside), 1))
        rows = np.flatnonzero(rng.random(len(inside)) < unit_stress)
        weight = inside[rows] * np.where(
            rng.random((len(rows), 1)) < 0.5, targets.size_mw[targets.is_unit], 1
        )
        weight *= (log_uniform(rng, 0.1, 1.3, len(rows)) / np.maximum(weight.max(axis=1, initial=0), 1e-9))[
            :, None
        ]
        chance[rows] += weight * np.minimum(MAX_MORE_UNITS / np.maximum(weight.sum(axis=1), 1), 1)[:, None]
        return chance

    def _by_distance(self, centre: int) -> Ints:
        """Return the nodes that can be reached from a centre, the nearest first."""
        return breadth_first_order(self._graph, centre, return_predecessors=False).copy()

    def _places_of_targets(self, centre: int) -> Ints:
        """Return, for each target, how many nodes are nearer the centre than its own."""
        order, place = self._nearest(centre), np.full(len(self._grid.nodes), len(self._grid.nodes), np.int32)
        place[order] = np.arange(len(order))
        return place[self._targets.node]

    def _hours_of_regions(self, centre: Ints, size: Floats) -> Ints:
        """Return an hour for each region: the critical one of its central nodes, or at times one of the system's."""
        rng, nodes, count = self._rng, len(self._grid.nodes), len(centre)
        if self._grid.follows_one_factor:
            return self._hours.of_system(rng, count)
        is_large = size > min(_REGION_NODES, nodes - 1)
        taken = np.where(is_large, log_uniform(rng, 1, _REGION_NODES, count), size).astype(np.int64)
        middles = [
            self._nearest(node)[:many] for node, many in zip(centre.tolist(), taken.tolist(), strict=True)
        ]
        start = np.cumsum([0, *map(len, middles)])
        regions = sparse.csr_array((np.ones(start[-1]), np.concatenate(middles), start), shape=(count, nodes))
        is_for_system = (size >= nodes) & (rng.random(count) < 0.5)
        return np.where(is_for_system, self._hours.of_system(rng, count), self._hours.of_regions(regions))
