"""The value of works in money, besides the lost load that they avert.

An asset's residual value at the horizon is the money saved by keeping it then, instead of paying the equivalent annual
cost of a new unit that is replaced at its best age for ever. An asset that has had no work may still be overhauled
later. With that, a plan's years do not depend on its horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import InputError
from gridrisk.decisions.candidates import chosen
from gridrisk.decisions.works import OVERHAUL, REPLACE, Terms, Works, conditions_after
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.costs import has_costs, yearly_costs
from gridrisk.fleet.service_life import service_span_years
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.link_figures import priced_links, transfer_costs
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.weather import MeanWeather

# The longest economic life that is tried. A longer one costs time and memory, for years that discounting makes slight.
# It and the years below are chosen by judgement.
LONGEST_LIFE_YEARS = 100
# Conditions are worked out so many years on, and interpolated between. Closer points cost time for each asset.
_YEARS_ON = np.array([0.5, 1.5, 3.5, 6.5, 10.5, 15.5, 22.5, 30.5, 40.5, 55.5, 75.5, 100.5])
# The years after the horizon in which an overhaul is tried. The first decides whether to wait, and the rest how long.
_OVERHAUL_DELAYS_YEARS = (0, 1, 3, 7, 15)
_FLOOR = 1e-30  # stands for zero in a logarithm

# The *drivers*, to which an asset's yearly costs are proportional: bills for failures and for upkeep, in money a year;
# and hours out a year and the probability of sticking, which bring lost load.
DRIVERS = FAILURE_BILLS, UPKEEP, OUTAGE_H, STICKING = range(4)


class Pricing:
    """A study's prices on its assets: those under [cost], and those of its DC links."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._weather = inputs, MeanWeather(inputs)
        conditions = self._weather.applied(inputs.assets, inputs.conditions)
        self._links = priced_links(lambda: compile_grid(inputs.net).grid, inputs.assets, conditions)

    def is_priced(self) -> Bools:
        """Return, by asset of the study, whether keeping it has any price."""
        pairs, prices = (
            zip(self._inputs.assets, self._inputs.conditions, strict=True),
            self._inputs.study.cost,
        )
        return np.array(
            [has_costs(a, c, prices) or any(link.carries(a) for link in self._links) for a, c in pairs]
        )

    def drivers(self, assets: Sequence[Asset], conditions: Sequence[Condition]) -> Floats:
        """Return the cost drivers, by driver and asset. The transfer that a failure loses is a part of its bill."""
        rows, conditions = [], self._weather.applied(assets, conditions)
        for asset, condition in zip(assets, conditions, strict=True):
            bills, *upkeep = yearly_costs(asset, condition, self._inputs.study.cost)
            rows.append((bills, sum(upkeep), condition.outage_h_per_year, condition.stuck_probability))
        drivers = np.array(rows, float).reshape(-1, len(DRIVERS)).T
        drivers[[FAILURE_BILLS, UPKEEP]] += transfer_costs(self._links, assets, conditions).T
        return drivers


class Residual(NamedTuple):
    """Residual values, each with the year, from 0, in which the unit is best replaced."""

    value: Floats
    due_year: Ints


