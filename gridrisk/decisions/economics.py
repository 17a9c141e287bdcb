"""What works are worth in money, besides the lost load that they avert.

An asset's *life left* at the horizon is what keeping it then saves against the equivalent annual cost of a new unit,
replaced at its best age for ever. With it, a plan's year is that of an endless chain of replacements.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import InputError
from gridrisk.decisions.works import OVERHAUL, REPLACE, Terms, Works, chosen
from gridrisk.equipment.base import Condition
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.model import conditions_at

LONGEST_LIFE_YEARS = 100
_NEW_AGES = (0.5, 1.5, 3.0, 6.0, 10.0, 15.0, 22.0, 30.0, 40.0, 55.0, 75.0, 100.0)
_BEYOND_HORIZON = (-0.5, 0.5, 5.0, 15.0, 30.0, 60.0, 100.0)
_FLOOR = 1e-30


def marks_of(conditions: Sequence[Condition]) -> Floats:
    """Three rows by asset, which its costs follow: failures, hours out, and the chance of sticking."""
    return np.array(
        [(c.failure_rate_per_year, c.outage_h_per_year, c.stuck_probability) for c in conditions]
    ).T


@dataclass(frozen=True)
class Economics:
    """Amounts are by option and asset, and discounted to today.

    Attributes:
        per_mark: By mark and asset, the cost in a year of one unit of it.
        in_horizon: The marks by year, option, mark and asset.
        new: The marks of a new unit, by its year of life.
        later: By option, unless it is a replacement: the marks in each year after the horizon.
    """

    works: Works
    terms: Terms
    per_mark: Floats
    in_horizon: Floats
    new: Floats
    later: dict[int, Floats]

    @classmethod
    def of(cls, inputs: Inputs, works: Works, terms: Terms) -> "Economics":
        horizon, years = terms.horizon_years, np.arange(LONGEST_LIFE_YEARS + terms.horizon_years) + 0.5
        per_mark = np.zeros((3, len(inputs.assets)))
        per_mark[0] = [asset.equipment.failure_cost or 0.0 for asset in inputs.assets]
        later = {
            option: _traced(
                inputs,
                (inputs.study.plan.overhaul_restores * bool(action), float(works.year[option])),
                horizon + np.array(_BEYOND_HORIZON),
                years[horizon:],
            )
            for option, action in enumerate(works.action)
            if action != REPLACE
        }
        in_horizon = np.array([[marks_of(each) for each in by_option] for by_option in works.conditions])
        return cls(
            works, terms, per_mark, in_horizon, _traced(inputs, (1.0, 0.0), np.array(_NEW_AGES), years), later
        )

    def with_risk(self, attributable: Floats) -> "Economics":
        """`attributable` is by mark and asset: the last year's lost load that goes with it, had it no work."""
        per_mark, marks = self.per_mark.copy(), self.in_horizon[-1, 0]
        per_mark[1:] = np.maximum(attributable[1:], 0) / np.where(marks[1:] > 0, marks[1:], np.inf)
        return replace(self, per_mark=per_mark)

    @property
    def price(self) -> Floats:
        return np.nan_to_num(self.works.cost) * self.terms.discount(self.works.year)[:, None]

    @property
    def failure_cost_saved(self) -> Floats:
        failures = np.tensordot(self.terms.discount(self.terms.middles), self.in_horizon[:, :, 0], 1)
        return (failures[0] - failures) * self.per_mark[0]

    @property
    def life_gained(self) -> Floats:
        assets = np.arange(self.per_mark.shape[1])
        left = self.life_left(range(len(self.works.action)), assets, self.per_mark)
        return left - left[0]

    @property
    def besides_risk(self) -> Floats:
        """The net benefit, less the lost load that is averted."""
        return self.failure_cost_saved + self.life_gained - self.price

    def life_left(self, options: Sequence[int], assets: Ints, per_mark: Floats) -> Floats:
        """By these options and assets. A unit that would be due again within the horizon is taken to be replaced."""
        works, horizon = self.works, self.terms.horizon_years
        discount = self.terms.discount(np.arange(len(self.new)) + 0.5)[:, None]
        price = works.cost[works.action.index(REPLACE), assets]
        new = np.sum(self.new[:, :, assets] * per_mark, axis=1)
        lives = slice(LONGEST_LIFE_YEARS)
        annual = np.min(
            (price + np.cumsum(new[lives] * discount[lives], axis=0)) / np.cumsum(discount[lives], axis=0),
            axis=0,
        )
        left = []
        for option in options:
            first = works.year[option] if works.action[option] in (REPLACE, OVERHAUL) else horizon
            later = (
                new[horizon - first :][lives]
                if option not in self.later
                else np.sum(self.later[option][:, :, assets] * per_mark, axis=1)
            )
            costs = np.vstack(
                [np.sum(self.in_horizon[first:, option][:, :, assets] * per_mark, axis=1), later]
            )
            saved = np.cumsum(np.vstack([np.zeros(len(assets)), (annual - costs) * discount[first:]]), axis=0)
            left.append(saved[0 if first == horizon else 1 :].max(axis=0) - saved[horizon - first])
        return np.nan_to_num(left)  # with no price for a new unit, life has none either

    def total(self, choice: Ints) -> dict[str, float]:
        parts = {
            "present_cost": self.price,
            "failure_cost_saved": self.failure_cost_saved,
            "life_gained": self.life_gained,
        }
        return {name: float(chosen(part, choice).sum()) for name, part in parts.items()}


def _traced(inputs: Inputs, work: tuple[float, float], at_years: Floats, wanted_years: Floats) -> Floats:
    """The marks after this work on every asset, by wanted year. Beyond the known years, they go on as a power."""
    found = []
    for years in at_years.tolist():
        try:
            found.append(marks_of(conditions_at(inputs, years, {asset.id: work for asset in inputs.assets})))
        except InputError:
            if len(found) < 2:
                raise
            break
    known, logs, wanted = (
        np.log(at_years[: len(found)]),
        np.log(np.array(found) + _FLOOR),
        np.log(wanted_years),
    )
    onward = (
        np.maximum(wanted - known[-1], 0)[:, None, None]
        * np.maximum(logs[-1] - logs[-2], 0)
        / (known[-1] - known[-2])
    )
    return np.exp(np.minimum(PchipInterpolator(known, logs)(np.minimum(wanted, known[-1])) + onward, 50))
