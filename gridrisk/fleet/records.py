"""Rates and repair times, updated from an outage log: each class of outage apart, and pooled over like assets."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk.core.arrays import Bools
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.equipment.component import Component
from gridrisk.equipment.modes import Effect
from gridrisk.files.outage_log import Outage, OutageLog
from gridrisk.fleet.asset import Asset, Update
from gridrisk.fleet.circuits import Circuits, Group, is_whole_element
from gridrisk.fleet.dependence import circuit_figures, common_mode_of, joint_bill, parallel_pool
from gridrisk.fleet.exposure import Exposure
from gridrisk.fleet.joint_trips import Charge, Charges
from gridrisk.fleet.outage_classes import FULL, Figures, OutageClass, figures_of, length_h
from gridrisk.fleet.pooling import Member, Pool, learnt_from, repair_times
from gridrisk.lifetime.updating import gamma_shape, prior_weight
from gridrisk.settings.uncertainty import UncertaintySettings

_VAGUE = UncertaintySettings()  # the prior of figures that are otherwise taken as exact
# The largest value that the field `repair_cv` takes.
_MAX_REPAIR_CV = 5.0
# Of the time observed, for a rate that the model lacks. It keeps the posterior mean finite.
_MIN_PRIOR = 0.02
# A log with no external cause is queried if more such failures are expected. Fewer would query more sound logs. It and
# the prior above are chosen by judgement.
_RELEVANT_FAILURES = 3


@dataclass(frozen=True)
class Observed:
    """The fleet as it was modelled, and what the log shows of it."""

    net: Any
    assets: Sequence[Asset]
    conditions: Sequence[Condition]
    circuits: Circuits
    log: OutageLog
    exposure: Exposure
    is_covered: Bools
    charges: Charges

    def failures(self, position: int) -> list[Outage]:
        """Return an asset's full outages as the model counts them: a declared joint trip is its common mode's."""
        if position in self.circuits.common_modes:
            charges = self.charges.of_asset.get(position, ())
            return [c.outage for c in charges if c.outage.is_full and not c.is_remainder]
        declared = {id(outage) for outage, is_declared in self.charges.joint.get(position, ()) if is_declared}
        logged = self.log.outages.get(self.assets[position].id, ())
        return [outage for outage in logged if outage.is_full and id(outage) not in declared]


def fit_classes(log: OutageLog, assets: Sequence[Asset], conditions: Sequence[Condition]) -> None:
    """Relabel outages in `log` for assets that can only derate their element, to the one class that they have.

    For a valve, what a log calls a derating of the link is a full outage of one converter unit.
    """
    for asset, condition in zip(assets, conditions, strict=True):
        if asset.id in log.outages and all(m.stages[0].effect == Effect.DERATE for m in condition.modes):
            full, part = (
                figures_of(condition, *each).rate_per_year for each in (FULL, [OutageClass.DERATING])
            )
            if bool(full) != bool(part):
                log.outages[asset.id] = [_as_class(outage, bool(full)) for outage in log.outages[asset.id]]


def _as_class(outage: Outage, is_full: bool) -> Outage:
    """Return the outage relabelled as a full one or as a derating. A momentary one stays as it is."""
    if outage.cause == "momentary" or outage.is_full == is_full:
        return outage
    return replace(outage, cause="unknown" if is_full else "derating")


def updated_assets(seen: Observed, settings: UncertaintySettings, within_factor: float) -> list[Asset]:
    """Return the assets with their updates, and then a common mode for each group of joint trips that had none."""
    builder = _Pools(seen, settings, within_factor)
    pools = [*builder.of_assets(), *builder.of_joint_trips()]
    assets, related = builder.assets, defaultdict[object, list[Member]](list)

    def kin(pool: Pool) -> tuple[str | None, bool]:
        return assets[pool.members[0].position].element, pool.outage_class in FULL

    for pool in pools:
        related[kin(pool)] += pool.members * (pool.outage_class != OutageClass.MOMENTARY)
    times = {key: repair_times(members) for key, members in related.items()}
    laws: dict[int, tuple[float, float | None]] = {}
    for pool in pools:
        learnt = learnt_from(pool, times[kin(pool)])
        for member, update in zip(pool.members, learnt.updates, strict=True):
            assets[member.position] = builder.with_update(member, pool, update)
            hours = member.rate_per_year * member.repair_h * update.rate_factor * update.repair_factor
            if pool.outage_class in FULL and hours > laws.get(member.position, (0.0, None))[0]:
                laws[member.position] = hours, learnt.repair_cv
    return _with_repair_laws(assets, {n: cv for n, (_, cv) in laws.items() if cv}, seen.log)


def _with_repair_laws(assets: list[Asset], repair_cv: dict[int, float], log: OutageLog) -> list[Asset]:
    """Return the assets, with lognormal repair times where the log's are skewed and the fleet gives no law."""
    devices: dict[tuple[int, float], Any] = {}  # those that shared a device still do
    found, skewed = list(assets), dict[str, None]()
    for position, cv in repair_cv.items():
        asset = assets[position]
        law = {"repair_distribution": "lognormal", "repair_cv": min(cv, _MAX_REPAIR_CV)}
        if asset.equipment.repair_distribution is None and asset.equipment.repair_cv is None:
            if (key := (id(asset.equipment), cv)) not in devices:
                devices[key] = asset.equipment.model_copy(update=law)
            found[position] = replace(asset, equipment=devices[key])
            skewed[f"{asset.pool}: {law['repair_cv']:.2g}"] = None
    if skewed:
        text = (
            f"{log.file}: its repair times are skewed, which widens the range of the result. A sequential study draws "
            f"them as lognormal, with the log's standard deviation over mean ({some_of(skewed)})."
        )
        log.assumptions.append(Note(Code.METHOD, text))
    return found


