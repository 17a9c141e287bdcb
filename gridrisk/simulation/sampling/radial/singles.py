"""What `measure` would give if outages never mattered to each other: in any state, and exactly on average."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import distinct, looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.groupings import LOADS, SYSTEM, Grouping
from gridrisk.grid.outages import UP, process_start
from gridrisk.simulation.measures.interruptions import with_data
from gridrisk.simulation.sampling.radial import kernels
from gridrisk.simulation.sampling.radial.patterns import Patterns

_BY_CUSTOMERS = ("saidi", "saifi", "maifi")


class _Term(NamedTuple):
    """A quantity of one grouping. An outage adds its `row` of `values`, times its `weight` on each column's `curve`.

    `by_series` is a further factor by hour and series, for single demands.
    """

    values: kernels.Matrix
    row: Ints
    weight: Floats
    curve: Ints
    by_series: Floats | None = None


class Sums(NamedTuple):
    """`by_outage` has EENS and cost."""

    by_name: dict[str, Floats]
    by_outage: dict[str, Floats]


class SingleOutages:
    def __init__(self, model: RiskModel, patterns: Patterns) -> None:
        self.model, self.patterns = model, patterns
        grid, outages = model.grid, model.outages
        self._effect, self._start = outages.effect.astype(np.int64), process_start(outages.process)
        self._year_h, self._series = grid.time.year_h, grid.demands.series
        self._strikes: dict[str, sparse.csr_array] = {}
        self._terms: dict[str, _Term] = {}
        self._draws = 1.0 * (grid.series[:-1] > 0)
        self._steps = np.maximum(self._draws - self._draws[grid.time.before(np.arange(grid.time.rows))], 0)
        self._means = grid.time.means
        self._is_intermittent = bool((self._draws.min(axis=0) == 0)[self._series].any())
        for grouping in model.groupings:
            self._add_events(grouping)
        self._add_energy()
        if grid.demands.customers.any():
            self._add_customers()
        self._to_assets = {
            name: self._attribution(name) for name in ("eens", "cost") if LOADS + name in self._terms
        }

    def _add_events(self, grouping: Grouping) -> None:
        """A group that is short with nothing failed has no event to add."""
        lost = grouping.summed(self.patterns.always)
        is_short = np.bincount(grouping.group, self.patterns.intact, grouping.groups) > 0
        strikes = sparse.csr_array(
            (1.0 * ~is_short[lost.indices], lost.indices, lost.indptr), lost.shape, copy=True
        )
        strikes.eliminate_zeros()
        self._strikes[grouping.prefix] = strikes
        draws = self._draws if grouping.prefix == LOADS else None
        self._terms[grouping.prefix + "lolf"] = self._rises(strikes, self._effect)._replace(by_series=draws)

    def _add_energy(self) -> None:
        grid, outages, prices, always = (
            self.model.grid,
            self.model.outages,
            self.model.prices,
            self.patterns.always,
        )
        lost_mw = with_data(always, always.data * grid.demands.p_mw[always.indices])
        self._terms[LOADS + "eens"] = energy = self._lasting(lost_mw, self._effect)._replace(
            by_series=grid.series[:-1]
        )
        if prices is not None:
            per_mw = prices.per_mwh(outages.elapsed_h, outages.elapsed_h + outages.duration_h) * self._year_h
            values = _arrays(with_data(lost_mw, lost_mw.data * prices.factor[always.indices]))
            self._terms[LOADS + "cost"] = energy._replace(values=values, weight=per_mw, curve=prices.curve)

    def _add_customers(self) -> None:
        outages, sustained, row = self.model.outages, self.patterns.always, self._effect
        if outages.has_momentary:
            outlasting = looked_up(self._effect, outages.outlasting, outages.effects)
            _, first, row = np.unique(
                self._effect * (outages.effects + 1) + outlasting, return_index=True, return_inverse=True
            )
            sustained = sustained[np.append(self._effect[first], -1)].minimum(
                sustained[np.append(outlasting[first], -1)]
            )
            self._terms[LOADS + "maifi"] = self._rises(self.patterns.always, self._effect)
        self._terms[LOADS + "saidi"] = self._lasting(sustained, row)
        self._terms[LOADS + "saifi"] = self._rises(sustained, row)

    def _lasting(self, values: sparse.csr_array, row: Ints) -> _Term:
        return _Term(
            _arrays(values), row, np.full((len(row), 1), self._year_h), np.zeros(values.shape[1], np.int64)
        )

    def _rises(self, levels: sparse.csr_array, row: Ints) -> _Term:
        """As an outage begins, if it is a mode's first, and as it ends. The last row of `levels` is for no outage."""
        outages, none = self.model.outages, levels.shape[0] - 1
        following = looked_up(row, outages.next, none)
        first, number = distinct(row[:, None], 2 * following + outages.is_entry)
        ending = (levels[following[first]] - levels[row[first]]).maximum(0)
        ending.eliminate_zeros()
        term = self._lasting(levels[np.where(outages.is_entry, row, none)[first]] + ending, number)
        return term._replace(weight=term.weight / outages.duration_h[:, None])

    def _attribution(self, name: str) -> dict[str, sparse.csr_array]:
        """By outage and asset, the parts of what it adds. A stuck breaker answers for what is lost through it."""
        outages, term = self.model.outages, self._terms[LOADS + name]
        causes, (start, column, value) = outages.causes, term.values
        assert term.by_series is not None
        mean = value * self._means(term.by_series)[self._series[column]]
        by_curve = sparse.csr_array(
            (mean, term.curve[column], start), (len(start) - 1, term.weight.shape[1])
        ).toarray()
        outage = np.repeat(np.arange(len(outages)), np.diff(causes.start))
        whole, left = (
            np.sum(by_curve[looked_up(self._effect, which, -1)] * term.weight[outage], axis=1)
            for which in (outage, causes.otherwise)
        )
        saved = np.where(causes.otherwise == UP, 1.0, 1 - left / np.where(whole > 0, whole, np.inf))
        claim = np.maximum(saved, 0)
        parts = {
            "share": claim / np.bincount(outage, claim)[outage],
            "saved": saved,
            "renewed": saved * causes.renewal_gain,
        }
        return {
            f"asset.{name}.{kind}": sparse.csr_array(
                (part, causes.asset, causes.start), (len(outages), outages.assets + 1)
            )
            for kind, part in parts.items()
        }

    def _wanted(self, only: Collection[str] | None) -> dict[str, _Term]:
        """Given `only` some quantities, those terms that the system's figures need."""
        if only is None:
            return self._terms
        names = {
            name if name == "lolf" else LOADS + name
            for name in (*only, *(["saifi"] if "maifi" in only else []))
        }
        return {name: term for name, term in self._terms.items() if name in names}

    def sums(self, probability: Floats, only: Collection[str] | None = None) -> Sums:
        """The means of `values`, with these probabilities of the outages."""
        laws = self._start, np.ascontiguousarray(probability), self._effect
        strikes = {prefix: _arrays(matrix) for prefix, matrix in self._strikes.items()}
        clear = {
            prefix: kernels.unstruck(*laws, strikes[prefix], matrix.shape[1])
            for prefix, matrix in self._strikes.items()
        }
        by_name, by_outage = {prefix + "lole": (1 - up) * self._year_h for prefix, up in clear.items()}, {}
        for name, term in self._wanted(only).items():
            prefix = name[: name.rfind(".") + 1]
            scale = clear[prefix] * (
                1 if term.by_series is None else self._means(term.by_series)[self._series]
            )
            by_name[name], by_outage[name.removeprefix(LOADS)] = kernels.expected(
                *laws, strikes[prefix], term.values, term.row, term.weight, term.curve, scale
            )
        if only is None:
            by_name[LOADS + "lolf"] += by_name[LOADS + "lole"] * self._means(self._steps)[self._series]
            by_name[LOADS + "lole"] *= self._means(self._draws)[self._series]
        by_outage = {name: by_outage[name] for name in self._to_assets if name in by_outage}
        rows = self._completed(
            {name: sparse.csr_array(values[None]) for name, values in by_name.items()},
            {name: sparse.csr_array(values[None]) for name, values in by_outage.items() if only is None},
        )
        return Sums({name: row.toarray()[0] for name, row in rows.items()}, by_outage)

    def values(
        self, states: Ints, hours: Ints, only: Collection[str] | None = None
    ) -> dict[str, sparse.csr_array]:
        """By state and item, under the names that `measure` gives; or `only` some of the system's quantities."""
        states, outages = np.ascontiguousarray(states, np.int32), self.model.outages
        by_name, by_outage = {}, {}
        for name, term in self._wanted(only).items():
            strikes, quantity = self._strikes[name[: name.rfind(".") + 1]], name.rpartition(".")[2]
            sample, outage, entry = kernels.alone(
                states, self._effect, _arrays(strikes), term.values, term.row, strikes.shape[1]
            )
            column = term.values[1][entry]
            value = term.values[2][entry] * term.weight[outage, term.curve[column]]
            value *= 1 if term.by_series is None else term.by_series[hours[sample], self._series[column]]
            by_name[name] = _matrix(value, sample, column, (len(states), strikes.shape[1]))
            if quantity in self._to_assets and only is None:
                by_outage[quantity] = _matrix(value, sample, outage, (len(states), len(outages)))
        row, column = np.nonzero(states >= 0)
        present = _matrix(
            np.ones(len(row)), row, self._effect[states[row, column]], (len(states), outages.effects + 1)
        )
        for prefix in self._strikes if only is None else [SYSTEM]:
            struck = present @ self._strikes[prefix]
            by_name[prefix + "lole"] = struck = with_data(struck, np.full(struck.nnz, self._year_h))
            if prefix == LOADS and self._is_intermittent:
                when = np.repeat(hours, np.diff(struck.indptr)), self._series[struck.indices]
                by_name[LOADS + "lole"] = with_data(struck, struck.data * self._draws[when])
                by_name[LOADS + "lolf"] += with_data(struck, struck.data * self._steps[when])
        return self._completed(by_name, by_outage)

    def _completed(
        self, by_name: dict[str, sparse.csr_array], by_outage: dict[str, sparse.csr_array]
    ) -> dict[str, sparse.csr_array]:
        """With all that follows from the single demands' figures."""
        if LOADS + "saifi" in by_name:
            sustained = by_name[LOADS + "saifi"]
            by_name[LOADS + "maifi"] = by_name.get(LOADS + "maifi", sustained) - sustained
        for quantity in ("eens", "cost", *_BY_CUSTOMERS):
            if (by_demand := by_name.get(LOADS + quantity)) is not None:
                for grouping in self.model.groupings:
                    share = grouping.customer_share if quantity in _BY_CUSTOMERS else None
                    part = (
                        by_demand
                        if share is None
                        else with_data(by_demand, by_demand.data * share[by_demand.indices])
                    )
                    by_name[grouping.prefix + quantity] = grouping.summed(part)
        for quantity, added in by_outage.items():
            by_name |= {name: added @ parts for name, parts in self._to_assets[quantity].items()}
        return by_name


def _arrays(matrix: sparse.csr_array) -> kernels.Matrix:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


def _matrix(value: Floats, row: Ints, column: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """`row` is sorted."""
    matrix = sparse.csr_array(
        (value, column, np.searchsorted(row, np.arange(shape[0] + 1))), shape, copy=True
    )
    matrix.sum_duplicates()
    return matrix
