"""The probability that each case loses synchronism, by importance sampling.

A sample draws its case and fault type from a tuned distribution, and its place, load level and clearing times from
their true ones. The sums are kept by case, so that they can be weighted with any fault rates afterwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.settings.stability import StabilitySettings
from gridrisk.simulation.engine.estimates import Estimate, Estimator
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.runner import Schedule, Stop, Watched, run
from gridrisk.simulation.engine.tally import HITS, SQUARES, SUM, Tally
from gridrisk.simulation.engine.workers import Batch
from gridrisk.transient.dynamics.model import Disturbance, DynamicModel
from gridrisk.transient.dynamics.simulator import Simulator, severities, trials_of
from gridrisk.transient.dynamics.swing import STABLE, UNSTABLE_AFTER_CALM, Trials

# One trial in so many runs on after it looks calm. If it then loses step it counts for all of them,
# so that the early exit cannot bias the estimate.
# Auditing fewer trials is quicker, and adds variance. Chosen by judgement.
AUDITED_ONE_IN = 8
_STREAM = 7  # any number that keeps these draws apart from the seed's other uses
# The screening tries clearing times at these normal deviations, with these weights, and gives a case that it finds
# stable this likelihood. They affect the variance, and not the mean. Chosen by judgement.
_SCREENING_DEVIATIONS = np.array([0.0, 1.5, 3.0])
_SCREENING_WEIGHTS = np.array([0.7, 0.27, 0.03])
_FLOOR_LIKELIHOOD = 1e-3
# The default budget and the fewest samples: precision against time. Chosen by judgement.
_WORK_IN_ALL = 1.5e8  # samples times the work of one time step
_MIN_SAMPLES = 8192


def fault_shares(settings: StabilitySettings) -> Floats:
    """Return the probability of each fault type, scaled to a sum of 1."""
    shares = np.array(list(settings.fault_shares.values()))
    return shares / shares.sum()


def _lognormal(mean: float, cv: float, deviations: Floats) -> Floats:
    """Return the values at these normal deviations of a lognormal law with this mean and coefficient of variation."""
    sigma = np.sqrt(np.log1p(cv**2))
    return mean * np.exp(sigma * deviations - sigma**2 / 2)


def _times_s(settings: StabilitySettings, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the clearing times and backup delays in s, at these normal deviations."""
    delay_s = settings.backup_clearing_s - settings.clearing_s
    return _lognormal(settings.clearing_s, settings.clearing_cv, first), _lognormal(
        delay_s, settings.clearing_cv, second
    )


@dataclass(frozen=True)
class InstabilityJob:
    """The sampling of faults, as a job for workers. `proposal` has the probability of drawing each [case, fault
    type]."""

    model: DynamicModel
    settings: StabilitySettings
    disturbances: tuple[Disturbance, ...]
    proposal: Floats
    seed: int

    def workspace(self) -> Simulator:
        """Return a worker's own simulator."""
        return Simulator(self.model, self.settings)

    @cached_property
    def _spans_and_backups(self) -> Floats:
        """Three rows by case: the two ends of the fault's span on its branch, and its backup steps."""
        return np.array([(*each.spot.span, each.backups) for each in self.disturbances]).T

    def draw(self, rng: np.random.Generator, case: np.ndarray, kind: np.ndarray) -> tuple[np.ndarray, Trials]:
        """Draw and return the load levels and the trials for these cases and fault types."""
        count, points = len(case), self.model.points
        low, high, backups = self._spans_and_backups[:, case]
        level = rng.choice(len(points), count, p=[point.probability for point in points])
        clearing_s, delay_s = _times_s(self.settings, *rng.standard_normal((2, count)))
        return level, Trials(
            rng.uniform(low, high),
            severities(self.settings)[kind],
            clearing_s,
            delay_s * backups,
            rng.integers(AUDITED_ONE_IN, size=count) > 0,
        )

    def run(self, simulator: Simulator, batch: Batch) -> Tally:
        """Simulate one batch, and return its weighted losses of synchronism by case and fault type."""
        rng = np.random.default_rng([self.seed, _STREAM, batch.number])
        cell = rng.choice(self.proposal.size, batch.samples, p=self.proposal.ravel())
        case, kind = np.divmod(cell, self.proposal.shape[1])
        level, trials = self.draw(rng, case, kind)
        group = level * len(self.disturbances) + case
        order, verdict = np.argsort(group, kind="stable"), np.empty(batch.samples, np.int64)
        for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            some = Trials._make(column[rows] for column in trials)
            verdict[rows] = simulator.verdicts(self.disturbances[case[rows[0]]], int(level[rows[0]]), some)
        lost = np.flatnonzero(verdict != STABLE)
        late = verdict[lost] == UNSTABLE_AFTER_CALM
        values = sparse.csr_array(
            (np.where(late, float(AUDITED_ONE_IN), 1.0), cell[lost], np.arange(len(lost) + 1)),
            (len(lost), self.proposal.size),
        )
        tally = Tally(batch.samples)
        weight = fault_shares(self.settings)[kind[lost]] / self.proposal.ravel()[cell[lost]]
        tally.observe({"cell": values}, weight, np.ones(len(lost)))
        tally.add("late", np.array([float(late.sum())]))
        return tally


