"""Running a period: its design, its moments and its histories, and the estimates that they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.units import Z_95
from gridrisk.core.work import SECOND_US, work_done_us
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import Estimate, Estimator, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.pilot import Sizes, piloted_schedule
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.runner import OTHERS_MARGIN, Schedule, Stop, Watched, run
from gridrisk.simulation.engine.tally import HITS, SQUARES, SUM, Tally
from gridrisk.simulation.engine.workers import Batch, Job
from gridrisk.simulation.period.design import UnsampledEvents, designs_of
from gridrisk.simulation.period.histories import HistoriesJob
from gridrisk.simulation.period.model import Period
from gridrisk.simulation.period.moments import MomentsJob
from gridrisk.simulation.period.proposal import Moments, Proposal
from gridrisk.simulation.period.shares import KINDS
from gridrisk.simulation.period.singles import Singles, singles_by_phase, summed_part
from gridrisk.simulation.period.transient import ACCURACY
from gridrisk.simulation.sampling.design import SamplingDesign
from gridrisk.simulation.sampling.sampler import DESIGN_TIME_SHARE

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Larger numbers of histories meet rarer losses, and take longer.
_HISTORIES = Sizes(fewest=40, usual=2000, pilot=200, batch=20_000, cap=2**22)
# The default caps where no way to lose load is known: finding an unforeseen loss against time.
_MOMENTS_IF_HARMLESS, _HISTORIES_IF_HARMLESS = 200_000, 10_000
# Histories that give only the chance of a loss may take these seconds of work, or this part of the design's. More makes
# that chance more precise.
_CHANCE_SECONDS, _CHANCE_PART = 1.5, 0.25
# The share of plain histories is four times the part of a trial's that lose load, within these bounds.
_TRIAL_HISTORIES, _PLAIN_HISTORIES = 64, (0.1, 0.8)
_RANGE = (0.05, 0.95)  # the quantiles that bound the restoration curve
_TRIAL_NUMBER, _STREAM = 2**41, 33  # keys of random streams, apart from those of all other draws


@dataclass(frozen=True)
class PeriodRun:
    """What a period's run has found.

    Attributes:
        by_item: The MWh of the "hours", and the assets' "share" and "saved" by `Period.row_of`.
        given_damage: Given that damage interrupts load, the hours until it is restored ("restored_h") and the chance
            that it is not ("unrestored"). Given that a part is damaged, its "turn" and the hour it is back ("back_h").
        range_mwh: By hour, what 5 % and 95 % of the histories stay within; None if there is no damage.
    """

    energy_mwh: Estimate
    chance: Estimate
    by_item: dict[str, Estimate]
    given_damage: dict[str, Estimate]
    range_mwh: Floats | None
    report: RunReport
    histories: int


def simulate_period(period: Period, settings: SimulationSettings, execution: Execution) -> PeriodRun:
    """Estimate a period's risk. Ctrl-C gives no partial result."""
    settings, before_us = settings.model_copy(update={"method": "sampling"}), work_done_us()
    execution = execution.started(settings.max_minutes)
    designing = execution.part(DESIGN_TIME_SHARE)
    designs = designs_of(period, settings, designing.part(0.8))
    allowance = designing.allowance(
        "summing single outages beside the work", designs[0].budget.work_us("exact")
    )
    singles = singles_by_phase(period, designs[0], allowance)
    chance_us = max(_CHANCE_SECONDS * SECOND_US, _CHANCE_PART * (work_done_us() - before_us))
    study = _PeriodSampler(period, designs, singles, Proposal.of(period, designs, singles), settings)

    if period.is_chronological:
        histories, stop = study.histories(execution, None)
        estimator, summed_mwh, runs = histories, 0.0, [histories.sampled]
    else:
        estimator, stop, summed_mwh = study.moments(execution.part(0.7))
        histories = study.histories(execution, chance_us)[0]
        runs = [estimator.exact, estimator.sampled, histories.sampled]
    energy_mwh, tally = study.energy(estimator, summed_mwh), histories.sampled
    error_mwh = float(energy_mwh.std_error[0])
    report = RunReport(
        stop,
        estimator.sampled.samples,
        Watched(energy_mwh),
        execution.logbook,
        np.asarray(sum(each.sums.get("by_solver", 0) for each in runs)),
        tuple(search for design in designs for search in design.searches),
        (float(estimator.hidden_error("eens")) / error_mwh) ** 2 if error_mwh else 0.0,
        is_weighted=study.is_aimed,
    )
    given = {
        name: _conditional_mean(sums)
        for key, sums in tally.sums.items()
        if (name := key.partition("given.")[2])
    }
    return PeriodRun(
        energy_mwh,
        _chance(histories),
        {name: _by_item(estimator, name) for name in ("hours", *KINDS)},
        given,
        _quantile_curves(tally.records["curves"]) if "curves" in tally.records else None,
        report,
        tally.samples,
    )


