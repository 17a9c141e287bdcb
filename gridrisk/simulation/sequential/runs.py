"""Running a sequential study, or several variants of one side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.work import SECOND_US
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.pilot import Sizes, piloted_schedule, sizes_for
from gridrisk.simulation.engine.runner import Watched, run
from gridrisk.simulation.engine.simulated import Bounds, Simulated, headline, report_on
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.sequential.job import SequentialJob
from gridrisk.simulation.sequential.missed import rare_events

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_ENTRIES_PER_BATCH = 2**24  # 64 MB of states, of which a batch holds a few copies
# The search's share of max_minutes. More makes the errors more reliable, and leaves time for fewer years.
_SEARCH_TIME_SHARE = 0.3
_TOLERATED_MINUTES = 1  # that the first two years may take, however short the limit
# The part of the default cap at which a run ends if no loss was found at all. More take longer, and lower its bound.
_FRUITLESS_SHARE = 0.01


@dataclass(frozen=True)
class _Together:
    """The same years of several variants. The first's sums keep their names; the others' begin with a number."""

    jobs: tuple[SequentialJob, ...]

    def workspace(self) -> list[Consequences]:
        return [job.workspace() for job in self.jobs]

    def run(self, workspace: list[Consequences], batch: Batch) -> Tally:
        total, *others = (job.run(own, batch) for job, own in zip(self.jobs, workspace, strict=True))
        for number, tally in enumerate(others, 1):
            total.sums |= {f"{number}/{name}": sums for name, sums in tally.sums.items()}
            kept = tally.records.keys() & {"years", "area_years"}
            total.records |= {f"{number}/{name}": tally.records[name] for name in sorted(kept)}
        return total


def _tally_of(total: Tally, variant: int) -> Tally:
    """Return one variant's own sums and records, out of those of `_Together`."""
    sums, records = (
        {
            name.rpartition("/")[2]: values
            for name, values in each.items()
            if int(name.rpartition("/")[0] or 0) == variant
        }
        for each in (total.sums, total.records)
    )
    return replace(total if variant == 0 else Tally(total.samples), sums=sums, records=records)


def year_sizes(jobs: Sequence[SequentialJob], settings: SimulationSettings) -> Sizes:
    """Return the counts of years for these jobs: each weather year comes twice, and a batch's memory is bounded."""
    sizes, times = sizes_for(settings), [job.model.grid.time for job in jobs]
    weights = np.concatenate([np.bincount(time.name_of, time.weights) for time in times])
    weather_years = max(*(len(time.years) for time in times), round(1 / weights[weights > 0].min()))
    batch = np.clip(_ENTRIES_PER_BATCH / max(job.entries_per_year for job in jobs), 1, sizes.batch)
    return sizes._replace(fewest=max(sizes.fewest, 2 * weather_years), batch=int(batch))


def year_work_us(job: SequentialJob, state_us: float, settings: SimulationSettings) -> float:
    """Return a guess at the work of one year. Raise `InputError` if even two would overrun `max_minutes`."""
    work_us = float(job.changes_per_year.sum() + 1) * state_us
    if settings.max_minutes and 2 * work_us > 60 * SECOND_US * max(settings.max_minutes, _TOLERATED_MINUTES):
        minutes = 2 * work_us / 60 / SECOND_US
        found = f"two simulated years would take about {minutes:,.0f} minutes, more than max_minutes"
        raise InputError(Problem(found, 'Raise max_minutes, or set method = "sampling"'))
    return work_us


def simulate(
    jobs: Sequence[SequentialJob], settings: SimulationSettings, execution: Execution
) -> list[Simulated]:
    """Simulate the same years of each job, batch by batch, until the first's figures are precise enough."""
    execution, together = execution.started(settings.max_minutes), _Together(tuple(jobs))
    searching, workspace = execution.part(_SEARCH_TIME_SHARE), together.workspace()
    searched = [
        rare_events(job.model, settings, searching.part(1 / (len(jobs) - n))) for n, job in enumerate(jobs)
    ]
    guess_us = sum(
        year_work_us(job, design.budget.state_us, settings)
        for job, (design, _) in zip(jobs, searched, strict=True)
    )
    # What no year showed is bounded as one event a year, of the longest mean duration and all the load.
    longest_h = [min(job.model.outages.duration_h.max(initial=0), job.model.grid.time.year_h) for job in jobs]
    bounds = [Bounds(float(hours), 1.0) for hours in longest_h]

    def estimator(total: Tally, variant: int) -> Estimator:
        return Estimator(Tally(), _tally_of(total, variant), unsampled=searched[variant][1])

    def watched(total: Tally, variant: int = 0) -> Watched:
        return headline(estimator(total, variant), jobs[variant].model, bounds[variant])

    schedule, _ = piloted_schedule(
        together, workspace, None, settings, execution, guess_us, sizes=year_sizes(jobs, settings)
    )

    def watched_for_any_loss(total: Tally) -> Watched:
        if settings.max_samples or total.samples < max(schedule.least, _FRUITLESS_SHARE * schedule.most):
            return watched(total)
        each = (estimator(total, variant) for variant in range(len(jobs)))
        return replace(
            watched(total),
            is_fruitless=not any(own.of("eens").value[0] or np.any(own.hidden_error("eens")) for own in each),
        )

    total, stop = run(
        together, schedule, watched_for_any_loss, execution, [each.afresh() for each in workspace]
    )
    return [
        Simulated(
            estimator(total, variant),
            bounds[variant],
            report_on(
                estimator(total, variant), watched(total, variant), stop, execution.logbook, design.searches
            ),
            {"sampler": "sequential years"},
            workspace[variant],
            design,
        )
        for variant, (design, _) in enumerate(searched)
    ]