@dataclass(frozen=True)
class Sampled:
    """The sampled probabilities of instability by case, which `estimate` weights with any fault rates."""

    job: InstabilityJob
    tally: Tally
    stop: Stop = "samples"

    @cached_property
    def by_type(self) -> Floats:
        """The tally's sums, indexed by [statistic such as SUM or HITS, case, fault type]."""
        return self.tally.sums["cell"].reshape(-1, *self.job.proposal.shape)

    @cached_property
    def _by_case(self) -> Floats:
        """The tally's sums over all fault types, indexed by [statistic, case]."""
        return self.by_type.sum(axis=2)

    @cached_property
    def _largest_weight(self) -> Floats:
        """The largest importance weight that a sample of each case can have."""
        proposal = self.job.proposal
        return np.max(fault_shares(self.job.settings) / np.where(proposal > 0, proposal, np.inf), axis=1)

    def estimate(self, rates_per_year: Floats | sparse.csr_array, signed: bool = False) -> Estimate:
        """Return the instabilities a year for each row of rates: the sum over cases of rate times probability.

        Pass `signed` if rates can be negative, as for savings. Otherwise the interval allows for what no sample showed.
        """
        rates = sparse.csr_array(
            np.atleast_2d(rates_per_year) if rates_per_year.ndim == 1 else rates_per_year
        )
        sums = np.zeros((len(self._by_case), rates.shape[0]))
        sums[SUM], sums[SQUARES] = rates @ self._by_case[SUM], rates.power(2) @ self._by_case[SQUARES]
        sums[HITS] = abs(rates) @ self._by_case[HITS]
        estimator = Estimator(Tally(), Tally(self.tally.samples, {"events": sums}))
        if signed:
            return estimator.of("events", signed=True)
        # What was never seen is bounded by its largest weight, and by every fault being unstable.
        heaviest = (rates * self._largest_weight).max(axis=1).toarray().ravel()
        return estimator.of("events", np.minimum(heaviest, rates.sum(axis=1) / estimator.unseen_probability))


def _screened_likelihood(simulator: Simulator, disturbance: Disturbance) -> Floats:
    """Return a rough probability of instability for each fault type, from the branch's ends at the highest load."""
    settings, top = simulator.settings, len(simulator.model.points) - 1
    clearing_s, delay_s = _times_s(settings, _SCREENING_DEVIATIONS, _SCREENING_DEVIATIONS)
    ends = sorted(set(disturbance.spot.span))
    likelihood = np.zeros(len(settings.fault_shares))
    for kind, severity in enumerate(severities(settings)):
        times_s = np.tile(clearing_s, len(ends)), np.tile(delay_s * disturbance.backups, len(ends))
        trials = trials_of(np.repeat(ends, len(clearing_s)), severity, *times_s)
        trials.may_stop_when_calm[:] = True
        lost = simulator.verdicts(disturbance, top, trials).reshape(len(ends), -1) != STABLE
        likelihood[kind] = lost.mean(axis=0) @ _SCREENING_WEIGHTS
        if not lost.any():
            break  # the milder types are likely to be stable too
    return likelihood


def _proposal(
    simulator: Simulator, disturbances: tuple[Disturbance, ...], rates: Floats, tuned: bool
) -> Floats:
    """Return the probability of drawing each case and fault type. Most goes to what is best for the total, some to
    rare cases that matter to an asset, and a little to all."""
    shares = fault_shares(simulator.settings)
    natural, even = np.outer(rates, shares), np.outer(np.ones(len(rates)), shares > 0)
    parts = [(0.99, natural), (0.01, even)]
    if tuned:
        likely = np.array([_screened_likelihood(simulator, each) for each in disturbances])
        parts = [
            (0.7, natural * np.sqrt(likely + _FLOOR_LIKELIHOOD)),
            (0.22, np.sqrt(natural * likely)),
            (0.08, even),
        ]
    mixture = np.sum([share * part / part.sum() for share, part in parts if part.any()], axis=0)
    return mixture / mixture.sum()


def _schedule(simulation: SimulationSettings, machines: int) -> Schedule:
    """Return the limits on the number of samples. The default falls as the machines grow in number."""
    allowed = int(np.clip(_WORK_IN_ALL / (machines * (machines + 20)), 4 * _MIN_SAMPLES, 500_000))
    if simulation.samples:
        return Schedule(_MIN_SAMPLES, simulation.samples, allowed // 8, None)
    return Schedule(_MIN_SAMPLES, simulation.max_samples or allowed, allowed // 8, simulation.rel_error)


def sample_cases(
    simulator: Simulator,
    disturbances: tuple[Disturbance, ...],
    rates_per_year: Floats,
    simulation: SimulationSettings,
    execution: Execution,
) -> Sampled:
    """Return the cases, sampled until the total at these rates is precise enough or a limit is reached."""
    proposal = _proposal(simulator, disturbances, rates_per_year, simulation.variance_reduction == "auto")
    job = InstabilityJob(simulator.model, simulator.settings, disturbances, proposal, simulation.seed)
    tally, stop = run(
        job,
        _schedule(simulation, len(simulator.model.machines)),
        lambda so_far: Watched(Sampled(job, so_far).estimate(rates_per_year)),
        execution,
        simulator,
    )
    if stop == "interrupted":
        raise KeyboardInterrupt
    return Sampled(job, tally, stop)