@dataclass(frozen=True)
class _PeriodSampler:
    """A period with its sampling designs and proposal, ready to be sampled by moments or by histories."""

    period: Period
    designs: Sequence[SamplingDesign]
    singles: Sequence[Singles]
    proposal: Proposal
    settings: SimulationSettings

    @property
    def is_aimed(self) -> bool:
        """Whether the run uses importance sampling."""
        return self.settings.variance_reduction == "auto"

    def _tuned(
        self, proposal: Proposal, worth: Callable[[Moments], Floats], execution: Execution
    ) -> Proposal:
        """Return the proposal with its draws shared among the phases by a trial, if draws are aimed."""
        if not self.is_aimed:
            return proposal
        allowance = execution.allowance("sharing the draws among the hours", SECOND_US / 2, 0.1)
        return proposal.tuned(worth, np.random.default_rng([self.settings.seed, _STREAM]), allowance)

    def _capped(self, schedule: Schedule, if_harmless: int) -> Schedule:
        """Return the schedule with a low cap, if no way to lose load is known and the study sets none."""
        is_known = any(aim.mwh for design in self.designs for aim, _ in design.aims) or any(
            each.cut_off_mw.nnz or each.further_mw.any() for each in self.singles
        )
        if is_known or self.settings.samples or self.settings.max_samples or not self.is_aimed:
            return schedule
        return replace(schedule, most=min(schedule.most, if_harmless))

    def energy(self, estimator: Estimator, summed_mwh: float = 0.0) -> Estimate:
        """Return the MWh not served. The exactly summed `summed_mwh` adds an error for the finite time steps."""
        most_mwh = float(self.period.model.grid.peak_demand_mw.sum()) * self.period.hours
        return estimator.of("eens", most_mwh) + normal_estimate(0.0, ACCURACY * summed_mwh)

    def moments(self, execution: Execution) -> tuple[Estimator, Stop, float]:
        """Sample moments, and return the estimator, why the run stopped, and the exactly summed MWh of failures."""
        period, design, settings = self.period, self.designs[0], self.settings
        consequences = design.consequences
        controls, exact, summed_mwh = summed_part(period, consequences, self.singles, self.is_aimed)
        job = MomentsJob(self.proposal, tuple(controls), settings.seed, design.budget.neighbours)
        tuned = self._tuned(
            self.proposal, lambda moments: job.residual_mw(consequences, moments)[0], execution
        )
        job = replace(job, proposal=tuned)
        left, unsampled = (
            period.chance_of_any_failure if self.is_aimed else 1.0,
            UnsampledEvents.of(period, self.designs),
        )

        def estimator(sampled: Tally) -> Estimator:
            is_judged = all(search.is_judged for search in design.searches)
            return Estimator(exact, sampled, left, tuned.largest_weight, (unsampled,), is_judged)

        def watched(sampled: Tally) -> Watched:
            return Watched(self.energy(estimator(sampled), summed_mwh))

        schedule, _ = piloted_schedule(
            job, consequences, watched, settings, execution, design.budget.sample_us, design.least_samples
        )
        schedule = self._capped(schedule, _MOMENTS_IF_HARMLESS)
        sampled, stop = _finished(job, schedule, watched, execution, consequences.afresh())
        return estimator(sampled), stop, summed_mwh

    def histories(self, execution: Execution, chance_us: float | None) -> tuple[Estimator, Stop]:
        """Sample histories, and return the estimator and why the run stopped.

        With `chance_us`, they serve only the chance of a loss, within about that much work. Otherwise, the energy too.
        """
        period, design, settings = self.period, self.designs[0], self.settings

        def worth(moments: Moments) -> Floats:
            lost_mw = design.consequences.evaluate_merged(moments.states, moments.rows).lost_mw.sum(axis=1)
            return lost_mw if chance_us is None else 1.0 * (lost_mw > 0)

        proposal = self.proposal.for_histories(self.singles) if self.is_aimed else self.proposal
        job = HistoriesJob(
            self._tuned(proposal, worth, execution), 1.0, settings.seed, design.budget.neighbours
        )
        workspace = job.workspace(design.consequences if period.model is period.drawn else None)
        history_us = design.budget.state_us * (period.whole_hours + 2 * period.transient.failures)
        if self.is_aimed:
            trial = Tally(sums={"loses": np.zeros((4, 1))})
            allowance = execution.allowance("trying a few histories", SECOND_US / 4, 0.1)
            for part in allowance.slices(_TRIAL_HISTORIES, item_us=history_us):
                trial += job.run(workspace, Batch(_TRIAL_NUMBER + part.start, 0, part.stop - part.start))
            losing = trial.sums["loses"][HITS, 0] / max(trial.samples, 1)
            job = replace(job, plain_share=float(np.clip(4 * losing, *_PLAIN_HISTORIES)))

        unsampled = UnsampledEvents.of(period, self.designs, job.plain_share)

        def estimator(tally: Tally) -> Estimator:
            left = period.chance_of_any_failure
            return Estimator(Tally(), _with_control_variate(tally), left, 1 / job.plain_share, (unsampled,))

        def watched(tally: Tally) -> Watched:
            chance = _chance(found := estimator(tally))
            if chance_us is not None:
                return Watched(chance)
            others = {"the chance of a loss": chance} if chance.value[0] else {}
            return Watched(self.energy(found), others)

        if chance_us is not None:
            settings = settings.model_copy(update={"rel_error": OTHERS_MARGIN * settings.rel_error})
        schedule, _ = piloted_schedule(
            job, workspace, watched, settings, execution, history_us, sizes=_HISTORIES
        )
        schedule = self._capped(schedule, _HISTORIES_IF_HARMLESS)
        if chance_us is not None and not settings.max_samples:
            most = min(
                max(int(schedule.largest_batch * chance_us / SECOND_US), _HISTORIES.fewest), schedule.most
            )
            schedule = replace(schedule, least=min(schedule.least, most), most=most)
        tally, stop = _finished(
            job, schedule, watched, execution, job.workspace(workspace.consequences.afresh())
        )
        return estimator(tally), stop


