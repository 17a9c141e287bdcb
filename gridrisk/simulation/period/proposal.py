"""Drawing *moments* of a period: a time, and a state then. Each phase has the design's mixture at its own chances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrisk.consequence.states import looked_up, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.core.work import count_work
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.period.model import Period
from gridrisk.simulation.period.singles import Singles
from gridrisk.simulation.period.transient import NEVER, Likelihood
from gridrisk.simulation.sampling.design import SamplingDesign, mixture_of
from gridrisk.simulation.sampling.draws.aim import Emphasis
from gridrisk.simulation.sampling.draws.mixture import Mixture, Shared
from gridrisk.simulation.sampling.draws.placement import Placement
from gridrisk.simulation.sampling.draws.plain import Forced, Plain, even_by_asset

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The shares of the draws affect the variance, and not the mean: more for one kind of event leaves fewer for the others.
_EVEN_TIMES = 0.3  # of the draws; the others go to the times at which outages are likeliest
_OUTSIDE = 1e-12  # the chance of a row outside the phase, which keeps densities finite
# Of a phase's draws: for single outages that lose load at times, or always; and for rare damage, one to three events.
_PEAK_SHARE, _CUT_OFF_SHARE, _DAMAGE_SHARE, _EVENT_COUNTS = 0.15, 0.4, 0.25, (0.5, 0.35, 0.15)
_OFTEN = 0.5  # what is as likely as this is never forced
# The trial samples for each phase, which take time from the run; and the part of the draws that goes by what they show.
_TUNING_SAMPLES, _BY_RISK = 256, 0.7
_PLACE_US = 0.02  # the price, for `core.work`, of a place in a state in one step
# A moment that is so many times less likely in its step than in its phase is thinned out: it is hard to reach.
MAX_LIKELIHOOD_RATIO = 10


class Moments(NamedTuple):
    """Sampled states with their times. A state includes the planned work, and the labels of damage events.

    Attributes:
        cell_h: The start and the end of each one's time step, clipped to its phase and hour.
        likelihood: The state's probability in that step, over that at its phase's mean probabilities.
        weight_h: The hours of the period that each stands for.
    """

    states: Ints
    rows: Ints
    phase: Ints
    time_h: Floats
    cell_h: Floats
    likelihood: Floats
    weight_h: Floats

    def of(self, chosen: Ints | Bools) -> "Moments":
        """Return the chosen moments."""
        return Moments._make(column[chosen] for column in self)


@dataclass(frozen=True)
class _WeightedTimeBase(TimeBase):
    """A time base whose rows are drawn with the probabilities in `chance`."""

    chance: Floats = field(compare=False)

    @cached_property
    def probability(self) -> Floats:
        return self.chance

    @cached_property
    def _is_even(self) -> bool:
        return False


def mixture_at(designs: Sequence[SamplingDesign], probability: Floats, time: TimeBase) -> Mixture:
    """Return the designs' mixture at other probabilities of their outages, and with the hours of this time base."""
    outages = designs[0].model.outages
    plain, forcing = Plain(outages.process, probability, time), np.zeros(len(outages))
    may_fail = (probability > NEVER) & (probability < 1 - 1e-6)
    if not may_fail.any():
        return Mixture(plain)
    forcing[may_fail] = even_by_asset(outages.asset[may_fail], probability[may_fail])
    emphasis = Emphasis(probability, np.zeros(len(outages), dtype=bool))
    return mixture_of(plain, forcing, [(each, Placement.of(plain, outages), emphasis) for each in designs])


