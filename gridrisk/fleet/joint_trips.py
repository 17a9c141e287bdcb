"""Finding the trips in a log that had one cause, and assigning every outage to one asset or group of elements."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import combinations, pairwise
from typing import NamedTuple

from scipy.stats import poisson

from gridrisk.core.arrays import Bools
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.outage_log import Outage, OutageLog
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.circuits import Circuits, Group, Place, place_of
from gridrisk.lifetime.updating import IMPLAUSIBLE

_MINUTE, _MINUTES_PER_DAY = timedelta(minutes=1), 1440
# Looser thresholds find more joint trips, and take more coincidences for such. Chosen by judgement.
_MAX_BY_CHANCE = 1 / 3  # of a class of coincidences, if all of them are to count as joint
_TWINS_BY_CHANCE = 0.05  # parallel circuits have a known reason to trip together, and need less proof
_MIDNIGHT_EXCESS = 2  # times as many starts as at any other time of day
_OUT_IF_NO_END = timedelta(hours=1)  # assumed; it serves only to find overlaps
_Pair = tuple[Place, Place]


class Charge(NamedTuple):
    """An outage as it is assigned to an asset or a group, where it counts as `weight` failures.

    A *remainder* is no failure of its own, but the time that some members are out before or after a joint trip.
    """

    outage: Outage
    weight: float = 1.0
    is_remainder: bool = False


class _Trip(NamedTuple):
    """One asset's outage in the log, with the asset's position and its place on the net."""

    position: int
    place: Place
    outage: Outage


@dataclass(frozen=True)
class Charges:
    """The log's outages, each counted once.

    Attributes:
        of_asset: By position, an asset's own outages, or the joint trips of a common mode.
        of_group: The joint trips of elements that have no common mode.
        joint: By position, the logged outages that were part of a joint trip, each with whether the fleet declares it.
    """

    of_asset: dict[int, list[Charge]]
    of_group: dict[Group, list[Charge]]
    joint: dict[int, list[tuple[Outage, bool]]]


def charged_outages(
    assets: Sequence[Asset], circuits: Circuits, is_covered: Bools, log: OutageLog, within_minutes: float
) -> Charges:
    """Return the log's outages, assigned to assets and groups. Notes and warnings are added to the log.

    Those that begin together, or overlap on related circuits, more often than chance allows are taken as joint trips.
    """
    finder = _JointTripFinder(assets, circuits, is_covered, within_minutes * _MINUTE)
    trips = finder.possible_members(log)
    events: list[list[_Trip]] = []
    for alike in _by_precision(trips):
        clusters = list(finder.clusters(alike))
        is_linked = finder.links(alike, clusters, log)
        events += [event for cluster in clusters for event in _connected(cluster, is_linked)]
    events += finder.staggered(_outside(events, trips), log)
    for event in events:
        finder.charge_event(event)
    for trip in (alone := _outside(events, trips)):
        finder.charges.of_asset[trip.position].append(Charge(trip.outage))
    finder.report_parts(alone, log)
    finder.report_momentary(log)
    return finder.charges


def _outside(events: list[list[_Trip]], trips: list[_Trip]) -> list[_Trip]:
    """Return the trips that are in none of these events."""
    joined = {id(trip) for event in events for trip in event}
    return [trip for trip in trips if id(trip) not in joined]


class _JointTripFinder:
    """The search for joint trips in a log, which fills `charges` as it goes."""

    def __init__(
        self, assets: Sequence[Asset], circuits: Circuits, is_covered: Bools, within: timedelta
    ) -> None:
        self.charges = Charges(defaultdict(list), defaultdict(list), defaultdict(list))
        self._assets, self._circuits, self._within = assets, circuits, within
        self._modes: dict[Group, list[int]] = defaultdict(list)
        for position, shown_by in circuits.common_modes.items():
            seen = frozenset(place for place in shown_by if is_covered[circuits.at[place]].any())
            self._modes[seen] += [position] * (not circuits.is_to_come(position))

    def possible_members(self, log: OutageLog) -> list[_Trip]:
        """Return the full outages of whole elements, in order of time, and charge all others to their assets.

        A row that names a common mode stands for its members' rows of the same time.
        """
        told: dict[Place, list[datetime]] = defaultdict(list)
        for position, shown_by in self._circuits.common_modes.items():
            for place in shown_by:
                told[place] += [o.start for o in log.outages.get(self._assets[position].id, ()) if o.is_full]
        trips = []
        for position, asset in enumerate(self._assets):
            for outage in log.outages.get(asset.id, ()):
                place = place_of(asset)
                if not outage.is_full or position not in self._circuits.at.get(place, ()):
                    self.charges.of_asset[position].append(Charge(outage))
                elif any(abs(outage.start - start) <= self._within for start in told[place]):
                    self.charges.joint[position].append((outage, True))
                else:
                    trips.append(_Trip(position, place, outage))
        return sorted(trips, key=lambda trip: (trip.outage.start, self._assets[trip.position].id))

    def clusters(self, trips: list[_Trip]) -> Iterator[list[_Trip]]:
        """Yield the trips that begin together, where they take out more than one circuit."""
        first = 0
        for end in range(1, len(trips) + 1):
            if end == len(trips) or trips[end].outage.start - trips[first].outage.start > self._within:
                if end - first > 1 and len(cluster := self._whole(trips[first:end])) > 1:
                    yield cluster
                first = end

    def _whole(self, trips: list[_Trip]) -> list[_Trip]:
        """Return the trips of those elements of which all units tripped, with at most one trip for each unit."""
        by_place = defaultdict(list)
        for trip in trips:
            by_place[trip.place].append(trip)
        units = {place: self._circuits.units(place) for place in by_place}
        return [
            trip
            for place, own in by_place.items()
            if len(own) >= units[place]
            for trip in own[: units[place]]
        ]

    def links(
        self, trips: list[_Trip], clusters: list[list[_Trip]], log: OutageLog
    ) -> Callable[[_Pair], bool]:
        """Return a function that says whether simultaneous trips of a pair of elements have one cause.

        They have if a common mode names both, or if they are too many for chance. Other pairs are noted in the log.
        """
        seen = Counter(pair for cluster in clusters for pair in _pairs([trip.place for trip in cluster]))
        counts, step = Counter(trip.place for trip in trips), _time_step(trips)
        window = (step + 2 * step * (self._within // step)) / _period_of(trips, log)

        def by_chance(pair: _Pair) -> float:
            return counts[pair[0]] * counts[pair[1]] * window / (1 + (pair[0] == pair[1]))

        def within(groups: Sequence[Group]) -> set[_Pair]:
            """Return the pairs within each group. An element with several units pairs with itself."""
            units = self._circuits.units
            return {
                p for g in groups for p in _pairs([place for place in g for _ in range(min(units(place), 2))])
            }

        linked = within(list(self._modes))
        twins = within(self._circuits.parallel) - linked
        others = seen.keys() - linked - twins
        for pairs, chance, level in (
            (twins, sum(map(by_chance, twins)), _TWINS_BY_CHANCE),
            (others, (len(trips) ** 2 - sum(n * n for n in counts.values())) / 2 * window, IMPLAUSIBLE),
        ):
            if _is_beyond_chance(sum(seen[pair] for pair in pairs), chance, level):
                linked |= pairs
        each = IMPLAUSIBLE / max(math.comb(len(counts), 2), 1)
        linked |= {
            p for p in seen.keys() - linked if seen[p] > 1 and _is_beyond_chance(seen[p], by_chance(p), each)
        }
        if unlinked := sum(seen[pair] for pair in seen.keys() - linked):
            text = (
                f"{unlinked:,} pairs of outages begin together, but with times in steps of {step / _MINUTE:g} min "
                "chance may explain that, so they count as independent."
            )
            if twins & (seen.keys() - linked):
                log.warn(
                    Code.INDEPENDENCE_ASSUMED, f"{text} Some are of parallel circuits: give finer times."
                )
            else:
                log.assumptions.append(Note(Code.METHOD, f"{log.file}: {text}"))
        return linked.__contains__

    def staggered(self, trips: list[_Trip], log: OutageLog) -> list[list[_Trip]]:
        """Return the trips of related circuits that overlap but begin apart, if they are too many for chance.

        One storm may take twins some minutes apart, and two substations' clocks may differ.
        """
        by_place, period = defaultdict(list), log.end - log.start
        for trip in trips:
            by_place[trip.place].append(trip)
        events: list[list[_Trip]] = []
        by_chance, taken = 0.0, set[int]()
        for group in dict.fromkeys([*self._circuits.parallel, *self._modes]):
            own = [trip for place in sorted(group) for trip in by_place[place] if id(trip) not in taken]
            for trip in own:
                others = len(own) - len(by_place[trip.place]) / self._circuits.units(trip.place)
                by_chance += max(others, 0) * ((_out_until(trip) - trip.outage.start) / period)
            for event in map(self._whole, _overlapping(own)):
                if len(event) > 1 and _last_start(event) - min(t.outage.start for t in event) > self._within:
                    events.append(event)
                    taken.update(map(id, event))
        if not _is_beyond_chance(len(events), by_chance, IMPLAUSIBLE):
            return []
        text = (
            f"{log.file}: {len(events):,} times a circuit tripped while its twin, or another member of its common "
            f"mode, was out. Chance would give {by_chance:.2g}, so these count as joint trips, from the later start."
        )
        log.assumptions.append(Note(Code.METHOD, text))
        return events

    def report_parts(self, trips: list[_Trip], log: OutageLog) -> None:
        """Warn of simultaneous trips that take only some of an element's units. No common mode can name those."""
        group_of = {place: group for group in self._circuits.parallel for place in group}
        by_group = defaultdict(list)
        for trip in trips:
            by_group[group_of.get(trip.place)].append(trip)
        found = []
        for group in self._circuits.parallel:
            if sum(map(self._circuits.units, group)) > max(len(group), 2):
                starts = (trip.outage.start for trip in by_group[group])
                name = " + ".join(self._assets[position].id for position in self._circuits.positions(group))
                found += [name] * sum(later - start <= self._within for start, later in pairwise(starts))
        if found:
            text = (
                f"{len(found):,} times parallel circuits tripped together, but not all `units` of an element "
                f"({some_of(dict.fromkeys(found), 3)}). Such trips count as independent, so the risk may be far too "
                "low. Give each circuit an element of its own."
            )
            log.warn(Code.INDEPENDENCE_ASSUMED, text)

    def report_momentary(self, log: OutageLog) -> None:
        """Warn of parallel circuits that tripped together, where one reclosed at once. No common mode holds these."""
        found = []
        for group in self._circuits.parallel:
            ids = [self._assets[position].id for position in self._circuits.positions(group)]
            own = sorted(
                (o.start, o.is_full)
                for name in ids
                for o in log.outages.get(name, ())
                if o.cause != "derating"
            )
            together = sum(b[0] - a[0] <= self._within and not (a[1] and b[1]) for a, b in pairwise(own))
            found += [" + ".join(ids)] * together
        if found:
            text = (
                f"{len(found):,} times parallel circuits tripped together and one reclosed at once "
                f"({some_of(dict.fromkeys(found), 3)}). Such trips count as independent, so MAIFI and LOLF may be low."
            )
            log.warn(Code.RECORDS_MENDED, text)

    def charge_event(self, trips: list[_Trip]) -> None:
        """Add one joint trip to `charges`, from when all are out. Time out before and after is added as remainders."""
        first, last = min(trip.outage.start for trip in trips), _last_start(trips)
        since = first if last - first <= self._within else last
        for trip in trips:
            if trip.outage.start < since and trip.outage.end:
                lead = replace(trip.outage, end=since, is_cut_short=False)
                self.charges.of_asset[trip.position].append(Charge(lead, 1.0, True))
        out, since = self._charge(trips, since, is_remainder=False)
        while out:
            out, since = self._charge(out, since, is_remainder=True)

    def _charge(
        self, trips: list[_Trip], since: datetime, is_remainder: bool
    ) -> tuple[list[_Trip], datetime]:
        """Charge a joint trip until its first member is back. Return those that stay out together, and that time."""
        group, ends = frozenset(trip.place for trip in trips), [trip.outage.end for trip in trips]
        causes = {trip.outage.cause for trip in trips}
        back = trips[0] if None in ends else min(trips, key=lambda t: (t.outage.end, t.outage.is_cut_short))
        end = max(back.outage.end, since) if back.outage.end and None not in ends else None
        joint = replace(
            back.outage,
            start=since,
            end=end,
            cause="external" if "external" in causes else "condition" if "condition" in causes else "unknown",
        )
        modes = self._modes.get(group, [])
        for position in modes:
            self.charges.of_asset[position].append(Charge(joint, 1 / len(modes), is_remainder))
        if not modes:
            self.charges.of_group[group].append(Charge(joint, 1.0, is_remainder))
        for trip in () if is_remainder else trips:
            self.charges.joint[trip.position].append((trip.outage, bool(modes)))
        if end is None:
            return [], since
        left = [trip for trip in trips if (trip.outage.end or end) - end > self._within]
        together = whole if len(whole := self._whole(left)) > 1 else []
        for trip in _outside([together], left):
            self.charges.of_asset[trip.position].append(Charge(replace(trip.outage, start=end), 1.0, True))
        return together, end


