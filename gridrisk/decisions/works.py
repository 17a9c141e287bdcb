"""The works that a plan can choose from: what each costs, and the condition in which it leaves its asset.

An *option* is an action in a year; option 0 is to do nothing. A *choice* gives each asset one option.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.base import Condition
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.changes import is_better
from gridrisk.preparation.model import conditions_at

NOTHING, REPLACE, OVERHAUL = "", "replace", "overhaul"
_DEFAULT_LIFE_OF_BENEFITS = 10  # years, from the last work
_DEFAULT_YEARS = 20  # of a plan with no budget


@dataclass(frozen=True)
class Terms:
    """`budgets` has one amount for each year of spending: infinite, if there is no budget."""

    budgets: Floats
    horizon_years: int
    discount_percent: float
    seeks_value: bool = False

    @property
    def has_budget(self) -> bool:
        return bool(np.isfinite(self.budgets).all())

    @property
    def middles(self) -> Floats:
        """A year is judged at its middle, since a new unit's hazard may start at zero."""
        return np.arange(0.5, self.horizon_years, dtype=float)

    def discount(self, years_ahead: Floats | Ints) -> Floats:
        return (1 + self.discount_percent / 100) ** -np.asarray(years_ahead, float)


def terms_of(inputs: Inputs) -> Terms:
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
    action: tuple[str, ...]  # by option, like the next
    year: Ints  # from 0; the work is done at its start
    cost: Floats  # by option and asset, like the next two; NaN if not known
    cost_is_assumed: Bools
    improves: Bools
    conditions: list[list[list[Condition]]]  # by year of the horizon, option and asset

    @property
    def possible(self) -> Bools:
        return self.improves & ~np.isnan(self.cost)

    def conditions_with(self, choice: Ints, year: int) -> list[Condition]:
        return [self.conditions[year][option][asset] for asset, option in enumerate(choice.tolist())]

    def costs_of(self, choice: Ints) -> Floats:
        return chosen(self.cost, choice)

    def spent(self, choice: Ints) -> Floats:
        """By year of spending."""
        return np.bincount(self.year[choice], self.costs_of(choice), self.year.max() + 1).astype(float)


def chosen(by_option: np.ndarray, choice: Ints) -> np.ndarray:
    return by_option[choice, np.arange(len(choice))]


def list_works(inputs: Inputs, terms: Terms) -> Works:
    """An overhaul is on offer only for assets with an `overhaul_cost`."""
    assets = inputs.assets
    given = np.array([asset.extra.get("cost", np.nan) for asset in assets], float)
    listed = np.array([c.details.get("catalogue_cost", np.nan) for c in inputs.conditions], float)
    overhaul = np.array([asset.extra.get("overhaul_cost", np.nan) for asset in assets], float)
    actions = {REPLACE: (1.0, np.where(np.isnan(given), listed, given))}
    if not np.isnan(overhaul).all():
        actions[OVERHAUL] = inputs.study.plan.overhaul_restores, overhaul
    options = [(action, year) for year in range(len(terms.budgets)) for action in actions]
    conditions = []
    improves = np.zeros((len(options) + 1, len(assets)), dtype=bool)
    for middle in terms.middles.tolist():
        by_option = [untouched := conditions_at(inputs, middle)]
        for action, year in options:
            restorations = {asset.id: (actions[action][0], float(year)) for asset in assets}
            by_option.append(conditions_at(inputs, middle, restorations) if year < middle else untouched)
            if year < middle:
                improves[len(by_option) - 1] |= list(map(is_better, by_option[-1], untouched))
        conditions.append(by_option)
    names = (NOTHING, *(action for action, _ in options))
    return Works(
        names,
        np.array([0, *(year for _, year in options)]),
        np.array([np.zeros(len(assets)), *(actions[action][1] for action, _ in options)]),
        np.outer(np.array(names) == REPLACE, np.isnan(given) & ~np.isnan(listed)),
        improves,
        conditions,
    )
