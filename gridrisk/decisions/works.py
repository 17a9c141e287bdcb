"""The works that a plan can choose from: what each costs, and the condition in which it leaves its asset.

An *option* is an action in a year; option 0 is to do nothing. A *choice* gives each asset one option.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.decisions.candidates import chosen, spent_by_year
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import Moment, conditions_over
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.changes import is_better

NOTHING, REPLACE, OVERHAUL = "", "replace", "overhaul"
# Longer spans count more of a work's benefit, and simulate more years. Chosen by judgement.
_DEFAULT_LIFE_OF_BENEFITS = 10  # years, from the last work
_DEFAULT_YEARS = 20  # of a plan with no budget
_MIN_IMPROVEMENT = 0.01  # a work that lowers nothing by this part is not worth a line of a plan


@dataclass(frozen=True)
class Terms:
    """The financial terms of a plan or an appraisal.

    `budgets` has one amount for each year of spending, or one in all for an appraisal: infinite, if there is no budget.
    """

    budgets: Floats
    horizon_years: int
    discount_percent: float
    seeks_value: bool = False

    @property
    def has_budget(self) -> bool:
        """Whether money limits the choice."""
        return bool(np.isfinite(self.budgets).all())

    @property
    def middles(self) -> Floats:
        """The middle of each year, in years ahead.

        A year is judged there, since a new unit's hazard may start at zero.
        """
        return np.arange(0.5, self.horizon_years, dtype=float)

    def discount(self, years_ahead: Floats | Ints) -> Floats:
        """Return the present value of one unit of money that is paid so many years ahead."""
        return (1 + self.discount_percent / 100) ** -np.asarray(years_ahead, float)


def terms_of(inputs: Inputs) -> Terms:
    """Return the terms that [plan] sets. Raise `InputError` if its budget, years and horizon do not fit together."""
    settings = inputs.study.plan
    if settings.budget is None and settings.objective == "risk":
        raise InputError(
            Problem(
                "a plan for the most risk removed needs a budget",
                "Give one (--budget), or set budget under [plan]",
            )
        )
    budget = settings.budget or (np.inf,)
    years = settings.years or (len(budget) if settings.budget else settings.horizon_years or _DEFAULT_YEARS)
    horizon = settings.horizon_years or (
        years - 1 + _DEFAULT_LIFE_OF_BENEFITS if settings.budget or settings.years else years
    )
    problems = []
    if len(budget) not in (1, years):
        message = f"the budget lists {len(budget)} amounts, but years is {years}"
        problems.append(Problem(message, "Give one amount, or one for each year"))
    if horizon < years:
        message = f"the horizon, {horizon} years, ends before the {years} years of spending do"
        problems.append(Problem(message, "Lengthen horizon_years"))
    if problems:
        raise InputError(problems)
    return Terms(
        np.resize(np.array(budget), years),
        horizon,
        settings.discount_percent_per_year,
        settings.objective == "value" or settings.budget is None,
    )


@dataclass(frozen=True)
class Works:
    """The options of each asset, with their prices and the conditions that they lead to."""

    action: tuple[str, ...]  # by option, like the next
    year: Ints  # from 0; the work is done at its start
    cost: Floats  # by option and asset, like the next two; NaN if not known
    cost_is_assumed: Bools
    improves: Bools
    conditions: list[list[list[Condition]]]  # by year of the horizon, option and asset

    @property
    def possible(self) -> Bools:
        """A mask, by option and asset, of the works that improve their asset and have a price."""
        return self.improves & ~np.isnan(self.cost)

    def conditions_with(self, choice: Ints, year: int) -> list[Condition]:
        """Return each asset's condition in a year of the horizon, with the chosen works."""
        return [self.conditions[year][option][asset] for asset, option in enumerate(choice.tolist())]

    def costs_of(self, choice: Ints) -> Floats:
        """Return the price of each asset's chosen work, not discounted."""
        return chosen(self.cost, choice)

    def spent(self, choice: Ints) -> Floats:
        """Return the money that a choice takes in each year of spending."""
        return spent_by_year(self.cost, self.year, choice, self.year.max() + 1)


