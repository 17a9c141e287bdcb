"""How each process fails and is repaired through a period, on a grid of equal steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gamma, gammainc, gammaincc, ndtr

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP, Outages, up_probability
from gridrisk.simulation.sampling.draws.plain import drawn_within
from gridrisk.simulation.sequential.timeline import FIXED, LOGNORMAL

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Holding probabilities over a step errs by about a quarter of 1 / steps², and the work grows with steps².
_STEPS_PER_SPAN, _STEPS_PER_HOUR_IF_VARYING, _MAX_STEPS = 64, 8, 4096
_MAX_ENTRIES = 3e7  # steps times kinds of stage, 240 MB: finer steps against memory


class Durations(NamedTuple):
    """Laws of duration, with their means. `shape` is a lognormal law's sigma, or else a Weibull law's shape."""

    mean_h: Floats
    law: Ints
    shape: Floats

    def of(self, rows: Ints) -> "Durations":
        """Return the laws in these rows."""
        return Durations(self.mean_h[rows], self.law[rows], self.shape[rows])

    def draw(self, rng: np.random.Generator, is_under_way: bool = False) -> Floats:
        """Draw a duration in hours from each law. One that `is_under_way` at a random moment tends to be long."""
        relative = np.ones(len(self.law))
        sigma, shape = self.shape[self.law == LOGNORMAL], self.shape[self._is_weibull]
        relative[self.law == LOGNORMAL] = rng.lognormal(sigma**2 * (is_under_way - 0.5), sigma)
        relative[self._is_weibull] = rng.gamma(1 + is_under_way / shape) ** (1 / shape) / gamma(1 + 1 / shape)
        return self.mean_h * relative

    @property
    def _is_weibull(self) -> np.ndarray:
        return (self.law != LOGNORMAL) & (self.law != FIXED)

    def twice_summed_survival(self, age_h: Floats) -> Floats:
        """Return the double integral, from 0 to these ages, of the chance of lasting so long. A row is for each law."""
        ages = np.maximum(age_h, 0) / self.mean_h[:, None]
        longer, first, second = 1.0 * (ages < 1), 1.0 * (ages >= 1), 1.0 * (ages >= 1)
        own, sigma = self.law == LOGNORMAL, self.shape[self.law == LOGNORMAL, None]
        deviate = np.log(np.maximum(ages[own], 1e-300)) / sigma + sigma / 2
        longer[own], first[own] = ndtr(-deviate), ndtr(deviate - sigma)
        second[own] = np.exp(sigma**2) * ndtr(deviate - 2 * sigma)
        own, shape = self._is_weibull, self.shape[self._is_weibull, None]
        with np.errstate(over="ignore"):
            hazard = (ages[own] * gamma(1 + 1 / shape)) ** shape
        longer[own], first[own] = gammaincc(1, hazard), gammainc(1 + 1 / shape, hazard)
        second[own] = gamma(1 + 2 / shape) / gamma(1 + 1 / shape) ** 2 * gammainc(1 + 2 / shape, hazard)
        return (ages**2 * longer / 2 + ages * first - second / 2) * self.mean_h[:, None] ** 2


def steps_per_hour(hours: float, shortest_h: float, rates_vary: bool, outages: Outages) -> int:
    """Return the time steps in an hour, a power of two, that resolve the first `shortest_h` hours of a period."""
    wanted = max(_STEPS_PER_SPAN / shortest_h, _STEPS_PER_HOUR_IF_VARYING if rates_vary else 1)
    most = min(_MAX_STEPS, _MAX_ENTRIES / max(len(np.unique(outages.duration_h)), 1)) / hours
    return 2 ** int(max(min(np.ceil(np.log2(wanted)), np.floor(np.log2(most))), 0))


@dataclass(frozen=True)
class FailureLaws:
    """The failures of some outages' processes. As in simulated years, only a mode's last stage varies in length.

    Attributes:
        repair_law: By process, like `repair_shape` and `series`.
        factors: By series and step, on the rates.
    """

    outages: Outages
    repair_law: Ints
    repair_shape: Floats
    series: Ints
    factors: Floats
    step_h: float

    @property
    def steps(self) -> int:
        """The number of time steps that cover the period."""
        return self.factors.shape[1]

    def step_at(self, time_h: Floats) -> Ints:
        """Return the step that each time lies in."""
        return np.clip(time_h / self.step_h, 0, self.steps - 1).astype(np.int64)

    @cached_property
    def rate_per_h(self) -> Floats:
        """The hourly rate, by outage, at which a process that is up has a failure which goes through it."""
        outages = self.outages
        up = up_probability(outages.process, outages.probability)
        return outages.probability / outages.duration_h / up[outages.process]

    @cached_property
    def process_rate_per_h(self) -> Floats:
        """The hourly rate at which each process fails while it is up."""
        return np.bincount(self.outages.process, self.rate_per_h * self.outages.is_entry).astype(float)

    @cached_property
    def durations(self) -> Durations:
        """The law of each outage's length."""
        outages = self.outages
        law = np.where(outages.next == UP, self.repair_law[outages.process], FIXED)
        shape = np.where(law == FIXED, 1.0, self.repair_shape[outages.process])
        return Durations(outages.duration_h, law, shape)

    @cached_property
    def _chains(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Four arrays: the first stage and the stage of every such pair within a failure, `offset_h`, and `last`."""
        outages, offset_h = self.outages, np.zeros(len(self.outages))
        stages: list[Ints] = [np.flatnonzero(outages.is_entry)]
        entries = stages
        while len(going := np.flatnonzero(outages.next[stages[-1]] != UP)):
            stage = stages[-1][going]
            offset_h[outages.next[stage]] = offset_h[stage] + outages.duration_h[stage]
            entries, stages = [*entries, entries[-1][going]], [*stages, outages.next[stage]]
        last = np.arange(len(outages))
        while (goes_on := outages.next[last] != UP).any():
            last[goes_on] = outages.next[last[goes_on]]
        return np.concatenate(entries), np.concatenate(stages), offset_h, last

    @property
    def offset_h(self) -> Floats:
        """The time from the fault to the start of each outage."""
        return self._chains[2]

    @property
    def last(self) -> Ints:
        """The last stage of the failure that each outage belongs to."""
        return self._chains[3]

    def length_h(self, rng: np.random.Generator, outages: Ints) -> Floats:
        """Draw the whole length in hours of a failure that goes through each of these outages."""
        return self.offset_h[self.last[outages]] + self.durations.of(self.last[outages]).draw(rng)

    def entries_of(self, rng: np.random.Generator, processes: Ints) -> Ints:
        """Draw the first stage of a failure of each process, in proportion to the rates."""
        entry = np.flatnonzero(self.outages.is_entry)
        return entry[self._drawn(rng, self.outages.process[entry], entry, processes)]

    def entries_to(self, rng: np.random.Generator, outages: Ints) -> Ints:
        """Draw the first stage of a failure that goes through each outage, in proportion to the rates."""
        entry, stage = self._chains[:2]
        return entry[self._drawn(rng, stage, entry, outages)]

    def _drawn(self, rng: np.random.Generator, group: Ints, entry: Ints, groups: Ints) -> Ints:
        """Return, for each label in `groups`, a position in `entry`, drawn by rate among those with that `group`."""
        if not len(groups):
            return groups
        rate = self.rate_per_h[entry]
        return drawn_within(rng, group, rate / np.bincount(group, rate)[group], groups)

    @cached_property
    def reach_h(self) -> Floats:
        """The `exposure_h` at each boundary between steps, by series, beginning with zero."""
        return np.pad(np.cumsum(self.factors, axis=1) * self.step_h, ((0, 0), (1, 0)))

    def exposure_h(self, series: Ints, time_h: Floats) -> Floats:
        """Return the *exposure* at these times: the integral from the start of the factor on the rate, in hours."""
        step = self.step_at(time_h)
        return self.reach_h[series, step] + self.factors[series, step] * np.maximum(
            time_h - step * self.step_h, 0
        )

    def when_exposed(self, series: Ints, exposure_h: Floats) -> Floats:
        """Return the times, in hours from the start, at which these exposures are reached. It inverts `exposure_h`."""
        reach_h, apart_h = self.reach_h, self.reach_h.max() + 1
        in_a_row = (reach_h + apart_h * np.arange(len(reach_h))[:, None]).ravel()
        place = np.searchsorted(in_a_row, exposure_h + apart_h * series, side="right") - 1
        step = np.clip(place - series * (self.steps + 1), 0, self.steps - 1)
        within_h = (exposure_h - reach_h[series, step]) / np.maximum(self.factors[series, step], 1e-300)
        return step * self.step_h + np.clip(within_h, 0, self.step_h)
