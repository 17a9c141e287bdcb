"""The sampling design of a model: its exact sums, its importance-sampling mixture, and its errors for rare events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.model import Grid
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.report import SearchReport
from gridrisk.simulation.engine.unsampled import HiddenError
from gridrisk.simulation.sampling.budgets import Budget
from gridrisk.simulation.sampling.cuts.aim import CutAim
from gridrisk.simulation.sampling.cuts.critical_hours import stress_bands
from gridrisk.simulation.sampling.cuts.dependent import lifted
from gridrisk.simulation.sampling.cuts.ledger import Purpose
from gridrisk.simulation.sampling.cuts.reduction import Reduction, reduction_of
from gridrisk.simulation.sampling.cuts.regimes import at_hourly_rates, regimes_for
from gridrisk.simulation.sampling.cuts.search import search_cuts
from gridrisk.simulation.sampling.draws.aim import Aim, Emphasis
from gridrisk.simulation.sampling.draws.dependent import NO_SETS, SETS_SHARE, DependentDraws
from gridrisk.simulation.sampling.draws.mixture import Mixture, Shared
from gridrisk.simulation.sampling.draws.placement import Placement
from gridrisk.simulation.sampling.draws.plain import Forced, Plain, even_by_asset
from gridrisk.simulation.sampling.draws.regimes import natural_draws, placed_regimes
from gridrisk.simulation.sampling.exact.part import ExactPart, exact_part
from gridrisk.simulation.sampling.exact.patterns import patterns_of
from gridrisk.simulation.sampling.exact.states_tally import Recording
from gridrisk.simulation.sampling.feeders.aims import feeder_aims

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The plain share bounds every weight by its inverse. Where plain states often lose load, uneven weights only add noise.
_PLAIN_SHARE, _PLAIN_IF_OFTEN = 0.09, 0.6
# Of the draws that are not plain, the share with outages forced anywhere; and its split among one, two and three
# outages. A larger share guards against a poor search, and leaves less for known cut sets.
_FORCED_SHARE, _BY_COUNT = 0.1, (0.3, 0.52, 0.18)
_MIN_AIM = 0.1  # about the least share of the aimed draws for one aim, in case its risk was underrated
# The share of eligible draws that goes to momentary stages. More helps MAIFI and SAIFI at the cost of EENS.
_BRIEF_SHARE = 0.15
# Under dependence: of the plain draws, those that follow it; and of the others, those that are aimed by it.
_NATURAL_SHARE, _DEPENDENT_SHARE = 0.9, 0.5
# Forced draws go equally to so many bands of system stress, but for this share, which bounds the hours' weights.
_HOUR_BANDS, _EVEN_HOURS = 20, 0.1
# What goes to the regimes of hourly outage rates: of the forced draws' share, or of all draws in plain sampling.
_REGIME_SHARE = 0.4
_SEARCH_STREAM = 11


@dataclass(frozen=True)
class SamplingDesign:
    """The exact sums, cut sets and mixture shares of one model, worked out before any state is drawn.

    Attributes:
        aims: The kinds of event that draws are aimed at, each with its share of all draws.
        plain_share: The share that is plain; one without variance reduction.
        cuts: The aim at cut sets, which is also among `aims`; None if the grid needs no search.
    """

    consequences: Consequences
    budget: Budget
    exact: ExactPart
    aims: tuple[tuple[Aim, float], ...]
    plain_share: float
    cuts: CutAim | None

    @property
    def model(self) -> RiskModel:
        """The model that it is for."""
        return self.consequences.model

    @property
    def searches(self) -> tuple[SearchReport, ...]:
        """The report of its search for cut sets, if there was one."""
        return (self.cuts.found.report,) if self.cuts else ()

    @property
    def least_samples(self) -> int:
        """The fewest samples that let each load's and asset's risk be estimated."""
        return max((aim.least_samples for aim, share in self.aims if share), default=0)

    @cached_property
    def proposal(self) -> Mixture:
        """The importance-sampling mixture that states are drawn from, over the model's own outages."""
        outages = self.model.outages
        plain = Plain(outages.process, outages.probability, self.model.grid.time)
        forcing = even_by_asset(outages.asset, outages.probability) if len(outages) else outages.probability
        return mixture_of(plain, forcing, [(self, Placement.of(plain, outages), None)])

    @cached_property
    def unsampled(self) -> tuple[HiddenError, ...]:
        """The error terms for events that `proposal` draws too seldom for their variance to show."""
        left = 1 if self.model.dependence is None else 1 - _DEPENDENT_SHARE
        return tuple(
            error for aim, share in self.aims for error in aim.unsampled(left * share, self.plain_share)
        )

    def parts(self, placement: Placement, forcing: Floats, emphasis: Emphasis | None) -> list[Shared]:
        """Return the mixture components other than plain sampling, each with its share of the draws.

        `forcing` is, by outage of the placement, the probability of being picked when one is forced.
        """
        parts, law = self._independent_parts(placement, forcing, emphasis), self.model.dependence
        if law is None:
            return parts
        aimed = sum(share for _, share in parts)
        natural, moved = _NATURAL_SHARE * (1 - aimed), _DEPENDENT_SHARE * aimed * (self.plain_share < 1)
        hours = (self._hours(placement.plain) + placement.plain.time.probability) / 2
        sets = self.cuts.dependent_sets if self.cuts and moved else NO_SETS
        own = DependentDraws.placed(
            placement.plain, placement.own, law, natural / (natural + moved), sets, hours
        )
        return [*((part, share * (1 - moved / aimed)) for part, share in parts), (own, natural + moved)]

    def _hours(self, plain: Plain) -> Floats:
        """Return the probability of drawing each hour together with forced outages."""
        return _hour_chance(self.model.grid) if plain.time == self.model.grid.time else plain.time.probability

    def _independent_parts(
        self, placement: Placement, forcing: Floats, emphasis: Emphasis | None
    ) -> list[Shared]:
        """Return the mixture components that treat outages as independent, with their shares."""
        plain, outages, parts = placement.plain, self.model.outages, list[Shared]()
        flow = (
            plain.probability
            * placement.per_h
            * np.append(outages.outlasting != np.arange(len(outages)), False)[placement.own]
        )
        if flow.any():  # plain draws almost never hit a stage of a few seconds, which MAIFI depends on
            share = _BRIEF_SHARE * (1 if self.plain_share == 1 else (1 - self.plain_share) * _FORCED_SHARE)
            parts.append((Forced(plain, flow / flow.sum(), (1.0,), plain.time.probability), share))
        regimes = placed_regimes(self.model.regimes, self.model.grid.time, placement)
        natural = [natural_draws(plain, each) for each in regimes]
        if self.plain_share == 1:  # at steady rates alone, a spell's losses would be met far too seldom
            return [*parts, *((each, _REGIME_SHARE * each.probability) for each in natural)]
        brief = placement.by_brief_stages(outages)
        placements = [(placement, 1 - _BRIEF_SHARE), (brief, _BRIEF_SHARE)] if brief else [(placement, 1.0)]
        for aim, share in self.aims:
            parts += [
                (part, share * own * of) for each, of in placements for part, own in aim.parts(each, emphasis)
            ]
        for_regimes = _REGIME_SHARE * (1 - self.plain_share) * _FORCED_SHARE
        parts += [(each, for_regimes / len(natural)) for each in natural]
        forced = Forced(plain, forcing, _BY_COUNT, self._hours(plain))
        return [*parts, (forced, 1 - self.plain_share - sum(share for _, share in parts))]