def _last_start(trips: list[_Trip]) -> datetime:
    return max(trip.outage.start for trip in trips)


def _out_until(trip: _Trip) -> datetime:
    """Return when an outage ends, with an assumed length if the log gives no end."""
    return trip.outage.end or trip.outage.start + _OUT_IF_NO_END


def _overlapping(trips: list[_Trip]) -> Iterator[list[_Trip]]:
    """Yield the runs of trips, in order of time, that are all out at one moment."""
    run: list[_Trip] = []
    for trip in sorted(trips, key=lambda trip: trip.outage.start):
        if run and trip.outage.start >= min(map(_out_until, run)):
            yield run
            run = []
        run.append(trip)
    yield run


def _pairs(places: list[Place]) -> set[_Pair]:
    return set(combinations(sorted(places), 2))


def _by_precision(trips: list[_Trip]) -> list[list[_Trip]]:
    """Return the trips as two lists, those with a date alone and those with a time; or as one, if all have times.

    The first coincide far more often by chance. They are recognised by an excess of starts at midnight.
    """
    clocks = Counter(trip.outage.start.time() for trip in trips)
    if clocks.pop(time(), 0) <= _MIDNIGHT_EXCESS * max(clocks.values(), default=0):
        return [trips]
    return [[t for t in trips if (t.outage.start.time() == time()) == is_date] for is_date in (True, False)]


