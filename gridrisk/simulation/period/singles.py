"""What the planned work loses by itself, and each single outage beside it: the part of a period that is summed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.sparse_matrices import scaled, with_data
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.engine.tally import SUM, Tally
from gridrisk.simulation.measures.interruptions import lost_fraction
from gridrisk.simulation.period.model import Period
from gridrisk.simulation.sampling.design import SamplingDesign
from gridrisk.simulation.sampling.exact.patterns import at_extreme_loads, some_outage

_ROUNDING = 1e-9  # of a demand


class Singles(NamedTuple):
    """The load that each single contingency loses, beyond what one set of planned works loses.

    Attributes:
        cut_off_mw: By effect and series, the load that it cuts off in any hour. A last row is for no effect.
        further_mw: By effect, what it loses besides when each demand is at its highest.
    """

    cut_off_mw: sparse.csr_array
    further_mw: Floats


def singles_by_phase(period: Period, design: SamplingDesign, allowance: Allowance) -> list[Singles]:
    """Return the `Singles` of each phase, solving long phases first. Past the allowance, the work is ignored."""
    model, patterns, grid = design.model, design.exact.patterns, design.model.grid
    shape, effects = (model.outages.effects + 1, len(grid.demands)), model.outages.effects
    always, further = (patterns.always, patterns.at_worst) if patterns else (sparse.csr_array(shape),) * 2
    demands = np.arange(len(grid.demands))
    by_series = sparse.csr_array(
        (grid.demands.p_mw, (demands, grid.demands.series)), (len(demands), grid.series.shape[1])
    )
    usual = Singles(sparse.csr_array(always @ by_series), further @ grid.peak_demand_mw)

    @cache
    def extremes() -> list[Consequences]:
        """Return solvers for the grid at very light load and at its worst; one if load is constant."""
        if grid.time.is_constant:
            return [design.consequences]
        return at_extreme_loads(model)

    @cache
    def beside(work: tuple[int, ...]) -> Singles:
        """Return the `Singles` beside this work, solving the likeliest contingencies first."""
        if not work or patterns is None:
            return usual
        by_chance = -np.bincount(model.outages.effect, model.outages.probability, effects)
        own = np.unique(model.outages.effect[: len(period.transient)])
        order, outage = own[np.argsort(by_chance[own], kind="stable")], some_outage(model.outages)
        source, cut_off, further_mw = np.arange(effects + 1), [usual.cut_off_mw], usual.further_mw.copy()
        for part in allowance.slices(len(order)):
            added = [_added(each, work, outage[order[part]]) for each in extremes()]
            source[order[part]] = effects + 1 + np.arange(part.start, part.stop)
            cut_off.append(added[0] @ by_series)
            further_mw[order[part]] = (added[-1] - added[0]).maximum(0) @ grid.peak_demand_mw
        return Singles(sparse.vstack(cut_off, format="csr")[source], further_mw)

    works = [tuple(state[state >= 0].tolist()) for state in period.works.at(period.edges_h[:-1])]
    for phase in np.argsort(-np.diff(period.edges_h), kind="stable"):
        beside(works[phase])
    return list(map(beside, works))


def _added(consequences: Consequences, work: Sequence[int], outages: Ints) -> sparse.csr_array:
    """Return, by outage and demand, the part that is lost beyond what the work loses, at a constant load."""
    states = np.column_stack([np.tile(work, (len(outages) + 1, 1)), np.append(outages, -1)]).astype(np.int32)
    hours = np.zeros(len(states), np.int64)
    outcomes = consequences.evaluate(states, hours, may_recur=False)
    lost = with_data(outcomes.lost_mw, lost_fraction(consequences.model.grid, outcomes.lost_mw, hours))
    more = lost.data - lost[[-1]].toarray()[0, lost.indices]
    added = scaled(with_data(lost, more * (more > _ROUNDING)), 1.0 * (outcomes.solved_by != FAILED))[:-1]
    added.eliminate_zeros()
    return added


@dataclass(frozen=True)
class Control:
    """A phase's control variate: the loss with nothing failed, and what each outage cuts off by itself.

    Attributes:
        base_mw: The loss with nothing failed, by row of the time base.
        cut_off_mw: By outage of the transient, and series.
        booked: For "share" and "saved", the fraction of each such outage's loss by row of the assets' table.
    """

    base_mw: Floats
    cut_off_mw: sparse.csr_array
    booked: dict[str, sparse.csr_array]

    @classmethod
    def of(cls, period: Period, singles: Singles, base_mw: Floats) -> "Control":
        """Return a phase's control variate. A stuck breaker is credited with what its opening saves at mean load."""
        outages, grid, count = period.drawn.outages, period.drawn.grid, len(period.transient)
        mean_mw = (singles.cut_off_mw @ grid.series[grid.time.mean_row])[np.append(outages.effect, -1)]
        outage = np.repeat(np.arange(count), np.diff(outages.causes.start[: count + 1]))
        causes = slice(0, len(outage))
        saved = 1 - mean_mw[outages.causes.otherwise[causes]] / np.maximum(mean_mw[outage], 1e-300)
        saved = saved * (mean_mw[outage] > 0)
        share = saved.clip(0) / np.maximum(np.bincount(outage, saved.clip(0), count), 1e-300)[outage]
        places, shape = (outage, period.row_of[outages.causes.asset[causes]]), (count, period.row_of[-1] + 1)
        parts = {"share": share, "saved": saved}
        booked = {name: sparse.csr_array((part, places), shape) for name, part in parts.items()}
        return cls(base_mw, singles.cut_off_mw[outages.effect[:count]], booked)

    def by_outage(self, states: Ints, rows: Ints, series: Floats) -> sparse.csr_array:
        """Return, by state and outage, the MW that it cuts off."""
        state, slot = np.nonzero((states >= 0) & (states < self.cut_off_mw.shape[0]))
        terms = self.cut_off_mw[states[state, slot]].tocoo()
        places = state[terms.row], states[state, slot][terms.row]
        lost_mw = terms.data * series[rows[places[0]], terms.col]
        return sparse.csr_array((lost_mw, places), (len(states), self.cut_off_mw.shape[0]))