def mixture_of(
    plain: Plain, forcing: Floats, designs: Sequence[tuple[SamplingDesign, Placement, Emphasis | None]]
) -> Mixture:
    """Return the mixture that gives these designs equal shares, over the outages of `plain`."""
    parts = [
        each for design, placement, emphasis in designs for each in design.parts(placement, forcing, emphasis)
    ]
    return Mixture(plain, tuple((part, share / len(designs)) for part, share in parts))


def design_for(
    consequences: Consequences,
    settings: SimulationSettings,
    execution: Execution,
    recording: Recording | None,
    with_aims: bool = True,
    for_items: bool = True,
    focus: Bools | None = None,
) -> SamplingDesign:
    """Return a model's sampling design, worked out within the time that `execution` has.

    With no `recording`, nothing is summed and only the system's figures are aimed at: the caller measures something
    of its own, such as the loss that planned work adds. Without aims, the states are drawn by another model's design.
    Unless `for_items`, the search does not go on for cuts that matter only to single loads and assets.
    With a `focus`, it seeks and aims at only the cut sets in which one of those outages plays a part.
    """
    model, budget = consequences.model, Budget(consequences, settings, execution)
    is_aimed = settings.variance_reduction == "auto" and len(model.outages) > 0
    exact, reduction = ExactPart.nothing(model), Reduction.none(model)
    if recording is not None and settings.variance_reduction == "auto":
        exact, reduction = _summed(consequences, budget, execution, recording)
    if not with_aims:
        return SamplingDesign(consequences, budget, exact, (), 1.0, None)
    known = exact.system_means(model.outages.probability)
    is_complete = exact.settled_probability(model.outages.probability) == 1
    first_order, outages = exact.control.first_order, model.outages
    alone_mw = (
        first_order.per_probability["eens"] / model.grid.time.year_h
        if first_order
        else np.zeros(len(outages))
    )
    plain_share = 1.0 if not is_aimed else _PLAIN_IF_OFTEN if budget.loses_often(alone_mw) else _PLAIN_SHARE
    aimed_share, cuts = (1 - plain_share) * (1 - _FORCED_SHARE), None
    aims = feeder_aims(consequences, exact, reduction.is_searched, budget, execution)
    if len(reduction.model.outages) and len(reduction.model.grid.demands) and not is_complete:
        rng = np.random.default_rng([settings.seed, _SEARCH_STREAM])
        found = search_cuts(
            consequences if reduction.model is model else Consequences(reduction.model),
            reduction.inner(_harmless(exact)),
            Purpose(
                _unaimed(reduction, plain_share),
                aimed_share,
                None if focus is None else reduction.inner(focus),
            ),
            budget.search(is_aimed, known, for_items and is_aimed and recording is not None),
            execution,
            rng,
        )
        found = lifted(found, reduction, (1 - plain_share) * _DEPENDENT_SHARE * (1 - SETS_SHARE))
        regimes = regimes_for(found.risks, reduction, rng)
        cuts = CutAim(reduction, at_hourly_rates(found, reduction, regimes), exact.is_settled, regimes)
        aims.append(cuts)
    # Each aim's error goes with its risk. The root allows for how rough those figures are.
    attention = np.sqrt([aim.mwh for aim in aims])
    attention = np.maximum(attention / (attention.sum() or 1), _MIN_AIM)
    shares = (aimed_share * attention / attention.sum()).tolist()
    return SamplingDesign(
        consequences, budget, exact, tuple(zip(aims, shares, strict=True)), plain_share, cuts
    )