@dataclass(frozen=True)
class Proposal:
    """The distribution from which moments are drawn, for importance sampling.

    Attributes:
        favour: By time step, its relative weight among the steps of its phase.
        mixtures: By phase, the mixture that states are drawn from. `shares` has each phase's share of the draws.
    """

    period: Period
    favour: Floats
    mixtures: tuple[Mixture, ...]
    shares: Floats

    @classmethod
    def of(cls, period: Period, designs: Sequence[SamplingDesign], singles: Sequence[Singles]) -> "Proposal":
        """Return the proposal for the risk that is not summed exactly. Plain designs give a plain one."""
        is_aimed, lengths_h = designs[0].plain_share < 1, np.diff(period.edges_h)
        favour = _EVEN_TIMES + (1 - _EVEN_TIMES) * period.transient.activity * is_aimed
        bare, mixtures = cls(period, favour, (), lengths_h / period.hours), []
        for phase, own in enumerate(singles):
            probability = period.probability(*period.edges_h[phase : phase + 2])
            mixture = mixture_at(designs, probability, bare._time_in(phase))
            peak_mwh = probability * own.further_mw[period.drawn.outages.effect]
            peak_mwh[len(period.transient) :] = 0
            damage_events = np.zeros(len(probability))
            damage_events[period.damage.label] = np.sqrt(period.damage.probability)
            aims = (
                _forcing(
                    mixture.plain, peak_mwh, _PEAK_SHARE, hours=bare._critical_hours(mixture.plain.time)
                ),
                _forcing(mixture.plain, damage_events, _DAMAGE_SHARE, _EVENT_COUNTS),
            )
            mixtures.append(_with_components(mixture, [part for aim in aims for part in aim if is_aimed]))
        return replace(bare, mixtures=tuple(mixtures))

    def for_histories(self, singles: Sequence[Singles]) -> "Proposal":
        """Return the proposal that also aims at the outages which cut off load alone, by energy and by frequency."""
        outages, grid, mixtures = self.period.drawn.outages, self.period.drawn.grid, []
        for mixture, own in zip(self.mixtures, singles, strict=True):
            probability = mixture.plain.probability * (np.arange(len(outages)) < len(self.period.transient))
            lost_mw = (own.cut_off_mw @ grid.series[grid.time.mean_row])[outages.effect]
            events = probability * (lost_mw > 0) / np.minimum(outages.duration_h, self.period.hours / 2)
            chance = sum(each / (each.sum() or 1) for each in (probability * lost_mw, events))
            mixtures.append(
                _with_components(mixture, _forcing(mixture.plain, np.asarray(chance), _CUT_OFF_SHARE))
            )
        return replace(self, mixtures=tuple(mixtures))

    def tuned(
        self, worth: Callable[[Moments], Floats], rng: np.random.Generator, allowance: Allowance
    ) -> "Proposal":
        """Return the proposal whose phases share the draws by the spread of their `worth` in a trial."""
        phases = len(self.mixtures)
        even, squares = replace(self, shares=np.full(phases, 1 / phases)), np.zeros(phases)
        for part in allowance.slices(
            _TUNING_SAMPLES * phases * (phases > 1), item_us=allowance.work_us / 256
        ):
            moments = even.draw(rng, part.stop - part.start)
            squares += np.bincount(moments.phase, (worth(moments) * moments.weight_h) ** 2, phases)
        shares = (1 - _BY_RISK) * (even.shares + np.diff(self.period.edges_h) / self.period.hours) / 2
        shares += _BY_RISK * np.sqrt(squares) / (np.sqrt(squares).sum() or 1)
        return replace(self, shares=shares / shares.sum())

    @cached_property
    def _cumulative_favour(self) -> tuple[Floats, Floats]:
        """The ends of the steps, and the integral of `favour` up to each."""
        step_h = self.period.laws.step_h
        return np.arange(len(self.favour) + 1) * step_h, np.append(0, np.cumsum(self.favour)) * step_h

    def _favour_between(self, from_h: Floats, to_h: Floats) -> Floats:
        """Return the integral of `favour` between these times, in hours."""
        return np.interp(to_h, *self._cumulative_favour) - np.interp(from_h, *self._cumulative_favour)

    @cached_property
    def _likelihoods(self) -> list[Likelihood]:
        """The ratios, by phase, of a state's true probability in a step to that in the phase's plain draws."""
        return [self.period.transient.over(mixture.plain.probability) for mixture in self.mixtures]

    @cached_property
    def _per_h(self) -> Floats:
        """The share of all draws that falls in one hour of each phase, for a `favour` of one."""
        return self.shares / self._favour_between(self.period.edges_h[:-1], self.period.edges_h[1:])

    @property
    def largest_weight(self) -> float:
        """The largest weight of a moment, roughly, as a multiple of a plain one's."""
        least = self._per_h * [mixture.plain_share for mixture in self.mixtures]
        return max(float(1 / (least.min() * self.favour.mean() * self.period.hours)), 1.0)

    def _span_h(self, phase: int, rows: Ints) -> tuple[Floats, Floats]:
        """Return the hours at which each row's part of the phase begins and ends."""
        time, (from_h, to_h) = self.period.drawn.grid.time, self.period.edges_h[phase : phase + 2]
        hour = rows - time.first_row[time.year_of[rows]]
        return hour.clip(from_h, to_h), (hour + (1 if time.is_hourly else np.inf)).clip(from_h, to_h)

    def _time_in(self, phase: int) -> TimeBase:
        """Return the time base from which the rows of one phase are drawn, each by its `favour`."""
        time = self.period.drawn.grid.time
        if not time.is_hourly:
            return time
        chance = self._favour_between(*self._span_h(phase, np.arange(time.rows))) * time.weights[time.year_of]
        chance = np.maximum(chance / chance.sum(), _OUTSIDE)
        return _WeightedTimeBase(time.years, chance / chance.sum())

    def _critical_hours(self, time: TimeBase) -> Floats:
        """Return a probability for each row of time that favours the hours of greatest stress on the grid."""
        stress_mw = self.period.drawn.grid.stress_mw
        chance = time.probability * (0.05 + ((stress_mw - stress_mw.min()) / (np.ptp(stress_mw) or 1)) ** 4)
        return chance / chance.sum()

    def draw(self, rng: np.random.Generator, count: int) -> Moments:
        """Return up to `count` moments, sorted by phase. Impossible ones are left out, and count as samples of zero."""
        period, parts = self.period, []
        for phase, many in enumerate(rng.multinomial(count, self.shares)):
            mixture, work = self.mixtures[phase], period.works.at(period.edges_h[phase : phase + 1])[0]
            states, rows = mixture.draw(rng, many) if many else (np.zeros((0, 1), np.int32), work[:0])
            from_h, to_h = self._span_h(phase, rows)
            can_be = looked_up(mixture.plain.probability > NEVER, states, True).all(axis=1) & (to_h > from_h)
            can_be &= np.isin(states, work[work >= 0]).sum(axis=1) == np.sum(work >= 0)
            states, rows, from_h, to_h = states[can_be], rows[can_be], from_h[can_be], to_h[can_be]
            wanted = np.interp(from_h, *self._cumulative_favour) + rng.random(
                len(rows)
            ) * self._favour_between(from_h, to_h)
            time_h = np.interp(wanted, *self._cumulative_favour[::-1]).clip(from_h, np.nextafter(to_h, 0))
            step = period.laws.step_at(time_h)
            cell_h = ((step[:, None] + np.arange(2)) * period.laws.step_h).clip(
                from_h[:, None], to_h[:, None]
            )
            likelihood = np.exp(self._likelihoods[phase].log_ratio(states, step))
            weight_h = mixture.weights(states, rows) * likelihood / (self._per_h[phase] * self.favour[step])
            parts.append(
                Moments(states, rows, np.full(len(rows), phase), time_h, cell_h, likelihood, weight_h)
            )
        drawn, *others = zip(*parts, strict=True)
        return Moments(stacked_states(list(drawn)), *map(np.concatenate, others))

    def density(self, states: Ints, rows: Ints, start_h: Floats, end_h: Floats) -> Floats:
        """Return each interval's term in the ratio of a history's probability of being drawn to its true probability.

        Each interval lies within one phase and one row of the time base. The sum over a history is that ratio.
        """
        laws, density = self.period.laws, np.zeros(len(states))
        phases = np.searchsorted(self.period.edges_h, start_h, side="right") - 1
        for phase in np.unique(phases).tolist():
            own = np.flatnonzero(phases == phase)
            first = laws.step_at(start_h[own])
            interval, step = ranges(first, laws.step_at(np.nextafter(end_h[own], 0)) - first + 1)
            ends_h = (step + np.arange(2)[:, None]) * laws.step_h
            span_h = np.diff(ends_h.clip(start_h[own][interval], end_h[own][interval]), axis=0)[0]
            log_ratio = self._likelihoods[phase].log_ratio(states[own][interval], step)
            by_step = (
                span_h * self.favour[step] * np.exp(np.minimum(-log_ratio, np.log(MAX_LIKELIHOOD_RATIO)))
            )
            density[own] = np.bincount(interval, by_step, len(own)) * self._per_h[phase]
            density[own] /= self.mixtures[phase].weights(states[own], rows[own])
            count_work(len(step) * (states.shape[1] + len(self.mixtures[phase].parts)) * _PLACE_US)
        return density


def _forcing(
    plain: Plain,
    weight: Floats,
    share: float,
    by_count: tuple[float, ...] = (1.0,),
    hours: Floats | None = None,
) -> list[Shared]:
    """Return the mixture component that forces outages in proportion to `weight`, if any of them is rare."""
    weight = weight * (plain.probability > NEVER) * (plain.probability < _OFTEN)
    hours = plain.time.probability if hours is None else hours
    return [(Forced(plain, weight / weight.sum(), by_count, hours), share)] if weight.any() else []


def _with_components(mixture: Mixture, parts: list[Shared]) -> Mixture:
    """Return the mixture with these components added, and its own scaled down to make room."""
    left = 1 - sum(share for _, share in parts)
    return Mixture(mixture.plain, (*((part, share * left) for part, share in mixture.parts), *parts))
