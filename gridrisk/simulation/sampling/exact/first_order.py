"""First-order terms: the indices if outages never interacted, in any state and exactly on average.

A load's figures add up over the outages that are down, so their means are linear in each outage's probability. The
hours and events of a group of loads, such as the system, do not add up: some load of a large group is often out anyway.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import distinct, looked_up, membership
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.sparse_matrices import entries_at, scaled, with_data
from gridrisk.grid.groupings import LOADS, SYSTEM, Grouping
from gridrisk.grid.outages import UP, Outages
from gridrisk.simulation.measures.load_causes import LoadCauses, energy_and_events
from gridrisk.simulation.sampling.exact.nesting import Nesting
from gridrisk.simulation.sampling.exact.patterns import Patterns

_BY_CUSTOMERS = ("saidi", "saifi", "maifi")
_ATTRIBUTED = ("eens", "cost")
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_ENTRIES_AT_ONCE = 2**19  # of the means by cause and load; more take more memory, and are no quicker


@dataclass(frozen=True)
class _Term:
    """A linear term of one quantity: `pick` (by outage) times `values`, with each column scaled by an hourly factor.

    `hourly` has those factors by hour and series, with a last row of means; `series` names each column's series.
    """

    pick: sparse.csr_array
    values: sparse.csr_array
    hourly: Floats
    series: Ints

    def of(self, down: sparse.csr_array, hours: Ints) -> sparse.csr_array:
        """Return the values by row and column. `down` is by row and outage: ones, or probabilities."""
        found = (down @ self.pick) @ self.values
        hour = np.repeat(hours, np.diff(found.indptr))
        return with_data(found, found.data * self.hourly[hour, self.series[found.indices]])

    def summed(self, weight: Floats) -> "_Term":
        """Return the term for a weighted sum of the columns, with one column for each series."""
        places = np.arange(len(weight)), self.series
        by_series = sparse.csr_array((weight, places), (len(weight), self.hourly.shape[1]))
        return replace(self, values=self.values @ by_series, series=np.arange(self.hourly.shape[1]))


@dataclass(frozen=True)
class GroupEvents:
    """The loss events of groups of loads, which do not add up over outages.

    By outage and group: whether it `strikes` the group with a loss, and the events a year (`rises`) if alone.
    """

    strikes: sparse.csr_array
    rises: sparse.csr_array

    def of(self, down: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return two matrices by state and group: ones where it loses load, and its loss events a year.

        `down` is by state and outage. An outage's events count only while no other outage interrupts the group.
        """
        count, slots = down @ self.strikes, sparse.coo_array(down)
        rises, own = self.rises[slots.col], self.strikes[slots.col]
        slot = np.repeat(np.arange(slots.nnz), np.diff(rises.indptr))
        is_alone = entries_at(count, slots.row[slot], rises.indices) == entries_at(own, slot, rises.indices)
        events = sparse.csr_array((rises.data * is_alone, (slots.row[slot], rises.indices)), count.shape)
        return with_data(count, np.ones(count.nnz)), events

    def means(self, process: Ints, probability: Floats) -> tuple[Floats, Floats]:
        """Return each group's probability of a loss, and its loss events a year."""
        by_process = sparse.csr_array((probability, (process, np.arange(len(process)))))
        struck, rises = by_process @ self.strikes, sparse.coo_array(by_process @ self.rises)
        log_clear = with_data(struck, np.log1p(-struck.data)).sum(axis=0)
        others_up = np.exp(log_clear)[rises.col] / (1 - entries_at(struck, rises.row, rises.col))
        events = np.bincount(rises.col, rises.data * others_up, len(log_clear)).astype(float)
        return -np.expm1(log_clear), events