def list_works(inputs: Inputs, terms: Terms) -> Works:
    """Return the works on offer. An overhaul is among them only for assets with an `overhaul_cost`."""
    assets = inputs.assets
    given = np.array([asset.extra.get("cost", np.nan) for asset in assets], float)
    listed = np.array([c.details.get("catalogue_cost", np.nan) for c in inputs.conditions], float)
    prices = {REPLACE: np.where(np.isnan(given), listed, given)}
    overhaul = np.array([asset.extra.get("overhaul_cost", np.nan) for asset in assets], float)
    if not np.isnan(overhaul).all():
        prices[OVERHAUL] = overhaul
    years = np.repeat(np.arange(len(terms.budgets)), len(prices))
    actions = (NOTHING, *tuple(prices) * len(terms.budgets))
    priced = Works(
        actions,
        np.append(0, years),
        np.array([prices.get(action, np.zeros(len(assets))) for action in actions]),
        np.outer(np.array(actions) == REPLACE, np.isnan(given) & ~np.isnan(listed)),
        np.zeros((len(actions), len(assets)), bool),
        [],
    )
    conditions, improves = _conditions(inputs, priced, terms), priced.improves.copy()
    for untouched, *by_option in conditions:
        for option, after in enumerate(by_option, 1):
            for n in np.flatnonzero(~improves[option]).tolist() if after is not untouched else ():
                improves[option, n] = is_better(after[n], untouched[n], _MIN_IMPROVEMENT)
    return replace(priced, improves=improves, conditions=conditions)


def for_variants(works: Works, variants: Inputs, terms: Terms, positions: Ints) -> Works:
    """Return the same works, for the assets of `variants`, which stand in for those at these positions."""
    cost, is_assumed = works.cost[:, positions], works.cost_is_assumed[:, positions]
    narrowed = replace(works, cost=cost, cost_is_assumed=is_assumed, improves=works.improves[:, positions])
    return replace(narrowed, conditions=_conditions(variants, narrowed, terms))


def conditions_after(
    inputs: Inputs, assets: Sequence[Asset], moments: Sequence[tuple[float, float, int]]
) -> list[list[Condition]]:
    """Return the conditions by moment and asset. A moment is years ahead, the part restored, and the work's year."""
    study, ids = inputs.study, [asset.id for asset in assets]
    assert study.as_of is not None
    work = {(part, year): dict.fromkeys(ids, (part, float(year))) for _, part, year in moments if part}
    wanted = [Moment(ahead, work.get((part, year))) for ahead, part, year in moments]
    return conditions_over(assets, inputs.net, study.as_of, wanted, study.grid.switching_h)


def _conditions(inputs: Inputs, works: Works, terms: Terms) -> list[list[list[Condition]]]:
    """Return the conditions by year, option and asset. Before its year, an option shares the list of option 0."""
    middles = terms.middles.tolist()
    untouched = conditions_after(inputs, inputs.assets, [(middle, 0.0, 0) for middle in middles])
    found = [[own] * len(works.action) for own in untouched]
    for action, part in ((REPLACE, 1.0), (OVERHAUL, inputs.study.plan.overhaul_restores)):
        options = [option for option, own in enumerate(works.action) if own == action]
        cells = [(year, o) for year in range(len(middles)) for o in options if works.year[o] <= year]
        offered = np.flatnonzero((action == REPLACE) | ~np.isnan(works.cost[options]).all(axis=0)).tolist()
        moments = [(middles[year], part, int(works.year[option])) for year, option in cells]
        after = conditions_after(inputs, [inputs.assets[n] for n in offered], moments) if offered else []
        for (year, option), conditions in zip(cells, after, strict=False):
            found[year][option] = row = list(untouched[year])
            for n, condition in zip(offered, conditions, strict=True):
                row[n] = condition
    return found