class _Pools:
    """The builder of pools from the log's outages. `assets` grows by the common modes that it makes."""

    def __init__(self, seen: Observed, settings: UncertaintySettings, within_factor: float) -> None:
        self.assets = list(seen.assets)
        self._seen, self._settings, self._within_factor = seen, settings, within_factor
        self._expected = {each: seen.exposure.expected(each).sum(axis=1) for each in OutageClass}
        self._years = seen.exposure.in_service_years.sum(axis=1)
        self._rates = np.array([figures_of(each, *FULL).rate_per_year for each in seen.conditions])
        self._like: dict[str, list[int]] = defaultdict(list)
        for position, asset in enumerate(seen.assets):
            self._like[asset.pool].append(position)
        self._unplaced: dict[OutageClass, dict[str, None]] = defaultdict(dict)

    def with_update(self, member: Member, pool: Pool, update: Update) -> Asset:
        """Return a member's asset with this update, beside what it has for other classes or from [dependence]."""
        asset = self.assets[member.position]
        before = asset.update.get(pool.outage_class, Update())
        update = update._replace(joint_per_year=before.joint_per_year, joint_later=before.joint_later)
        if pool.is_new and not asset.joint_of:
            units = self._seen.conditions[member.position].units
            update = update._replace(new_per_year=member.rate_per_year / units)
        return replace(asset, update={**asset.update, pool.outage_class: update})

    def of_assets(self) -> Iterator[Pool]:
        """Yield the pools of the fleet's own assets."""
        seen = self._seen
        for name, like in self._like.items():
            yield from self._of_full_outages(name, [n for n in like if seen.is_covered[n]])
            for outage_class in (OutageClass.DERATING, OutageClass.MOMENTARY):
                yield from self._of_lesser_outages(name, like, outage_class)
        self._report()

    def _charges(self, position: int, *causes: str) -> list[Charge]:
        """Return the outages that are charged to an asset, and have one of these causes."""
        return [c for c in self._seen.charges.of_asset.get(position, ()) if c.outage.cause in causes]

    def _of_full_outages(self, name: str, like: list[int]) -> list[Pool]:
        """Return the pools of these like assets' full outages, one for each origin, with their charges."""
        made = [n for n in like if self.assets[n].joint_of]
        pools = [
            *self._modelled(name, like, OutageClass.CONDITION),
            *self._modelled(name, like, OutageClass.JOINT),
            *self._modelled(name, like, OutageClass.EXTERNAL),
        ]
        given = {m.position for p in pools if p.outage_class == OutageClass.EXTERNAL for m in p.members}
        lacking = [n for n in like if n not in given and n not in made and self._seen.conditions[n].modes]
        for has_all_causes in (True, False):
            own = [n for n in lacking if self._has_all_causes(n) == has_all_causes]
            if any(self._charges(n, "external") for n in own):
                pools.append(self._new(name, own, OutageClass.EXTERNAL, has_all_causes))
        members = defaultdict[int, dict[bool, Member]](dict)
        for pool in pools:
            for member in pool.members:
                members[member.position][pool.outage_class == OutageClass.EXTERNAL] = member
        unknown: dict[int, list[Charge]] = {}
        for position in like:
            by_origin = members[position]
            for charge in self._charges(position, "condition", "external", "unknown"):
                is_external = charge.outage.cause == "external" and position not in made
                if charge.outage.cause == "unknown" and len(by_origin) == 2:
                    unknown.setdefault(position, []).append(charge)
                elif charge.outage.cause == "unknown" and by_origin:
                    next(iter(by_origin.values())).charges.append(charge)
                elif is_external in by_origin:
                    by_origin[is_external].charges.append(charge)
                else:
                    self._unplaced[OutageClass.CONDITION][self.assets[position].id] = None
        if unknown:
            _share_out(pools, unknown)
        return pools

    def _of_lesser_outages(self, name: str, like: list[int], outage_class: OutageClass) -> Iterator[Pool]:
        """Yield the pools of deratings or of momentary trips. A log with none is taken not to record them."""
        seen = self._seen
        plants = {self.assets[n].plant for n in like if self._charges(n, outage_class)}
        if not plants:
            return
        like = [n for n in like if self.assets[n].plant in plants]
        pools = list(self._modelled(name, like, outage_class))
        given = {member.position for pool in pools for member in pool.members}
        lacking = [n for n in like if n not in given]
        if outage_class == OutageClass.MOMENTARY:
            own = [n for n in lacking if seen.conditions[n].modes]
            own = [n for n in own if is_whole_element(self.assets[n], seen.conditions[n])]
            pools += [self._new(name, own, outage_class, False)] if own else []
            lacking = sorted(set(lacking) - set(own))
        self._unplaced[outage_class] |= {
            self.assets[n].id: None for n in lacking if self._charges(n, outage_class)
        }
        for pool in pools:
            for member in pool.members:
                member.charges = self._charges(member.position, outage_class)
            if any(member.charges for member in pool.members):
                yield pool

    def _has_all_causes(self, position: int) -> bool:
        """Return whether an asset has a plain rate, which holds its external failures too, as statistics give it."""
        device, condition = self.assets[position].equipment, self._seen.conditions[position]
        is_plain = isinstance(device, Component) and condition.wear is None and not device.is_breaker
        return is_plain and device.external_rate_per_year is None and self._rates[position] > 0

    def _error_factor(self, like: Sequence[int], what: str) -> float:
        """Return the largest error factor among these assets, of their "rate" or their "repair"."""
        default = getattr(self._settings, name := f"catalogue_{what}_factor")
        default = default if default > 1 else getattr(_VAGUE, name)
        return max(getattr(self.assets[n].equipment, f"{what}_error_factor") or default for n in like)

    def _prior_worth(self, like: list[int], error_factor: float) -> float:
        """Return the weight of these assets' rates as a prior, in expected failures; less if the log conflicts."""
        shape, failures = gamma_shape(error_factor), sum(len(self._seen.failures(n)) for n in like)
        expected = sum(self._expected[each][like].sum() for each in FULL)
        return shape * prior_weight(failures, expected, (shape, shape))

    def _pool(
        self, name: str, outage_class: OutageClass, prior: tuple[float, float], members: list[Member]
    ) -> Pool:
        """Return a pool of these members. If their given rates are exact, they share one factor."""
        like = [member.position for member in members]
        is_exact = prior[0] > 0 and self._error_factor(like, "rate") == 1
        within_factor = 1 if is_exact else self._within_factor
        return Pool(name, outage_class, prior, self._error_factor(like, "repair"), within_factor, members)

    def _modelled(self, name: str, like: list[int], outage_class: OutageClass) -> Iterator[Pool]:
        """Yield the pool of those assets that have a rate in this class, if any has."""
        expected = self._expected[outage_class]
        figures = ((n, figures_of(self._seen.conditions[n], outage_class)) for n in like)
        members = [Member(n, f.rate_per_year, f.repair_h, expected[n]) for n, f in figures if f.rate_per_year]
        if members:
            shape = gamma_shape(self._error_factor([member.position for member in members], "rate"))
            yield self._pool(name, outage_class, (shape, shape), members)

    def _new(self, name: str, like: list[int], outage_class: OutageClass, is_part_of_rate: bool) -> Pool:
        """Return the pool for a class of outage that these assets lack.

        As a part of their given rates, it shares those rates' prior, so that the total is as if nothing were split.
        Otherwise the log stands alone, and lines share by their length.
        """
        seen, members = self._seen, []
        for position in like:
            asset, condition = self.assets[position], seen.conditions[position]
            rate = condition.units * (
                seen.net.line.length_km.at[asset.index] if asset.plant == "line" else 1.0
            )
            rate = rate if rate > 0 else 1.0
            if is_part_of_rate:
                expected = sum(self._expected[each][position] for each in FULL)
                rate = expected / self._years[position] if expected else self._rates[position]
            members.append(Member(position, rate, length_h(condition.modes[0]), rate * self._years[position]))
        worth = self._prior_worth(like, self._error_factor(like, "rate")) if is_part_of_rate else 0.0
        return self._pool(name, outage_class, _new_prior(worth, members), members)

    def of_joint_trips(self) -> Iterator[Pool]:
        """Make the common modes that the log calls for, and yield their pools.

        Parallel circuits like those that tripped together get one too. Of other elements, only those that did.
        """
        seen, by_pool = self._seen, defaultdict(list)
        circuits, of_group = seen.circuits, seen.charges.of_group
        tables = {table for group in of_group for table, _ in group}
        parallel = dict.fromkeys(circuits.as_built(circuits.without_common_mode(tables)))
        for group in parallel | dict.fromkeys(of_group):
            positions = circuits.positions(group)
            if seen.is_covered[positions].any():
                members = [self.assets[position] for position in positions]
                circuit_count, plants = sum(map(circuits.units, group)), sorted({a.plant for a in members})
                other = f"joint trips of {circuit_count} of {' and '.join(plants)}"
                by_pool[parallel_pool(members) if group in parallel else other].append(group)
        for name, groups in by_pool.items():
            if any(group in of_group for group in groups):
                yield self._of_groups(name, groups, groups[0] in parallel)

    def _of_groups(self, name: str, groups: list[Group], are_parallel: bool) -> Pool:
        """Make a common mode for each of these groups, and return their pool."""
        seen, members, taken = self._seen, [], {asset.id for asset in self.assets}
        positions = [seen.circuits.positions(group) for group in groups]
        figures = list(map(self._mean_circuit, groups))
        if not are_parallel:  # what joins them is not their length, or their type
            rate = float(np.mean([each.rate_per_year for each in figures]))
            figures = [Figures(rate, rate * each.repair_h) for each in figures]
        # What remains of a larger trip has been paid for with that trip.
        are_own = [not c.is_remainder for group in groups for c in seen.charges.of_group.get(group, [])]
        billed = 1.0 if 2 * sum(are_own) >= len(are_own) else sum(are_own) / len(are_own)
        for group, own, (rate, hours) in zip(groups, positions, figures, strict=True):
            charges = seen.charges.of_group.get(group, [])
            years = min(self._years[seen.circuits.at[place]].max() for place in group)
            members.append(Member(len(self.assets), rate, hours / rate, rate * years, charges))
            bill = joint_bill(group, seen.circuits, seen.assets, seen.conditions)
            self.assets.append(
                common_mode_of(
                    [seen.assets[n] for n in own], Figures(rate, hours), bill and bill * billed, name, taken
                )
            )
        # The members' given rates held these trips, so the prior of their pools is worth as many years here.
        pools = {seen.assets[n].pool for own in positions for n in own}
        like = [n for pool in sorted(pools) for n in self._like[pool] if seen.is_covered[n]]
        given = self._rates[like].sum()
        # An exact total rate says nothing of its joint part, so the prior is never taken as better than usual.
        worth = self._prior_worth(like, max(self._error_factor(like, "rate"), _VAGUE.catalogue_rate_factor))
        worth = worth / given * sum(member.rate_per_year for member in members) if given else 0.0
        pool = self._pool(name, OutageClass.JOINT, _new_prior(worth, members), members)
        # Other groups are mostly the stages in which a large trip was restored, and those are no whole outages.
        return replace(pool, borrows_tail=are_parallel and not pool.counts_remainders)

    def _mean_circuit(self, group: Group) -> Figures:
        """Return the mean yearly rate and hours of full outages of a group's circuits; (1, 1) if none of them fails."""
        mean = Figures(
            *np.mean(circuit_figures(group, self._seen.circuits, self._seen.conditions), axis=0).tolist()
        )
        return mean if mean.rate_per_year else Figures(1.0, 1.0)

    def _report(self) -> None:
        """Note in the log which outages could not be used, and which classes it lacks."""
        seen, log = self._seen, self._seen.log
        for outage_class, text in (
            (OutageClass.CONDITION, "failed, but their rate is zero, and that stands. Give them a rate."),
            (OutageClass.DERATING, "have no derated state, so their deratings are left out. Give them one."),
            (OutageClass.MOMENTARY, "stand for no whole element, so their momentary trips are left out."),
        ):
            if ids := self._unplaced[outage_class]:
                log.warn(Code.RECORDS_LEFT_OUT, f"{some_of(ids)}: {text}")
        causes = {outage.cause for outages in log.outages.values() for outage in outages}
        for outage_class, what in (
            (OutageClass.DERATING, "deratings"),
            (OutageClass.MOMENTARY, "momentary trips"),
        ):
            if outage_class not in causes and self._expected[outage_class].any():
                text = f"{log.file} lists no {what}, so their rates stay as they were."
                log.assumptions.append(Note(Code.METHOD, text))
        external = self._expected[OutageClass.EXTERNAL][seen.is_covered].sum()
        if external > _RELEVANT_FAILURES and not causes & {"external", "unknown"}:
            text = (
                f"no cause reads as external, though the fleet expects {external:.3g} such failures, so all count "
                'against the assets themselves. Set those from outside to "external" in `causes` under [records].'
            )
            log.warn(Code.RECORDS_MENDED, text)


def _new_prior(worth: float, members: Sequence[Member]) -> tuple[float, float]:
    """Return the prior of a class that the model lacks: no failures seen, against `worth` or a minimum expected."""
    return 0.0, max(worth, _MIN_PRIOR * sum(member.expected for member in members), 1e-9)


def _share_out(pools: list[Pool], unknown: dict[int, list[Charge]]) -> None:
    """Add each outage of unknown cause to both its asset's pools, weighted by the rates that known causes give."""
    known = sum(charge.weight for pool in pools for member in pool.members for charge in member.charges)
    part_known = known / (known + sum(charge.weight for charges in unknown.values() for charge in charges))
    rates = defaultdict(list)
    for pool in pools:
        for member, factor in zip(pool.members, pool.rates(part_known).own_mean, strict=True):
            rates[member.position].append((member, factor * (member.expected or member.rate_per_year)))
    for position, charges in unknown.items():
        total = sum(rate for _, rate in rates[position])
        for member, rate in rates[position]:
            member.charges += [charge._replace(weight=charge.weight * rate / total) for charge in charges]
