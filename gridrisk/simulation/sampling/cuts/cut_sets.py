"""Cut sets with a linear model of their shortfall, and drawing states from them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import padded
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import only_entries
from gridrisk.core.work import count_work
from gridrisk.simulation.sampling.cuts import kernels
from gridrisk.simulation.sampling.cuts.farms import Farms
from gridrisk.simulation.sampling.cuts.hour_groups import HourGroups
from gridrisk.simulation.sampling.cuts.kernels import Packed
from gridrisk.simulation.sampling.cuts.outage_tables import ENERGY, LEVELS, LOSS
from gridrisk.simulation.sampling.draws.plain import drawn_within

# Prices for `core.work` were fitted. Other values were chosen by judgement, unless a comment gives a measurement.
# Of a cut set's draws: in proportion to the shortfall, for energy; evenly over shortfalls, for duration and
# frequency; and evenly over near misses too, for the rounding to steps, and for where the linear model is out.
_MEASURE_SHARES = np.array([0.55, 0.15, 0.2, 0.1])
# More blocks of hours make draws quicker, and take memory for each cut set.
_MIN_BLOCK_H, _MAX_BLOCKS = 1000, 128
# Prices for `core.work`: of a cut set's hour, of a unit in its table, of a listed unit in a state, and of a call.
_HOUR_US, _TABLE_US, _UNIT_US, _CALL_US = 0.01, 0.5, 0.002, 500
_FARM_HOUR_US = 0.05  # likewise, of a farm in a cut set's hour; estimated, not fitted


@dataclass(frozen=True)
class RowSet:
    """A table whose fields are arrays, dense or sparse, with the same rows. It can be indexed and concatenated."""

    def _columns(self) -> list[Any]:
        return [getattr(self, column.name) for column in fields(self)]

    def __len__(self) -> int:
        return self._columns()[0].shape[0]

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(*(column[rows] for column in self._columns()))

    def __add__(self, other: Self) -> Self:
        pairs = zip(self._columns(), other._columns(), strict=True)
        return type(self)(
            *(sparse.vstack(p, "csr") if sparse.issparse(p[0]) else np.concatenate(p) for p in pairs)
        )


@dataclass(frozen=True)
class Cuts(RowSet):
    """Cut sets, one in each row: the ways in which load can be lost.

    A *cut set* is a set of contingencies, with a linear model of the shortfall while they are present: the sum of
    `series_mw` times the hour's series, and of `unit_mw` for the unit outages that are down. It stands for every
    combination of units and hours that makes that positive. A minimal cut set in the classic sense is one with no
    units.

    Attributes:
        members: A column for each contingency, with ones for those in the cut set.
        unit_mw: By outage, the MW of shortfall that it adds. A component is listed with all its outages, or not at all.
        farm_price: By source, the MW of shortfall for each MW lost, if it is a farm whose outages count by the hour.
            They are in `unit_mw` at its mean output.
        series_mw: By hourly series, the MW of shortfall per unit of its value.
        split: By demand, its part of the shortfall.
        is_total: Whether those demands lose all their load.
        range_mw: The lost capacity that the capacity outage probability table of its firm units covers.
        near_mw: How far short of a loss a state may be, and still be drawn.
    """

    members: sparse.csr_array
    unit_mw: sparse.csr_array
    farm_price: sparse.csr_array
    series_mw: sparse.csr_array
    split: sparse.csr_array
    is_total: Bools
    range_mw: Floats
    near_mw: Floats

    def some_load(self, rng: np.random.Generator, cuts: Ints) -> Ints:
        """Return, for each of these cut sets, a random one of the demands that it leaves short."""
        return self.split.indices[self.split.indptr[cuts] + rng.integers(np.diff(self.split.indptr)[cuts])]

    def probability(self, of_effect: Floats) -> Floats:
        """Return the probability that all contingencies of each cut set are present, if they are independent."""
        return np.exp(self.members @ np.log(np.maximum(of_effect, 1e-300)))


@dataclass(frozen=True)
class Space:
    """The outages and hours that states are made of.

    Attributes:
        effect: By outage; -1 for one that is in no cut set's contingency.
        chance: By outage, the probability that it is the one picked when its contingency is drawn.
        series: By series and row of `hours`.
        variable_mw: By outage and source, the capacity that it takes away, if the source's output follows a series.
        source_series: By source, that series. `source_mw` is the whole capacity, and `source_mean` the series's mean.
    """

    process: Ints
    probability: Floats
    effect: Ints
    chance: Floats
    series: Floats
    hours: HourGroups
    variable_mw: sparse.csr_array
    source_series: Ints
    source_mw: Floats
    source_mean: Floats


@dataclass(frozen=True)
class CutModel:
    """Cut sets over given outages and hours. It predicts their shortfalls, and draws states from them."""

    cuts: Cuts
    space: Space

    @cached_property
    def _packed(self) -> tuple[Packed, Farms | None]:
        """The cut sets as flat arrays for the compiled kernels, with firm units' capacities rounded to steps."""
        cuts, space = self.cuts, self.space
        (units, farms), members = self._firm_and_farms(), cuts.members
        step_mw = np.where(cuts.range_mw > 0, cuts.range_mw / (LEVELS - 1), 1.0)
        owner = np.repeat(np.arange(len(cuts)), np.diff(units.indptr))
        steps = np.minimum(np.round(units.data / step_mw[owner]), LEVELS - 1)
        added_mw = (
            (steps * step_mw[owner] - units.data) * space.probability[units.indices] * (steps < LEVELS - 1)
        )
        effects = members.shape[1]
        key = np.where(np.diff(members.indptr), np.append(members.indices, 0)[members.indptr[:-1]], effects)
        indices = (
            members.indptr,
            members.indices,
            np.append(0, np.cumsum(np.bincount(key, minlength=effects + 1))),
            np.argsort(key, kind="stable"),
            units.indptr,
            units.indices,
        )
        arrays: list[Any] = [
            *(array.astype(np.int64) for array in indices),
            units.data.astype(float),
            steps.astype(np.int64),
            cuts.series_mw.indptr.astype(np.int64),
            cuts.series_mw.indices.astype(np.int64),
            cuts.series_mw.data.astype(float),
            step_mw,
            np.bincount(owner, added_mw, len(cuts)).astype(float),
            cuts.near_mw.astype(float),
            space.series,
            space.hours.weight,
            space.effect.astype(np.int64),
            space.process.astype(np.int64),
            cuts.split.indptr.astype(np.int64),
            cuts.split.indices.astype(np.int64),
            cuts.split.data.astype(float),
            np.array(cuts.is_total, bool),
        ]
        return Packed(*arrays), farms

    def _firm_and_farms(self) -> tuple[sparse.csr_array, Farms | None]:
        """Return `unit_mw` for the firm units alone, and the `Farms`, which are None if no cut set has any."""
        cuts, space, units = self.cuts, self.space, self.cuts.unit_mw.sorted_indices()
        if not cuts.farm_price.nnz:
            return units, None
        owner = np.repeat(np.arange(len(cuts)), np.diff(units.indptr))
        cut, outage = (cuts.farm_price @ space.variable_mw.T).nonzero()
        width = np.int64(len(space.process))
        is_farm = np.isin(owner * width + space.process[units.indices], cut * width + space.process[outage])
        firm, hourly = (only_entries(units, np.flatnonzero(each)) for each in (~is_farm, is_farm))
        by_outage = space.variable_mw[hourly.indices] * cuts.farm_price[owner[is_farm]]
        terms = sparse.vstack([by_outage, cuts.farm_price @ sparse.diags_array(space.source_mw)], "csr")
        farms = Farms(
            hourly.indptr.astype(np.int64),
            hourly.indices.astype(np.int64),
            np.append(hourly.data - by_outage @ space.source_mean, np.zeros(len(cuts))),
            terms.indptr.astype(np.int64),
            space.source_series[terms.indices].astype(np.int64),
            terms.data,
            cuts.near_mw.astype(float),
            space.series,
            space.process.astype(np.int64),
        )
        return firm, farms

    @cached_property
    def _shortfalls(self) -> tuple[Floats, Ints]:
        """By cut set, the four measures of shortfall in each block of hours, and its critical hour."""
        self._count_tables(np.arange(len(self.cuts)), self._blocks)
        return kernels.shortfalls(*self._packed, np.array(self.space.probability), self._blocks)

    @cached_property
    def _means(self) -> Floats:
        """By cut set, the means of the four measures of shortfall."""
        return self._shortfalls[0].sum(axis=1)

    @property
    def _blocks(self) -> int:
        """The number of blocks that the hours are split into. A draw need work through only one of them."""
        return min(self.space.series.shape[1] // _MIN_BLOCK_H + 1, _MAX_BLOCKS)

    def _count_tables(self, cuts: Ints, blocks: Ints | int) -> None:
        """Count the work of building these cut sets' capacity outage tables, for so many blocks of hours each."""
        units, farms = (np.diff(each.indptr)[cuts] for each in (self.cuts.unit_mw, self.cuts.farm_price))
        hours = blocks * self.space.series.shape[1] / self._blocks
        count_work(float(np.sum((_HOUR_US + farms * _FARM_HOUR_US) * hours + units * _TABLE_US)))

    def _count_matching(self, states: int) -> None:
        """Count the work of finding the cut sets that are present in so many states."""
        always_present = np.diff(self.cuts.members.indptr) == 0
        count_work(_CALL_US + states * _UNIT_US * (np.diff(self.cuts.unit_mw.indptr) @ always_present))

    def renumbered(self, cuts: Cuts, space: Space) -> "CutModel":
        """Return the model of `cuts`, which are these same cut sets with renumbered outages, reusing the shortfalls."""
        model = CutModel(cuts, space)
        vars(model)["_shortfalls"] = self._shortfalls
        return model

    def of(self, rows: Ints) -> "CutModel":
        """Return the model of some of the cut sets, reusing their computed shortfalls."""
        model = CutModel(self.cuts[rows], self.space)
        vars(model)["_shortfalls"] = tuple(values[rows] for values in self._shortfalls)
        return model

    def joined(self, other: "CutModel") -> "CutModel":
        """Return the model of both models' cut sets, reusing their computed shortfalls."""
        model = CutModel(self.cuts + other.cuts, self.space)
        vars(model)["_shortfalls"] = tuple(
            map(np.concatenate, zip(self._shortfalls, other._shortfalls, strict=True))
        )
        return model

    @property
    def shortfall_mw(self) -> Floats:
        """The mean shortfall of each cut set while its contingencies are present, in MW."""
        return self._means[:, ENERGY] * self._packed[0].step_mw

    @property
    def loss_probability(self) -> Floats:
        """The probability that each cut set loses load while its contingencies are present."""
        return self._means[:, LOSS]

    @property
    def critical_hour(self) -> Ints:
        """The critical hour of each cut set, in which its margin is smallest."""
        return self._shortfalls[1]

    @cached_property
    def _factors(self) -> Floats:
        """By cut set and measure of shortfall, the measure's share of the draws divided by its mean."""
        means = self._means
        possible = means > 1e-200
        shares = _MEASURE_SHARES * possible
        return shares / np.where(possible, means * shares.sum(axis=1, keepdims=True), 1)

    def shortfall_over(self, other: "CutModel") -> Floats:
        """Return each cut set's shortfall over that in another model of the same ones, blended over the measures."""
        return np.sum(self._means * other._factors, axis=1)

    @property
    def can_be_drawn(self) -> Bools:
        """Whether each cut set has any state that loses load, or nearly does."""
        return self._factors.sum(axis=1) > 0

    def draw(self, rng: np.random.Generator, drawn: Ints, states: Ints) -> tuple[Ints, Ints, Ints]:
        """Turn plain `states` into states of the `drawn` cut sets, which are sorted.

        Returns the states with their units drawn again, the outages to force on them, and the hours.
        """
        cuts, draws = np.unique(drawn, return_counts=True)
        self._count_tables(cuts, np.minimum(draws, self._blocks))
        by_block = np.einsum("cbm,cm->cb", self._shortfalls[0][cuts], self._factors[cuts])
        down, counts, rows = kernels.draw_shortfalls(
            rng,
            *self._packed,
            self._factors,
            rng.multinomial(draws, by_block / by_block.sum(axis=1, keepdims=True)),
            np.array(self.space.probability),
            cuts.astype(np.int64),
            states,
        )
        members, space = self.cuts.members[drawn], self.space
        forced = padded(
            np.diff(members.indptr), drawn_within(rng, space.effect, space.chance, members.indices)
        )
        return np.hstack([states, padded(counts, down)]), forced, space.hours.draw(rng, rows)

    def density(self, chance: Floats, states: Ints, hours: Ints) -> Floats:
        """Return each state's probability under `draw` over that under plain sampling. `chance` is by cut set."""
        self._count_matching(len(states))
        odds = self.space.chance / self.space.probability
        return kernels.densities(
            *self._packed,
            self._factors * chance[:, None],
            odds,
            *_typed(states, self.space.hours.row[hours]),
        )

    def predicted_mw(
        self, states: Ints, hours: Ints, lost_mw: sparse.csr_array, wanted_mw: Floats, near: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the largest loss that a cut set predicts for each entry of `lost_mw`, and the sum over cut sets.

        `lost_mw` is by state and demand, and `wanted_mw` has each entry's demand. With `near`, near misses count. A cut
        set that sheds part of several loads predicts infinity for each, if its shortfall covers their `lost_mw`.
        """
        self._count_matching(int(np.count_nonzero(np.diff(lost_mw.indptr))))
        asked = lost_mw.indptr.astype(np.int64), lost_mw.indices.astype(np.int64), wanted_mw, lost_mw.data
        return kernels.predictions(
            *self._packed, *_typed(states, hours), float(near), asked, lost_mw.shape[1]
        )


@dataclass(frozen=True)
class CutSampler:
    """The sampler of states from a `model`'s cut sets, each of which is picked with its `chance`."""

    model: CutModel
    chance: Floats

    def draw(self, rng: np.random.Generator, states: Ints) -> tuple[Ints, Ints, Ints]:
        """Pick a cut set for each plain state, and return what `CutModel.draw` does."""
        drawn = np.repeat(np.arange(len(self.chance)), rng.multinomial(len(states), self.chance))
        return self.model.draw(rng, drawn, states)

    def density(self, states: Ints, hours: Ints) -> Floats:
        """Return how much more often than plain sampling it draws each state."""
        return self.model.density(self.chance, states, hours)

    def under(self, probability: Floats) -> "CutSampler | None":
        """Return the sampler of the same cut sets under other probabilities of the outages."""
        return sampler_of(
            CutModel(self.model.cuts, replace(self.model.space, probability=probability)), self.chance
        )


def sampler_of(model: CutModel, weight: Floats) -> CutSampler | None:
    """Return the sampler that draws cuts in proportion to their weight; None if none can be drawn."""
    kept = np.flatnonzero(weight * model.can_be_drawn)
    return CutSampler(model.of(kept), weight[kept] / weight[kept].sum()) if len(kept) else None


def _typed(states: Ints, hours: Ints) -> tuple[Ints, Ints]:
    """Return states and hours in the integer types that the kernels are compiled for."""
    return np.ascontiguousarray(states, np.int32), np.ascontiguousarray(hours, np.int64)