def _unaimed(reduction: Reduction, plain_share: float) -> Callable[[Ints, Ints], Floats]:
    """Return the function that gives the density of plain and forced draws, at the reduced model's states and hours.

    In a small grid the forced ones meet most pairs, so the search need not find each. Only half of them are counted,
    as studies of variants force other outages, and none under dependence, which would scale them with the rest.
    """
    whole, outages = reduction.whole, reduction.model.outages
    share = (1 - plain_share) * _FORCED_SHARE / 2 * (whole.dependence is None)
    forcing = reduction.inner(even_by_asset(whole.outages.asset, whole.outages.probability))
    plain = Plain(outages.process, outages.probability, whole.grid.time)
    forced = Forced(plain, forcing, _BY_COUNT, _hour_chance(whole.grid))
    return lambda states, hours: plain_share + share * forced.density(states, hours)


def _summed(
    consequences: Consequences, budget: Budget, execution: Execution, recording: Recording
) -> tuple[ExactPart, Reduction]:
    """Return the exact sums, and the reduced model to search: the whole one, if some radial outage was not summed."""
    model, outages = consequences.model, consequences.model.outages
    allowance = execution.allowance("summing single outages", budget.exact_us, 0.5)
    reduction = reduction_of(model)
    order = np.lexsort(
        (-np.bincount(outages.effect, outages.probability, outages.effects), reduction.is_searched)
    )
    patterns = patterns_of(consequences, order, allowance)
    exact = exact_part(
        consequences, patterns, recording, allowance, budget.work_us("hourly") / budget.state_us
    )
    return exact, reduction if np.all(patterns.is_solved | reduction.is_searched) else Reduction.none(model)


def _harmless(exact: ExactPart) -> Bools:
    """Return a mask of the outages known to lose nothing alone in any hour; none, if loads follow several series."""
    model, patterns = exact.control.model, exact.patterns
    if patterns is None or not (model.grid.time.is_constant or model.grid.follows_one_factor):
        return np.zeros(len(model.outages), dtype=bool)
    return (patterns.is_whole & (np.diff(patterns.always.indptr)[:-1] == 0))[model.outages.effect]


def _hour_chance(grid: Grid) -> Floats:
    """Return each hour's probability in draws with forced outages, which favours hours of high system stress."""
    band, probability = stress_bands(grid, _HOUR_BANDS), grid.time.probability
    by_band = probability / np.bincount(band, probability)[band]
    return (1 - _EVEN_HOURS) * by_band / by_band.sum() + _EVEN_HOURS * probability