def summed_part(
    period: Period, consequences: Consequences, singles: Sequence[Singles], sums_base: bool
) -> tuple[list[Control], Tally, float]:
    """Return each phase's control variate, a tally of their exact MWh, and the MWh in it that failures cause.

    `sums_base` includes the loss with nothing failed, which is otherwise left to sampling.
    """
    grid, transient, time = period.drawn.grid, period.transient, period.drawn.grid.time
    controls, tally, failing_mwh = [], Tally(), 0.0
    for phase, work in enumerate(period.works.at(period.edges_h[:-1])):
        from_h, to_h = period.edges_h[phase : phase + 2]
        hours = np.arange(int(from_h), int(np.ceil(to_h)))
        edges_h = np.append(hours, hours[-1] + 1).clip(from_h, to_h)
        rows, base_mw = time.row_at(hours, np.arange(len(time.years))[:, None]), np.zeros(time.rows)
        if sums_base:
            solved = np.unique(rows)
            outcomes = consequences.evaluate(np.tile(np.append(work, np.int32(-1)), (len(solved), 1)), solved)
            base_mw[solved] = outcomes.lost_mw.sum(axis=1)
            tally.add("by_solver", outcomes.by_solver)
        controls.append(control := Control.of(period, singles[phase], base_mw))

        terms, present_h = control.cut_off_mw.tocoo(), transient.hours_present(edges_h)
        used, series = np.unique(terms.col, return_inverse=True)
        level = sum(
            weight * grid.series[np.ix_(own, used)] for weight, own in zip(time.weights, rows, strict=True)
        )
        flow, column = terms.data * transient.rate_per_h[terms.row], transient.column[terms.row]
        by_column = sparse.csr_array((flow, (column, series)), (len(present_h), len(used)))
        by_outage = np.bincount(terms.row, flow * (present_h @ level)[column, series], len(transient))
        base_mwh, by_hour = time.weights @ base_mw[rows] * np.diff(edges_h), np.zeros(period.whole_hours)
        by_hour[hours] = base_mwh + np.sum(present_h * (by_column @ np.transpose(level)), axis=0)
        sums = {"eens": by_hour.sum(keepdims=True), "hours": by_hour}
        for name, booked in control.booked.items():
            sums[name] = by_outage.astype(float) @ booked
        sums["share"][-1] += base_mwh.sum()
        for name, values in sums.items():
            tally.add(name, np.outer(np.eye(4)[SUM], values))
        failing_mwh += float(by_outage.sum())
    return controls, tally, failing_mwh
