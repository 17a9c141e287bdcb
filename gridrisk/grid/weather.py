"""Failures that adverse weather brings on together.

Each failure of an exposed asset has an outage for each weather in which it can begin. Given the weather's past, assets
fail independently, so the pasts are the cases of a coupling.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.compiled import compiled
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import PLANNED_MODE, Effect
from gridrisk.fleet.asset import Asset
from gridrisk.grid.dependence import Coupling, Dependence
from gridrisk.grid.outages import UP, Outages, process_start, up_probability, with_copies
from gridrisk.grid.repair_laws import as_exponentials, spent_by
from gridrisk.grid.storm_histories import Climate, histories

NORMAL = "normal"
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_NEGLIGIBLE = 1e-9  # of an outage's length: a bin of age with less of it is passed over
_MAX_DOWN = 0.9999  # in any past; the steps can overshoot a certain outage
# The limits of `_brings_disasters`: an asset's failures in one storm, an outage's length over the storm's, and such
# outages' share of all outage time from storms. Beyond them the usual number of pasts errs by several per cent; lower
# limits make more studies take the largest number, which is slower.
_FIERCE, _LASTING, _TELLING = 0.2, 3, 0.1
_Law = tuple[str | None, float | None]


class WeatherKind(NamedTuple):
    """A kind of adverse weather, with its factors on failure rates and repair times. `reaches` is a mask of assets."""

    name: str
    climate: Climate
    rate_factor: float
    repair_factor: float
    reaches: Bools


@dataclass(frozen=True)
class Storms(Coupling):
    """The coupling of the components that one group of overlapping kinds of weather reaches. Its cases are pasts.

    Attributes:
        weather: By row, the weather in which the failure began: 0 for normal, and else its kind's number from 1.
        rate_per_h: By row, the rate of such failures of a component in service, while that weather holds.
        holds_now: By column and case, whether a weather holds. For normal weather that depends on what reaches a row.
        column: By row, its weather's place in `holds_now`.
    """

    weather: Ints
    rate_per_h: Floats
    holds_now: Floats
    column: Ints

    def onset_per_h(self, rows: Ints, cases: Floats) -> Floats:
        """Return each row's onsets per hour, from its component being up, over its probability, averaged over cases.

        `cases` has the probability of each case, for each of these rows.
        """
        begins = self.holds_now[self.column[rows]] * self.up[self.members[1][rows]]
        return self.rate_per_h[rows] * np.sum(cases * begins / np.maximum(self.chance[rows], 1e-200), axis=1)


def storms_of(dependence: Dependence | None) -> list[tuple[int, Storms]]:
    """Return the couplings that are weather, each with its number."""
    couplings = dependence.couplings if dependence else ()
    return [(number, each) for number, each in enumerate(couplings) if isinstance(each, Storms)]


def with_weather(
    outages: Outages,
    assets: Sequence[Asset],
    conditions: Sequence[Condition],
    kinds: Sequence[WeatherKind],
    own_factor: Floats,
) -> tuple[Outages, tuple[Storms, ...]]:
    """Return the outages, with a copy for each adverse weather in which they can begin, and their couplings.

    An asset keeps its yearly rate if its `own_factor` on the failures that adverse weather adds is one.
    """
    is_work = np.array([mode == PLANNED_MODE for _, mode, _ in outages.incidents], dtype=bool)[
        outages.incident
    ]
    reaches = np.array([kind.reaches[outages.asset] & ~outages.is_planned & ~is_work for kind in kinds])
    if not reaches.any():
        return outages, ()
    copies = [(kind.name, np.flatnonzero(own)) for kind, own in zip(kinds, reaches, strict=True)]
    whole, normal, adverse = with_copies(outages, copies)
    source, weather = np.zeros((2, len(whole)), np.int64)
    source[normal] = np.arange(len(outages))
    for number, (rows, (_, own)) in enumerate(zip(adverse, copies, strict=True), 1):
        source[rows], weather[rows] = own, number
    share = np.array([kind.climate.adverse for kind in kinds])[:, None] * reaches
    rate_factor = np.array([1.0, *(kind.rate_factor for kind in kinds)])
    on_average = np.prod(1 - share, axis=0) + rate_factor[1:] @ share
    up = up_probability(outages.process, outages.probability)[outages.process]
    rate_per_h = (outages.probability / outages.duration_h / up / on_average)[source]
    rate_per_h *= 1 + (rate_factor[weather] - 1) * own_factor[whole.asset]
    longer = np.array([0.0, *(kind.repair_factor - 1 for kind in kinds)])[weather] * _ends_repair(
        whole, conditions
    )
    whole = replace(whole, duration_h=whole.duration_h + longer * (whole.elapsed_h + whole.duration_h))

    meets = sparse.csr_array(reaches.astype(float))
    group, probability, found = connected_components(meets @ meets.T)[1], whole.probability.copy(), []
    for own in (np.flatnonzero(group == number) for number in np.unique(group[reaches.any(axis=1)])):
        rows = np.flatnonzero(reaches[own][:, source].any(axis=0))
        reached, reach = np.unique(reaches[own][:, source[rows]], axis=1, return_inverse=True)
        column = np.where(weather[rows], np.searchsorted(own, weather[rows] - 1), len(own) + reach.ravel())
        climates = tuple(kinds[number].climate for number in own.tolist())
        weight, chance, holds_now = _cases(whole, assets, rows, rate_per_h[rows], column, climates, reached)
        probability[rows] = chance @ weight
        figures = weather[rows], rate_per_h[rows], holds_now, column
        found.append(Storms(rows, whole.process[rows], weight, chance, *figures))
    return replace(whole, probability=probability), tuple(found)


def _cases(
    outages: Outages,
    assets: Sequence[Asset],
    rows: Ints,
    rate_per_h: Floats,
    column: Ints,
    climates: tuple[Climate, ...],
    reached: Bools,
) -> tuple[Floats, Floats, Floats]:
    """Return the weight of each past, the rows' probabilities by row and past, and `Storms.holds_now`.

    The columns are the `climates`, and then normal weather for each set of them that is a column of `reached`.
    """

    def by_column(adverse: Floats) -> Floats:
        return np.array([*adverse, *(np.prod(1 - adverse[own], axis=0) for own in reached.T)])

    needs_most = _brings_disasters(climates, column, rate_per_h, outages.duration_h[rows])
    past, laws = histories(climates, needs_most), _laws(outages, rows, assets)
    holds, spent_h = by_column(past.adverse), _spent_h(outages, rows, laws, past.age_h)
    # An outage's own mean is known, and need not rest on the pasts.
    due_h = by_column(np.array([each.adverse for each in climates]))[column] * spent_h.sum(axis=1)
    spent_h *= (due_h / np.sum((holds @ past.weight)[column] * spent_h, axis=1))[:, None]
    start = process_start(np.unique(outages.process[rows], return_inverse=True)[1])
    # The part of a bin over which a weather is spread: its own length, unless the bin has room for several periods.
    bin_h, calm_h = (
        np.diff(past.age_h)[:, None],
        np.array([each.normal_h for each in climates])[:, None, None],
    )
    spread = np.ones(holds.shape)
    spread[: len(climates)] = np.minimum(past.adverse + bin_h / calm_h, 1)
    decays = _decays(outages, rows, laws)
    chance = _chances(start, column, rate_per_h, spent_h, decays, holds, spread, past.age_h)
    return past.weight, chance, holds[:, 0]


def _brings_disasters(
    climates: tuple[Climate, ...], column: Ints, rate_per_h: Floats, duration_h: Floats
) -> bool:
    """Return whether rare, severe storms cause much of the outage time, so that the most pasts are needed."""
    is_adverse = column < len(climates)
    adverse_h, normal_h = np.array(climates)[column[is_adverse]].T
    per_storm, length_h = rate_per_h[is_adverse] * adverse_h, duration_h[is_adverse]
    is_such = (
        (per_storm > _FIERCE) & (length_h > _LASTING * adverse_h) & (adverse_h + normal_h >= HOURS_PER_YEAR)
    )
    down = per_storm * length_h / (adverse_h + normal_h)
    return bool(down @ is_such > _TELLING * down.sum())


def _ends_repair(outages: Outages, conditions: Sequence[Condition]) -> Bools:
    """Return a mask of the outages that are the last stage of a permanent failure."""
    lasts = [
        any(
            mode.name == name and mode.stages[0].effect != Effect.TEMPORARY
            for mode in conditions[asset].modes
        )
        for asset, name, _ in outages.incidents
    ]
    return np.array(lasts)[outages.incident] & (outages.next == UP)


def _laws(outages: Outages, rows: Ints, assets: Sequence[Asset]) -> dict[_Law, Ints]:
    """Return positions in `rows` by the (distribution, cv) of their duration. Only unpooled repairs vary."""
    laws: dict[_Law, list[int]] = {}
    for place, row in enumerate(rows.tolist()):
        device = assets[outages.asset[row]].equipment
        varies = outages.next[row] == UP and device.spare_pool is None
        law = (device.repair_distribution, device.repair_cv) if varies else ("fixed", None)
        laws.setdefault(law, []).append(place)
    return {law: np.array(places) for law, places in laws.items()}


def _spent_h(outages: Outages, rows: Ints, laws: dict[_Law, Ints], age_h: Floats) -> Floats:
    """Return the mean hours that a failure spends in each row's stage, by row and bin of time since it began."""
    duration_h = outages.duration_h[rows, None]
    age = (age_h - outages.elapsed_h[rows, None]) / duration_h
    for law, places in laws.items():
        age[places] = spent_by(*law, age[places])
    return np.maximum(np.diff(age), 0) * duration_h


