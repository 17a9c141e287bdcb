"""Running a sequential study."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Ints
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.runner import Execution, Schedule, run
from gridrisk.simulation.engine.simulated import Bounds, Simulated, Workings, headline
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.sequential.intervals import Spans, maybe_losing
from gridrisk.simulation.sequential.missed import rare_events
from gridrisk.simulation.sequential.policies import StoragePolicy
from gridrisk.simulation.sequential.storage import StoreSimulator
from gridrisk.simulation.sequential.timeline import Processes, Weather, simulate_years
from gridrisk.simulation.sequential.years import tally_years

_WORK_PER_BATCH = 2**25
_MOST_YEARS_PER_BATCH = 20_000
_LEAST_YEARS = 200
_WEEK_H = 168.0
_REPAIRS_TO_FORGET = 6
_WEATHER_STREAM = 23


@dataclass(frozen=True)
class SequentialJob:
    model: RiskModel
    processes: Processes
    weather: Weather
    seed: int
    attributes: bool
    storage: StoragePolicy

    @property
    def warm_up_h(self) -> float:
        """Outages start in steady state, but stores, storms and the age of an interruption need time to get there."""
        model, prices = self.model, self.model.prices
        warm_up_h = _WEEK_H if len(model.grid.stores) or self.weather.adverse_h else 1.0
        if prices is not None and prices.depends_on_duration:
            warm_up_h = max(warm_up_h, *(curve[-1, 0] for curve in prices.curves))
        shaped = self.processes.rate_series[model.outages.process] >= 0
        warm_up_h = max(warm_up_h, _REPAIRS_TO_FORGET * model.outages.duration_h[shaped].max(initial=0))
        return float(min(np.ceil(warm_up_h), model.grid.time.lengths_h.min()))

    def workspace(self) -> Consequences:
        return Consequences(self.model)

    def spans(self, first_year: int, years: int) -> tuple[Spans, Ints]:
        """With each simulated year's weather year."""
        time, offset = self.model.grid.time, np.random.default_rng([self.seed, _WEATHER_STREAM]).random()
        own = time.years_of(first_year + np.arange(years), offset)
        timing = first_year, -self.warm_up_h, time.lengths_h[own], time.first_row[own]
        year, start_h, end_h, states = simulate_years(self.processes, self.weather, self.seed, *timing)
        return Spans(year, start_h, end_h, states, own[year]), own

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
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
        losing = np.flatnonzero(np.diff(outcomes.lost_mw.indptr))
        intervals, lost_mw = intervals[losing], outcomes.lost_mw[losing]
        if len(grid.stores) and len(losing):
            stores = StoreSimulator(consequences, self.storage)
            intervals, lost_mw = stores.relieve(spans, intervals)
            by_solver[FAILED] += stores.failures
        tally = tally_years(
            consequences, weather_years, batch.first_sample, intervals, lost_mw, self.attributes
        )
        tally.observe(checks, np.ones(batch.samples), np.ones(batch.samples))
        tally.add("by_solver", by_solver)
        return tally


def years_per_batch(job: SequentialJob, consequences: Consequences) -> int:
    grid, outages = job.model.grid, job.model.outages
    states = 1 + 2 * grid.time.year_h * np.sum(outages.probability / outages.duration_h)
    hourly = not consequences.is_convex_in_load or consequences.solver.intact.lost_mw.any()
    states += grid.time.year_h * (1 if hourly else 0.02)
    return int(np.clip(_WORK_PER_BATCH / (consequences.work * states), 1, _MOST_YEARS_PER_BATCH))


def simulate(job: SequentialJob, settings: SimulationSettings, execution: Execution) -> Simulated:
    consequences, grid = job.workspace(), job.model.grid
    batch = years_per_batch(job, consequences)
    least = max(min(_LEAST_YEARS, 10 * batch), 10, 2 * len(grid.time.years))
    most = settings.samples or settings.max_samples or max(250 * batch, 100, 2 * least)
    # What no year showed is bounded as one event a year, of the longest mean duration and all the load.
    longest_h = float(min(job.model.outages.duration_h.max(initial=0), grid.time.year_h))
    bounds, (found, unmet) = Bounds(longest_h, 1.0), rare_events(job.model, settings, most)

    def estimator(tally: Tally) -> Estimator:
        return Estimator(Tally(), tally, unmet=unmet)

    sampled, stop = run(
        job,
        Schedule(least, most, batch, None if settings.samples else settings.rel_error),
        lambda tally: headline(estimator(tally), job.model, bounds),
        execution,
        consequences,
    )
    return Simulated(
        estimator(sampled),
        sampled.samples,
        stop,
        bounds,
        {"sampler": "sequential years"},
        found,
        Workings(consequences),
    )