@dataclass(frozen=True)
class Economics:
    """The costs of each asset under each option. Amounts are by option and asset, and discounted to today.

    Attributes:
        per_driver: By year of the horizon, driver and asset, the cost of one unit of it. Later years are as the last.
        in_horizon: The drivers by year, option, driver and asset.
        new: The drivers of a new unit, by its year of life.
        later: By option, unless it is a replacement: the drivers in each year after the horizon.
        deferred: By the year of an overhaul after the horizon: the drivers in each year from then on.
        overhaul_cost: By asset, the price of that overhaul; not a number if it cannot have one.
        free_years: By asset, the first years, in which the plan may replace it whatever that costs.
        years_left: By asset, until it is retired. `new`, `later` and `deferred` know nothing of that.
    """

    works: Works
    terms: Terms
    per_driver: Floats
    in_horizon: Floats
    new: Floats
    later: dict[int, Floats]
    deferred: dict[int, Floats]
    overhaul_cost: Floats
    free_years: Ints
    years_left: Floats

    @classmethod
    def of(cls, inputs: Inputs, works: Works, terms: Terms) -> "Economics":
        """Work out the drivers over the horizon and beyond. Lost load has no price until `with_risk`."""
        horizon, assets, part = terms.horizon_years, inputs.assets, inputs.study.plan.overhaul_restores
        pricing = Pricing(inputs)
        per_driver = np.zeros((horizon, len(DRIVERS), len(assets)))
        per_driver[:, [FAILURE_BILLS, UPKEEP]] = 1.0
        overhaul_cost = np.full(len(assets), np.nan)
        if OVERHAUL in works.action:
            is_forbidden = [asset.equipment.forbid_work in ("any", OVERHAUL) for asset in assets]
            overhaul_cost = np.where(is_forbidden, np.nan, works.cost[works.action.index(OVERHAUL)])
        is_open = works.possible.sum(axis=0) > 0
        is_overhauled = is_open & ~np.isnan(overhaul_cost)
        later = {
            option: _drivers_after_work(
                inputs, pricing, is_overhauled if option else is_open, (part * bool(option), year), horizon
            )
            for option, (action, year) in enumerate(zip(works.action, works.year.tolist(), strict=True))
            if action != REPLACE
        }
        deferred = {
            horizon + delay: _drivers_after_work(
                inputs, pricing, is_overhauled, (part, horizon + delay), horizon + delay
            )[: LONGEST_LIFE_YEARS - delay]
            for delay in _OVERHAUL_DELAYS_YEARS * bool(is_overhauled.any())
        }
        new = _drivers_after_work(inputs, pricing, is_open, (1.0, 0), 0, LONGEST_LIFE_YEARS + horizon)
        is_free = [not terms.has_budget and a.equipment.forbid_work not in ("any", REPLACE) for a in assets]
        in_horizon, free_years = _in_horizon(inputs, pricing, works), len(terms.budgets) * np.array(is_free)
        assert inputs.study.as_of is not None
        left = np.array([service_span_years(asset.equipment, inputs.study.as_of)[1] for asset in assets])
        return cls(
            works, terms, per_driver, in_horizon, new, later, deferred, overhaul_cost, free_years, left
        )

    def with_risk(self, attributable: Floats) -> "Economics":
        """Return a copy with a price on hours out and on sticking, from the result of `PlanRisk.attributable`."""
        per_driver, rows = self.per_driver.copy(), [OUTAGE_H, STICKING]
        untouched = self.in_horizon[:, 0][:, rows]
        per_driver[:, rows] = np.maximum(attributable, 0) / np.where(untouched > 0, untouched, np.inf)
        return replace(self, per_driver=per_driver)

    def toward(self, other: "Economics", part: Floats) -> "Economics":
        """Return a copy with each asset's drivers moved by this part of the way to those of `other`."""

        def moved(own: Floats, theirs: Floats) -> Floats:
            return own + part * (theirs - own)

        return replace(
            self,
            in_horizon=moved(self.in_horizon, other.in_horizon),
            new=moved(self.new, other.new),
            later={option: moved(own, other.later[option]) for option, own in self.later.items()},
            deferred={year: moved(own, other.deferred[year]) for year, own in self.deferred.items()},
        )

    @property
    def price(self) -> Floats:
        """The works' prices, discounted to today, by option and asset."""
        return np.nan_to_num(self.works.cost) * self.terms.discount(self.works.year)[:, None]

    def saved(self, *drivers: int) -> Floats:
        """Return the discounted saving in these drivers within the horizon, by option and asset. They must be money."""
        by_year = self.in_horizon[:, :, list(drivers)].sum(axis=2)
        costs = np.tensordot(self.terms.discount(self.terms.middles), by_year, 1)
        return costs[0] - costs

    @cached_property
    def _residuals(self) -> Residual:
        """The residual values by option and asset; zero for assets that can have no work."""
        assets, shape = np.flatnonzero(self.works.possible.any(axis=0)), self.works.cost.shape
        whole = Residual(np.zeros(shape), np.zeros(shape, np.int64))
        whole.value[:, assets], whole.due_year[:, assets] = self.residual(
            range(shape[0]), assets, self.per_driver[..., assets]
        )
        return whole

    @property
    def life_gained(self) -> Floats:
        """The residual value that each work adds, by option and asset."""
        return (self._residuals.value - self._residuals.value[0]) * self.works.possible

    @property
    def due_again(self) -> Floats:
        """The year, from 1, of a later replacement within the horizon that `life_gained` counts; or not a number."""
        year = self._residuals.due_year
        return np.where(
            (year > 0) & (year < np.minimum(self.terms.horizon_years, self.years_left - 0.5)),
            year + 1,
            np.nan,
        )

    @cached_property
    def besides_risk(self) -> Floats:
        """Each work's net benefit without lost load, by option and asset: bills saved, plus life gained, less price."""
        return self.saved(FAILURE_BILLS, UPKEEP) + self.life_gained - self.price

    def weighted(self, asset_cost_weight: float) -> Floats:
        """Return `besides_risk`, with this factor on the asset cost that is saved within the horizon."""
        return self.besides_risk + (asset_cost_weight - 1) * self.saved(FAILURE_BILLS, UPKEEP)

    def residual(self, options: Sequence[int], assets: Ints, per_driver: Floats) -> Residual:
        """Return the residual values by these options and assets, whose drivers have these prices.

        A unit that is due again within the horizon is taken to be replaced then. After an overhaul that holds only in
        `free_years`, or an overhaul would be a cheap way round the budget. A unit with no price for a successor is kept
        for the longest life.
        """
        works, horizon, lives = self.works, self.terms.horizon_years, slice(LONGEST_LIFE_YEARS)
        discount = self.terms.discount(np.arange(len(self.new)) + 0.5)[:, None]

        is_in_service = np.arange(len(self.new))[:, None] + 0.5 < self.years_left[assets]

        def priced(drivers: Floats) -> Floats:
            return np.einsum("yda,da->ya", drivers[:, :, assets], per_driver[-1])

        price, new = works.cost[works.action.index(REPLACE), assets], priced(self.new)
        # A successor's equivalent annual cost, by year and asset, at the prices of that year's grid.
        annuity = np.cumsum(discount[lives], axis=0)
        mean_drivers = (
            np.cumsum(self.new[lives][..., assets] * discount[lives, None], axis=0) / annuity[:, None]
        )
        by_year = [
            np.min(price / annuity + np.einsum("yda,da->ya", mean_drivers, own), axis=0) for own in per_driver
        ]
        annual = np.nan_to_num(by_year)[np.minimum(np.arange(len(discount)), len(per_driver) - 1)]

        def kept(costs: Floats, first: int, may_end: Bools) -> tuple[Floats, Ints]:
            """Return by asset the most saved after the horizon by keeping the unit, and the year of its replacement.

            `costs` are by year from `first`, and by asset. `may_end` is a mask of the years in which it may be
            replaced.
            """
            saving = (annual[first:] - costs) * discount[first:] * is_in_service[first:]
            saved = np.cumsum(np.vstack([np.zeros(len(assets)), saving]), axis=0)
            end = np.where(
                np.isnan(price), len(saving), np.where(may_end[first:], saved, -np.inf).argmax(axis=0)
            )
            return chosen(saved, end) - saved[horizon - first], first + end

        year, found = np.arange(len(discount) + 1)[:, None], []
        for option in options:
            first = works.year[option] if option else horizon
            later = priced(self.later[option]) if option in self.later else new[horizon - first :][lives]
            within = np.einsum(
                "yda,yda->ya", self.in_horizon[first:, option][..., assets], per_driver[first:]
            )
            is_open = (works.action[option] == REPLACE) | (year < self.free_years[assets])
            # A successor that is retired within the horizon would not earn its price.
            is_open = is_open & is_in_service[horizon]
            value, due = kept(np.vstack([within, later]), first, (year >= horizon) | is_open & (year > first))
            for start, drivers in self.deferred.items() if option == 0 else ():
                saved, _ = kept(np.vstack([later[: start - horizon], priced(drivers)]), horizon, year > start)
                value = np.fmax(
                    value, saved - self.overhaul_cost[assets] * self.terms.discount(np.array(start))
                )
            found.append((value, due))
        return Residual(*map(np.array, zip(*found, strict=True)))

    def total(self, choice: Ints) -> dict[str, float]:
        """Return the discounted price, savings and life gained of a choice's works, summed, by name."""
        parts = {
            "present_cost": self.price,
            "failure_cost_saved": self.saved(FAILURE_BILLS),
            "asset_cost_saved": self.saved(FAILURE_BILLS, UPKEEP),
            "life_gained": self.life_gained,
        }
        return {name: float(chosen(part, choice).sum()) for name, part in parts.items()}