def _decays(outages: Outages, rows: Ints, laws: dict[_Law, Ints]) -> tuple[Ints, Floats, Floats]:
    """Return the durations of whole failures as sums of exponential terms, in three arrays by term.

    They hold the position in `rows` of the failure's last stage, ascending; the term's weight; and its mean in hours.
    """
    found = []
    for law, places in laws.items():
        (part, mean), last = as_exponentials(*law), places[outages.next[rows[places]] == UP]
        length_h = (outages.elapsed_h + outages.duration_h)[rows[last]]
        found.append((np.repeat(last, len(part)), np.tile(part, len(last)), np.outer(length_h, mean).ravel()))
    place, part, mean_h = (np.concatenate(each) for each in zip(*found, strict=True))
    order = np.argsort(place, kind="stable")
    return place[order], part[order], mean_h[order]


@compiled
def _chances(
    start: Ints,
    column: Ints,
    rate_per_h: Floats,
    spent_h: Floats,
    decays: tuple[Ints, Floats, Floats],
    holds: Floats,
    spread: Floats,
    age_h: Floats,
) -> Floats:
    """Return the probability of being in each outage now, by row and weather history.

    It steps from long ago to now. A process fails only while it is up, which the `decays` keep track of.
    """
    (place, part, mean_h), pasts = decays, holds.shape[2]
    chance, terms = np.zeros((len(column), pasts)), np.searchsorted(place, start)
    up, mean_odds, end_odds = np.empty(pasts), np.empty(pasts), np.empty(pasts)
    for process in range(len(start) - 1):
        first, last, own = start[process], start[process + 1], terms[process]
        down, oldest = np.zeros((terms[process + 1] - own, pasts)), len(age_h) - 2
        least_h = _NEGLIGIBLE * spent_h[first:last].max()
        while spent_h[first:last, oldest].max() <= least_h:
            oldest -= 1
        for age in range(oldest, -1, -1):
            bin_h = age_h[age + 1] - age_h[age]
            up[:], mean_odds[:], end_odds[:] = 1.0, 0.0, 0.0
            for term in range(own, own + len(down)):
                ended, held = -math.expm1(-bin_h / mean_h[term]), holds[column[place[term]], age]
                stays, odds = (
                    ended * mean_h[term] / bin_h,
                    rate_per_h[place[term]] * part[term] * mean_h[term],
                )
                over = spread[column[place[term]], age]
                for past in range(pasts):
                    up[past] -= down[term - own, past] * stays
                    mean_odds[past] += odds * held[past] * (1 - stays)
                    # Only what is repaired while the storm lasts can fail in it again.
                    end_odds[past] += odds * held[past] * ended / (stays + over[past] * (1 - stays))
            for past in range(pasts):
                # The second divisor is the exact one for a short, fierce storm, where the first would overshoot.
                fierce = end_odds[past] / -math.expm1(-end_odds[past]) if end_odds[past] > 0.1 else 1.0
                up[past] = max(up[past], 0.0) / max(1 + mean_odds[past], fierce)
            for row in range(first, last):
                held, into = holds[column[row], age], rate_per_h[row] * spent_h[row, age]
                for past in range(pasts):
                    chance[row, past] += into * held[past] * up[past]
            for term in range(own, own + len(down)):
                ended, held = -math.expm1(-bin_h / mean_h[term]), holds[column[place[term]], age]
                into = rate_per_h[place[term]] * part[term] * mean_h[term]
                for past in range(pasts):
                    down[term - own, past] += (into * held[past] * up[past] - down[term - own, past]) * ended
        for past in range(pasts):
            whole = chance[first:last, past].sum()
            if whole > _MAX_DOWN:
                chance[first:last, past] *= _MAX_DOWN / whole
    return chance