def _with_control_variate(tally: Tally) -> Tally:
    """Return the sums of histories with their weights, whose mean is known to be one, as a control variate."""
    samples, sums, weights = tally.samples, dict(tally.sums), tally.sums["weight"][:, 0]
    mean_weight = weights[SUM] / samples
    spread = weights[SQUARES] / samples - mean_weight**2
    names = [name.removesuffix("*weight") for name in sums if name.endswith("*weight")]
    for name in names if spread > 1e-12 and samples >= _HISTORIES.fewest else ():
        own = sums[name] = sums[name].copy()
        mean, variance = own[SUM] / samples, own[SQUARES] / samples - (own[SUM] / samples) ** 2
        slope = (sums[f"{name}*weight"][SUM] / samples - mean * mean_weight) / spread
        mean = mean - slope * (mean_weight - 1)
        own[SUM], own[SQUARES] = samples * mean, samples * (variance - slope**2 * spread + mean**2)
    return replace(tally, sums=sums)


def _chance(histories: Estimator) -> Estimate:
    """Return the chance of any loss; from the safe histories, if those are the fewer."""
    is_likely = histories.sampled.sums["loses"][SUM, 0] > histories.sampled.samples / 2
    found = histories.of("safe", 1.0).complement() if is_likely else histories.of("loses", 1.0)
    return Estimate(found.value.clip(0, 1), found.std_error, found.low.clip(0, 1), found.high.clip(0, 1))


def _finished(
    job: Job, schedule: Schedule, watched: Callable[[Tally], Watched], execution: Execution, workspace: object
) -> tuple[Tally, Stop]:
    """Return a job's sums and why it stopped. Ctrl-C raises, since there is no partial result."""
    tally, stop = run(job, schedule, watched, execution, workspace)
    if stop == "interrupted":
        raise KeyboardInterrupt
    return tally, stop


def _by_item(estimator: Estimator, name: str) -> Estimate:
    """Return the MWh by hour or by asset, with errors widened by half a typical sample and for unsampled events."""
    found, sums = estimator.of(name, signed=name == "saved"), estimator.sampled.sums["eens"][:, 0]
    samples = estimator.sampled.samples
    usual_mwh = np.sqrt(max(sums[SQUARES] - sums[SUM] ** 2 / samples, 0) / max(sums[HITS], 1)) / samples
    unsampled_mwh = (
        float(estimator.hidden_error("eens")) * np.abs(found.value) / (np.abs(found.value).sum() or 1)
    )
    error = np.sqrt(found.std_error**2 + (usual_mwh / 2) ** 2 + unsampled_mwh**2)
    return normal_estimate(found.value, error)


def _conditional_mean(sums: Floats) -> Estimate:
    """Return a weighted mean over the histories that count for it, by the delta method; NaN where none does."""
    weight, total, weight_squares, products, squares = sums
    weight = np.where(weight > 0, weight, np.nan)
    mean = total / weight
    variance = np.maximum(squares - 2 * mean * products + mean**2 * weight_squares, 0)
    error = np.sqrt(variance * (variance > 1e-12 * squares)) / weight
    return Estimate(mean, error, np.maximum(mean - Z_95 * error, 0), mean + Z_95 * error)


def _quantile_curves(curves: np.ndarray) -> Floats:
    """Return, by hour, the weighted quantiles `_RANGE` of the histories' unserved energy."""
    order = np.argsort(curves["mwh"], axis=0, kind="stable")
    reach = np.cumsum(curves["weight"][order], axis=0) / curves["weight"].sum()
    places = np.array([np.sum(reach < level, axis=0) for level in _RANGE])
    return np.take_along_axis(curves["mwh"], np.take_along_axis(order, places, axis=0), axis=0).astype(float)
