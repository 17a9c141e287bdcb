"""The draws that are aimed at the cut sets which a search found, and the errors for what they may miss."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import scaled
from gridrisk.grid.groupings import LOADS
from gridrisk.grid.outages import UP
from gridrisk.grid.regimes import Regimes
from gridrisk.simulation.engine.unsampled import HiddenError, RareEvents, Resolution
from gridrisk.simulation.sampling.cuts.cut_sets import CutModel, CutSampler, sampler_of
from gridrisk.simulation.sampling.cuts.dependent import dependent_sets
from gridrisk.simulation.sampling.cuts.hour_groups import HourGroups
from gridrisk.simulation.sampling.cuts.reduction import Reduction
from gridrisk.simulation.sampling.cuts.regimes import in_regime
from gridrisk.simulation.sampling.cuts.risks import CutRisks
from gridrisk.simulation.sampling.cuts.search import Found
from gridrisk.simulation.sampling.draws.aim import Emphasis
from gridrisk.simulation.sampling.draws.dependent import OutageSets
from gridrisk.simulation.sampling.draws.mixture import Shared
from gridrisk.simulation.sampling.draws.placement import Placement
from gridrisk.simulation.sampling.draws.plain import (
    Plain,
    capped,
    even_by_asset,
    forced_on,
    independent_states,
)
from gridrisk.simulation.sampling.draws.regimes import InRegime, placed_regimes

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The share of draws with about one extra outage; more show better what other assets add to a loss.
_WITH_MORE = 0.28
# The weight of cut sets in which variants differ, against 1 for those drawn by their risk.
_FOR_DIFFERENCE = 0.5
_SAMPLES_PER_OUTAGE = 60  # the fewest with which attribution sees each outage overlap with others


@dataclass(frozen=True)
class CutDraws:
    """The mixture component that draws from cut sets. Other outages come with the sampler's own probabilities."""

    plain: Plain
    sampler: CutSampler

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        """Return up to `count` states and their hours. Those that would force one component twice are left out."""
        process, probability = self.plain.process, self.sampler.model.space.probability
        states, forced, hours = self.sampler.draw(rng, independent_states(rng, count, process, probability))
        states, possible = forced_on(process, states, forced)
        return states, hours[possible]

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""
        by_rates = self.plain.ratio(self.sampler.model.space.probability, states)
        return by_rates * self.sampler.density(states, hours)