def _period_of(trips: list[_Trip], log: OutageLog) -> timedelta:
    """Return the part of the log's period that these trips are spread over."""
    days, whole = {trip.outage.start.date() for trip in trips}, log.end - log.start
    return min((max(days) - min(days)) * (len(days) + 1) / (len(days) - 1), whole) if len(days) > 1 else whole


def _time_step(trips: list[_Trip]) -> timedelta:
    """Return the step to which the starts are rounded: a minute, a quarter of an hour, a day and so on."""
    minutes = (60 * trip.outage.start.hour + trip.outage.start.minute for trip in trips)
    step = math.gcd(_MINUTES_PER_DAY, *minutes)
    return _MINUTE * (step if step == _MINUTES_PER_DAY else math.gcd(step, 60))


def _is_beyond_chance(seen: int, by_chance: float, level: float) -> bool:
    """Return whether a count is well above the mean that chance gives, and significant at this level."""
    return by_chance < _MAX_BY_CHANCE * seen and poisson.sf(seen - 1, by_chance) < level


def _connected(cluster: list[_Trip], is_linked: Callable[[_Pair], bool]) -> Iterator[list[_Trip]]:
    """Yield the trips of each joint event in a cluster: those whose elements are connected by linked pairs."""
    events: dict[Place, set[Place]] = {}
    for pair in filter(is_linked, sorted(_pairs([trip.place for trip in cluster]))):
        if pair[1] not in events.get(pair[0], ()):
            event = set(pair).union(*(events.get(place, ()) for place in pair))
            events.update(dict.fromkeys(event, event))
    for event in {min(event): event for event in events.values()}.values():
        yield [trip for trip in cluster if trip.place in event]
