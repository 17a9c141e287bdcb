"""One batch of simulated years."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.stores import WARM_UP_H
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import count_work
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.sequential.intervals import Spans, maybe_losing
from gridrisk.simulation.sequential.spells import Weather
from gridrisk.simulation.sequential.storage import losing_intervals
from gridrisk.simulation.sequential.timeline import Processes, simulate_years, state_width
from gridrisk.simulation.sequential.years import tally_years

_SPAN_US, _PLACE_US = 0.3, 0.01  # prices for `core.work`: of a span, and of each place in its state
_WEATHER_STREAM = 23


@dataclass(frozen=True)
class SequentialJob:
    """The job that simulates years of one model, and sums their indices."""

    model: RiskModel
    processes: Processes
    weather: Weather
    seed: int
    attributes: bool

    @property
    def warm_up_h(self) -> float:
        """The hours before the year in which stores and the age of an interruption reach their steady state.

        A study with neither has the week too, so that adding a store leaves the simulated failures as they were.
        """
        model, prices, warm_up_h = self.model, self.model.prices, WARM_UP_H
        if prices is not None and prices.depends_on_duration:
            warm_up_h = max(warm_up_h, *(curve[-1, 0] for curve in prices.curves))
        return float(min(np.ceil(warm_up_h), model.grid.time.lengths_h.min()))

    @property
    def changes_per_year(self) -> Floats:
        """By outage, how often it begins or ends in a year."""
        return (
            2 * self.model.grid.time.year_h * self.model.outages.probability / self.model.outages.duration_h
        )

    @property
    def entries_per_year(self) -> float:
        """The rough size of one year's array of states, in entries, which decides the memory of a batch."""
        return float(
            (self.changes_per_year.sum() + self.model.grid.time.year_h) * state_width(self.processes)
        )

    def workspace(self) -> Consequences:
        """Return the solver and caches of one worker."""
        return Consequences(self.model)

    def spans(self, first_year: int, years: int) -> tuple[Spans, Ints]:
        """Return the outage history of these years as spans, and each year's weather year."""
        time, offset = self.model.grid.time, np.random.default_rng([self.seed, _WEATHER_STREAM]).random()
        own = time.years_of(first_year + np.arange(years), offset)
        timing = first_year, -self.warm_up_h, time.lengths_h[own], time.first_row[own]
        year, start_h, end_h, states = simulate_years(self.processes, self.weather, self.seed, *timing)
        count_work(len(states) * _SPAN_US + states.size * _PLACE_US)
        return Spans(year, start_h, end_h, states, own[year]), own

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        """Return the sums and records of one batch of years."""
        grid = self.model.grid
        spans, weather_years = self.spans(batch.first_sample, batch.samples)
        intervals = spans[maybe_losing(consequences, spans)].by_the_hour()
        outcomes = consequences.evaluate_merged(intervals.states, intervals.rows(grid.time))
        by_solver = outcomes.by_solver
        span_h = (intervals.end_h - intervals.start_h) * (intervals.start_h >= 0)
        into_years = sparse.csr_array(
            (span_h, (intervals.year, np.arange(len(intervals)))), shape=(batch.samples, len(intervals))
        )
        checks = {"unsolved": into_years @ (outcomes.lost_mw.sum(axis=1) * (outcomes.solved_by == FAILED))}
        if outcomes.flags is not None:
            checks["flags"] = into_years @ outcomes.flags / grid.time.year_h
        losing = losing_intervals(consequences, spans, intervals, outcomes)
        by_solver[FAILED] += losing.failures
        tally = tally_years(consequences, weather_years, batch.first_sample, losing, self.attributes)
        tally.observe(checks, np.ones(batch.samples), np.ones(batch.samples))
        tally.add("by_solver", by_solver)
        return tally