class FirstOrder:
    """The first-order terms of a model in which some single outage loses load. Names are those that `measure` gives."""

    def __init__(self, model: RiskModel, patterns: Patterns) -> None:
        self.model, self._always, self._intact = model, patterns.always, patterns.intact
        grid, effect = model.grid, model.outages.effect
        draws = 1.0 * (grid.series[:-1] > 0)
        starts = np.maximum(draws - draws[grid.time.before(np.arange(grid.time.rows))], 0)
        draws, starts = (np.vstack([hourly, grid.time.means(hourly)]) for hourly in (draws, starts))
        loses = np.diff(self._always.indptr)[np.append(effect, -1)] > 0
        self.has_terms = loses[:-1] | loses[model.outages.next]  # by outage
        struck = self._strikes(model.groupings[1])
        lasting = self._lasting(struck, effect)
        self._terms = {
            "lole": [replace(lasting, hourly=draws)],
            "lolf": [replace(self._rises(struck, effect), hourly=draws)]
            + [replace(lasting, hourly=starts)] * bool(starts.any()),
            **self._energy_terms(),
            **(self._customer_terms() if grid.demands.customers.any() else {}),
        }
        self.groups = {
            each.prefix: self._group_events(each) for each in model.groupings if each.prefix != LOADS
        }

    def _strikes(self, grouping: Grouping) -> sparse.csr_array:
        """Return ones where a contingency (row) cuts off load in a group (column) that loses none when intact."""
        lost = grouping.summed(self._always)
        is_short = np.bincount(grouping.group, self._intact, grouping.groups) > 0
        strikes = with_data(lost, 1.0 * ~is_short[lost.indices]).copy()
        strikes.eliminate_zeros()
        return strikes

    def _group_events(self, grouping: Grouping) -> GroupEvents:
        """Return which groups of loads each outage strikes, and how many loss events a year it brings them."""
        strikes, effect = self._strikes(grouping), self.model.outages.effect
        rises = self._rises(strikes, effect)
        return GroupEvents(strikes[effect], rises.pick @ rises.values)

    def _lasting(self, values: sparse.csr_array, row: Ints) -> _Term:
        """Return the term for a yearly total: each outage's `row` of `values`, times the hours of the year."""
        grid, count = self.model.grid, len(row)
        pick = sparse.csr_array(
            (np.full(count, grid.time.year_h), row, np.arange(count + 1)), (count, values.shape[0])
        )
        return _Term(pick, values, np.broadcast_to(1.0, grid.series.shape), grid.demands.series)

    def _rises(self, levels: sparse.csr_array, row: Ints) -> _Term:
        """Return the term for a frequency: the increases in `levels` as a failure begins and as each stage ends.

        `row` is each outage's row in `levels`, whose last row is for no outage.
        """
        outages, none = self.model.outages, levels.shape[0] - 1
        following = looked_up(row, outages.next, none)
        first, number = distinct(row[:, None], 2 * following + outages.is_entry)
        ending = (levels[following[first]] - levels[row[first]]).maximum(0)
        ending.eliminate_zeros()
        term = self._lasting(levels[np.where(outages.is_entry, row, none)[first]] + ending, number)
        return replace(term, pick=scaled(term.pick, 1 / outages.duration_h))

    def _energy_terms(self) -> dict[str, list[_Term]]:
        """Return the terms of the energy not served, and of its cost if it has prices."""
        grid, outages, prices, always = self.model.grid, self.model.outages, self.model.prices, self._always
        lost_mw = with_data(always, always.data * grid.demands.p_mw[always.indices])
        energy = replace(self._lasting(lost_mw, outages.effect), hourly=grid.series)
        if prices is None:
            return {"eens": [energy]}
        per_mwh = prices.per_mwh(outages.elapsed_h, outages.elapsed_h + outages.duration_h)
        cost = [
            replace(
                energy,
                pick=scaled(energy.pick, per_mwh[:, curve]),
                values=lost_mw @ sparse.diags_array(prices.factor * (prices.curve == curve), format="csr"),
            )
            for curve in np.unique(prices.curve)
        ]
        return {"eens": [energy], "cost": cost}

    def _customer_terms(self) -> dict[str, list[_Term]]:
        """Return the terms of SAIDI and SAIFI, and of MAIFI if some stages are momentary."""
        outages, sustained, row = self.model.outages, self._always, self.model.outages.effect
        if outages.has_momentary:
            outlasting = looked_up(row, outages.outlasting, outages.effects)
            first, row = distinct(row[:, None], outlasting)
            now, later = (sustained[np.append(each[first], -1)] for each in (outages.effect, outlasting))
            sustained = now.minimum(later)
        terms = {"saidi": [self._lasting(sustained, row)], "saifi": [self._rises(sustained, row)]}
        if outages.has_momentary:  # all interruptions, less the sustained ones
            rises = terms["saifi"][0]
            terms["maifi"] = [self._rises(self._always, outages.effect), replace(rises, pick=-rises.pick)]
        return terms

    @cached_property
    def _system_terms(self) -> dict[str, list[_Term]]:
        """The terms of the quantities that add up, summed over the loads."""
        share, ones = self.model.groupings[0].customer_share, np.ones(len(self._intact))
        return {
            name: [term.summed(ones if share is None or name in _ATTRIBUTED else share) for term in terms]
            for name, terms in self._terms.items()
            if name in (*_ATTRIBUTED, *_BY_CUSTOMERS)
        }

    @cached_property
    def per_probability(self) -> dict[str, Floats]:
        """By outage, what it adds to each of the system's quantities that add up, for each unit of its probability."""
        return {
            name: np.sum([term.pick @ (term.values @ term.hourly[-1]) for term in terms], axis=0)
            for name, terms in self._system_terms.items()
        }

    @cached_property
    def _to_assets(self) -> dict[str, dict[str, sparse.csr_array]]:
        """By quantity, the matrices that split what each outage adds among the assets."""
        return {
            name: _attribution(self.model.outages, name, self._system_terms[name])
            for name in _ATTRIBUTED
            if name in self._terms
        }

    @cached_property
    def _nesting(self) -> Nesting:
        return Nesting(self.model, self._always)

    def _by_outage(self, name: str, down: sparse.csr_array, hours: Ints) -> sparse.csr_array:
        """Return what each outage of each row adds to a quantity of the system."""
        slots = sparse.csr_array(
            (down.data, down.indices, np.arange(down.nnz + 1)), (down.nnz, down.shape[1])
        )
        hour = np.repeat(hours, np.diff(down.indptr))
        return with_data(
            down, np.sum([term.of(slots, hour).sum(axis=1) for term in self._system_terms[name]], axis=0)
        )

    def system_values(self, states: Ints, hours: Ints) -> dict[str, Floats]:
        """Return the system's quantities by state."""
        down = membership(states, len(self.model.outages))
        struck, events = (each.sum(axis=1) for each in self.groups[SYSTEM].of(down))
        values = {name: self._by_outage(name, down, hours).sum(axis=1) for name in self._system_terms}
        return values | {"lole": struck * self.model.grid.time.year_h, "lolf": events}

    def system_means(self, probability: Floats) -> dict[str, float]:
        """Return the means of `system_values`, with these probabilities of the outages."""
        struck, events = self.groups[SYSTEM].means(self.model.outages.process, probability)
        means = {name: float(np.sum(probability * each)) for name, each in self.per_probability.items()}
        return means | {"lole": float(struck[0]) * self.model.grid.time.year_h, "lolf": float(events[0])}

    def values(self, states: Ints, hours: Ints, attributes: bool) -> dict[str, sparse.csr_array]:
        """Return every quantity by state and item."""
        down = membership(states, len(self.model.outages))
        return self._completed(
            down, hours, attributes, {p: events.of(down) for p, events in self.groups.items()}
        )

    def means(self, attributes: bool, probability: Floats | None = None) -> dict[str, sparse.csr_array]:
        """Return the means of `values` as one row, with the outages' own probabilities or with these."""
        outages, groups = self.model.outages, {}
        probability = outages.probability if probability is None else probability
        for prefix, events in self.groups.items():
            struck, rises = events.means(outages.process, probability)
            groups[prefix] = sparse.csr_array(struck[None]), sparse.csr_array(rises[None])
        hours = np.array([self.model.grid.time.mean_row])
        return self._completed(sparse.csr_array(probability[None]), hours, attributes, groups)

    @cached_property
    def _cause_terms(self) -> list[list[_Term]]:
        """The terms of the loads' energy and of their events, by cause of an outage in place of outage."""
        return [
            [_by_cause(self.model.outages, term) for term in self._terms[name]] for name in ("eens", "lolf")
        ]

    def _of_causes(self, down: sparse.csr_array, hours: Ints) -> sparse.csr_array:
        """Return the loads' energy and interruptions, by row of `down`, whose columns are causes."""
        return energy_and_events(
            *(
                sum((term.of(down, hours) for term in others), first.of(down, hours))
                for first, *others in self._cause_terms
            )
        )

    def by_cause(self, states: Ints, hours: Ints) -> LoadCauses:
        """Return each load's energy and events in these states, by the asset that causes them."""
        causes = self.model.outages.causes
        count = len(causes.asset)
        of_outage = sparse.csr_array((np.ones(count), np.arange(count), causes.start))
        down = sparse.coo_array(membership(states, len(self.model.outages)) @ of_outage)
        each = sparse.csr_array((down.data, down.col, np.arange(down.nnz + 1)), (down.nnz, count))
        return LoadCauses(down.row, causes.asset[down.col], self._of_causes(each, hours[down.row]))

    def means_by_cause(self) -> Iterator[tuple[int, sparse.csr_array]]:
        """Yield, for a block of assets at a time, the first one's number and the means of `by_cause` by asset."""
        outages, causes = self.model.outages, self.model.outages.causes
        outage = np.repeat(np.arange(len(outages)), np.diff(causes.start))
        shape = outages.assets, len(outage)
        by_asset = sparse.csr_array(
            (outages.probability[outage], (causes.asset, np.arange(len(outage)))), shape
        )
        struck = np.diff(self._always.indptr)[outages.effect[outage]]
        entries = np.cumsum(np.bincount(causes.asset, struck, outages.assets))
        for assets in np.split(
            np.arange(outages.assets), np.flatnonzero(np.diff(entries // _ENTRIES_AT_ONCE)) + 1
        ):
            hours = np.full(len(assets), self.model.grid.time.mean_row)
            yield int(assets[0]), self._of_causes(by_asset[assets], hours)

    def _completed(
        self,
        down: sparse.csr_array,
        hours: Ints,
        attributes: bool,
        groups: dict[str, tuple[sparse.csr_array, sparse.csr_array]],
    ) -> dict[str, sparse.csr_array]:
        """Return every quantity by row of `down` and item: the loads', the groups', and if `attributes`, the assets'.

        `groups` has, by prefix, each group's probability of a loss and its loss events a year.
        """
        values = {}
        for name, (first, *others) in self._terms.items():
            values[LOADS + name] = by_demand = sum(
                (term.of(down, hours) for term in others), first.of(down, hours)
            )
            for grouping in self.model.groupings if name in self._system_terms else ():
                share = grouping.customer_share if name in _BY_CUSTOMERS else None
                part = (
                    by_demand
                    if share is None
                    else with_data(by_demand, by_demand.data * share[by_demand.indices])
                )
                values[grouping.prefix + name] = grouping.summed(part)
        for prefix, (struck, events) in groups.items():
            values |= {prefix + "lole": struck * self.model.grid.time.year_h, prefix + "lolf": events}
        for name, to_assets in self._to_assets.items() if attributes else ():
            added = self._by_outage(name, down, hours)
            moved = self._nesting.moved(added, down)
            values |= {kind: moved @ parts for kind, parts in to_assets.items()}
            values |= {"outage.saved": added} if name == "eens" else {}
        return values


def _by_cause(outages: Outages, term: _Term) -> _Term:
    """Return the term with a row for each cause. A stuck breaker shares equally in what is lost through it."""
    causes, counts = outages.causes, np.diff(outages.causes.start)
    outage, own = np.repeat(np.arange(len(outages)), counts), causes.start[:-1]
    stuck = np.delete(np.arange(len(outage)), own)
    whole, milder = (term.pick.indices[which[stuck]] for which in (outage, causes.otherwise))
    part = (term.pick.data / counts)[outage[stuck]]
    rows = np.concatenate([own, stuck, stuck, own[outage[stuck]], own[outage[stuck]]])
    columns = np.concatenate([term.pick.indices, whole, milder, whole, milder])
    anyway = part * (causes.otherwise[stuck] != UP)
    data = np.concatenate([term.pick.data, part, -anyway, -part, anyway])
    return replace(term, pick=sparse.csr_array((data, (rows, columns)), (len(outage), term.pick.shape[1])))


def _attribution(outages: Outages, name: str, terms: list[_Term]) -> dict[str, sparse.csr_array]:
    """Return the "share", "saved" and "renewed" fractions of each outage's loss, as matrices by outage and asset.

    A stuck breaker is credited with what would be saved if it had opened.
    """
    causes, outage = outages.causes, np.repeat(np.arange(len(outages)), np.diff(outages.causes.start))
    whole, left = (
        np.sum(
            [
                t.pick.data[outage] * (t.values @ t.hourly[-1])[looked_up(outages.effect, which, -1)]
                for t in terms
            ],
            axis=0,
        )
        for which in (outage, causes.otherwise)
    )
    saved = np.where(causes.otherwise == UP, 1.0, 1 - left / np.where(whole > 0, whole, np.inf))
    claim = np.maximum(saved, 0)
    parts = {
        "share": claim / np.bincount(outage, claim)[outage],
        "saved": saved,
        "renewed": saved * causes.renewal_gain,
    }
    shape = len(outages), outages.assets + 1
    return {
        f"asset.{name}.{kind}": sparse.csr_array((part, causes.asset, causes.start), shape)
        for kind, part in parts.items()
    }