def _in_horizon(inputs: Inputs, pricing: Pricing, works: Works) -> Floats:
    """Return the drivers by year, option, driver and asset. Most assets are as they would be with no work."""
    found = np.empty((len(works.conditions), len(works.action), len(DRIVERS), len(inputs.assets)))
    for year, (untouched, *by_option) in enumerate(works.conditions):
        found[year] = pricing.drivers(inputs.assets, untouched)
        for option, conditions in enumerate(by_option, 1):
            moved = [n for n, condition in enumerate(conditions) if condition is not untouched[n]]
            assets, own = [inputs.assets[n] for n in moved], [conditions[n] for n in moved]
            found[year, option][:, moved] = pricing.drivers(assets, own)
    return found


def _never_retired(asset: Asset) -> Asset:
    device = asset.equipment
    return replace(asset, equipment=device.model_copy(update={"retired": None})) if device.retired else asset


def _drivers_after_work(
    inputs: Inputs,
    pricing: Pricing,
    wanted: Bools,
    work: tuple[float, int],
    first_year: int,
    years: int = LONGEST_LIFE_YEARS,
) -> Floats:
    """Return the drivers by year from `first_year`, driver and asset; zero for assets that are not `wanted`.

    `work` is (part of life restored, year). Beyond the years in which a kind's model holds, the drivers go on as a
    power of time.
    """
    assets = [
        _never_retired(asset) for asset, is_wanted in zip(inputs.assets, wanted, strict=True) if is_wanted
    ]
    traced = np.zeros((years, len(DRIVERS), len(wanted)))
    if not assets:
        return traced
    for count in range(len(_YEARS_ON), 1, -1):
        try:
            found = conditions_after(
                inputs, assets, [(first_year + on, *work) for on in _YEARS_ON[:count].tolist()]
            )
            break
        except InputError:
            if count == 2:
                raise
    logs = np.log(np.array([pricing.drivers(assets, each) for each in found]) + _FLOOR)
    known, at = np.log(_YEARS_ON[:count]), np.log(np.arange(years) + 0.5)
    slope = np.maximum(logs[-1] - logs[-2], 0) / (known[-1] - known[-2])
    onward = np.maximum(at - known[-1], 0)[:, None, None] * slope
    traced[:, :, wanted] = np.exp(
        np.minimum(PchipInterpolator(known, logs)(np.minimum(at, known[-1])) + onward, 50)
    )
    return traced