@dataclass(frozen=True)
class CutAim:
    """The importance sampling of the cut sets that were `found` on a reduced model, with its error terms.

    `is_settled` marks the outages whose loss alone is summed exactly, and last the intact state, as in `ExactPart`.
    `regimes` are those of hourly outage rates, in each of which the cut sets are drawn apart.
    """

    reduction: Reduction
    found: Found
    is_settled: Bools
    regimes: Regimes | None

    @cached_property
    def _left(self) -> Floats:
        """By cut set, the part of its risk that the exact part leaves: for a single outage, that in overlaps."""
        risks = self.found.risks
        cuts, effects, order = risks.model.cuts, risks.effects, np.diff(risks.model.cuts.members.indptr)
        is_settled = np.bincount(effects.of_outage, ~self.reduction.inner(self.is_settled[:-1])) == 0
        has_units = np.diff(cuts.unit_mw.indptr) > 0
        is_summed = self.is_settled[-1] & (order <= 1) & (cuts.members @ is_settled == order) & ~has_units
        overlapping = cuts.split @ (
            (cuts.split > 0).T @ (risks.probability * (order > 0))
        ) - risks.probability * (order > 0)
        anything_else = -np.expm1(-effects.outages.probability.sum())
        return np.where(is_summed, np.where(cuts.is_total, overlapping, anything_else).clip(0, 1), 1.0)

    @property
    def mwh(self) -> float:
        """Roughly the yearly energy of the cut sets that is left to sampling."""
        return float(self._left @ self.found.risks.adds["eens"].sum(axis=1))

    @property
    def least_samples(self) -> int:
        """The fewest samples that let each asset's share be estimated."""
        return _SAMPLES_PER_OUTAGE * len(self.reduction.model.outages)

    @cached_property
    def _chance(self) -> Floats:
        """The probability of picking each cut set for a draw."""
        return self.found.risks.attention(self._left) * self.found.risks.model.can_be_drawn

    @cached_property
    def dependent_sets(self) -> OutageSets:
        """The sets of the whole model's outages that make up the cut sets which dependence makes more likely."""
        return dependent_sets(self.found.risks, self.reduction, self._chance)

    def parts(self, placement: Placement, emphasis: Emphasis | None) -> list[Shared]:
        """Return the mixture components that draw the cut sets, apart for each regime of hourly outage rates."""
        plain, weight = placement.plain, self._chance if emphasis is None else self._emphasised(emphasis)
        model = self._placed(placement, is_unchanged=emphasis is None and not placement.favours_brief)
        has_stand_in = np.bincount(model.space.effect + 1, minlength=model.cuts.members.shape[1] + 1)[1:] > 0
        weight = weight * (model.cuts.members @ ~has_stand_in == 0)
        if not (regimes := placed_regimes(self.regimes, self.reduction.whole.grid.time, placement)):
            return [*self._draws(placement, sampler_of(model, weight))]
        models, risks = zip(*(in_regime(model, each) for each in regimes), strict=True)
        weights = weight * np.array(risks) / np.maximum(np.sum(risks, axis=0), 1e-300)
        # The root leaves more draws to the lesser regimes, in which the risk of single assets may lie.
        shares = np.sqrt(weights.sum(axis=1))
        return [
            (InRegime(plain, regime.rows, part), of * share / shares.sum())
            for regime, own, own_weight, share in zip(regimes, models, weights, shares, strict=True)
            for part, of in self._draws(placement, sampler_of(own, own_weight))
        ]

    def _draws(self, placement: Placement, sampler: CutSampler | None) -> list[tuple[CutDraws, float]]:
        """Return a sampler's draws as they are, and with about one more outage, each with its share."""
        if sampler is None:
            return []
        plain, outages = placement.plain, self.reduction.whole.outages
        probability = sampler.model.space.probability
        forcing = even_by_asset(looked_up(outages.asset, placement.own, outages.assets), plain.probability)
        more = capped(plain.process, probability, probability + forcing)
        if placement.favours_brief or (with_more := sampler.under(more)) is None:
            return [(CutDraws(plain, sampler), 1.0)]
        return [(CutDraws(plain, sampler), 1 - _WITH_MORE), (CutDraws(plain, with_more), _WITH_MORE)]

    def _emphasised(self, emphasis: Emphasis) -> Floats:
        """Return each cut set's weight, by its risk in one variant and by how far the variants differ in it."""
        effects, cuts = self.found.risks.effects, self.found.risks.model.cuts
        by_effect = np.bincount(effects.of_outage, self.reduction.inner(emphasis.probability)).astype(float)
        risks = self.found.risks.times(cuts.probability(by_effect / np.maximum(effects.probability, 1e-300)))
        changed = cuts.members @ np.bincount(
            effects.of_outage, self.reduction.inner(emphasis.differs) * effects.chance
        )
        differing = risks.adds["eens"].sum(axis=1) * np.sqrt(self._left) * changed.clip(0, 1)
        return risks.attention(self._left) + _FOR_DIFFERENCE * differing / (differing.sum() or 1)

    def _placed(self, placement: Placement, is_unchanged: bool) -> CutModel:
        """Return the cut sets renumbered to the placement's outages and hours. `is_unchanged` reuses shortfalls."""
        model, plain, time = self.found.risks.model, placement.plain, self.reduction.model.grid.time
        own = looked_up(self.reduction.outage, placement.own, UP)
        stand_ins = replace(placement, own=own).stand_ins(model.space.effect)
        drawn = np.flatnonzero(own != UP)
        moved = model.cuts.unit_mw[:, own[drawn]].tocoo()
        # A component is listed with all its outages, and among those that are drawn it may have more.
        places = moved.row, plain.process[drawn[moved.col]]
        listed = sparse.csr_array((np.ones(moved.nnz), places), (len(model.cuts), plain.process.max() + 1))
        row, outage = listed[:, plain.process].nonzero()
        entries = (
            np.append(moved.data, np.zeros(len(row))),
            (np.append(moved.row, row), np.append(drawn[moved.col], outage)),
        )
        cuts = replace(model.cuts, unit_mw=sparse.csr_array(entries, (len(model.cuts), len(plain.process))))
        space = replace(
            model.space,
            process=plain.process,
            probability=plain.probability,
            effect=stand_ins.effect,
            chance=stand_ins.chance,
            variable_mw=scaled(model.space.variable_mw[own], 1.0 * (own != UP)),
        )
        if time != plain.time:
            space = replace(space, hours=HourGroups(time.rows_for(plain.time)[0], plain.time.probability))
        return model.renumbered(cuts, space) if is_unchanged else CutModel(cuts, space)

    def unsampled(self, share: float, plain_share: float) -> list[HiddenError]:
        """Return the error terms for known cut sets that are seldom drawn, for unknown ones, and for assets' shares.

        `share` is the part of all draws that is aimed at cut sets, and `plain_share` the part that is plain.
        """
        risks = self.found.risks
        aimed = (
            share * self._chance * ((1 - _WITH_MORE) * self._left + _WITH_MORE * np.maximum(self._left, 0.5))
        )
        left = risks.times(self._left)
        errors = [self.error_of(left, plain_share * left.probability + aimed, is_natural=not share)]
        errors += [self.error_of(*finds) for finds in self.found.last_finds]
        return [*errors, self._resolution(left, share)] if share else errors

    def error_of(self, risks: CutRisks, chance: Floats, is_natural: bool = False) -> HiddenError:
        """Return the whole model's error term for these cut sets, each of which a sample hits with this `chance`.

        With `is_natural`, as in plain draws and simulated years, an asset is in only its own part of those samples.
        """
        reduction = self.reduction
        adds, by_asset = risks.in_natural_time() if is_natural else (dict(risks.adds), None)
        own, part = np.flatnonzero(reduction.demand >= 0), reduction.demand_part
        for grouping in reduction.whole.more_groupings:
            places = (reduction.demand[own], grouping.group[own])
            shape = (len(reduction.model.grid.demands), grouping.groups)
            customers = grouping.customer_share
            adds |= risks.of_groups(
                grouping.prefix,
                sparse.csr_array((part[own], places), shape),
                None if customers is None else sparse.csr_array((customers[own], places), shape),
            )
        return _OnWholeModel(RareEvents(chance, adds, by_asset), reduction.demand, part)

    def _resolution(self, risks: CutRisks, share: float) -> Resolution:
        """Return the error term for an asset that worsens a loss which it was never sampled with."""
        outages = self.reduction.whole.outages
        causes, outage = outages.causes, np.repeat(np.arange(len(outages)), np.diff(outages.causes.start))
        drawn = outages.probability + share * _WITH_MORE * even_by_asset(outages.asset, outages.probability)
        down, drawn_down = (
            np.bincount(causes.asset, each[outage], outages.assets + 1)
            for each in (outages.probability, drawn)
        )
        weight = down / np.where(down > 0, drawn_down, 1)
        kinds = {"share": 1, "saved": 1, "renewed": outages.most_renewal_gain}
        totals = {name: risks.adds[name].sum() for name in ("eens", "cost") if name in risks.adds}
        return Resolution(
            {
                f"asset.{name}.{kind}": total * weight * factor
                for name, total in totals.items()
                for kind, factor in kinds.items()
            }
        )


@dataclass(frozen=True)
class _OnWholeModel:
    """An error term of the reduced model, mapped to the whole. Each load has its `part` of its merged `demand`."""

    events: RareEvents
    demand: Ints
    part: Floats

    def error(self, name: str, samples: int) -> Floats | float:
        error = self.events.error(name, samples)
        if not (name.startswith(LOADS) and isinstance(error, np.ndarray)):
            return error
        return looked_up(error, self.demand) * (self.part if name.endswith(("eens", "cost")) else 1)
