"""The candidates of a search. An *option* is an action in a year, and a *choice* gives each item one option."""

from dataclasses import dataclass

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints

ROUNDING = 1 + 1e-12  # so that 0.1 and 0.2 fit into 0.3


def chosen(by_option: np.ndarray, choice: Ints) -> np.ndarray:
    """Return the entry of each item's chosen option, from an array by option and item."""
    return by_option[choice, np.arange(len(choice))]


@dataclass(frozen=True)
class Candidates:
    """Options by item, with their prices. Option 0 is to do nothing, and costs nothing.

    Attributes:
        cost: By option and item, like `allowed`; any value where it is not allowed.
        year: By option, from 0: the year whose budget pays.
        required: By item, whether it must get an option other than 0.
        budgets: By year; infinite if there is no budget.
    """

    cost: Floats
    year: Ints
    allowed: Bools
    required: Bools
    budgets: Floats

    @classmethod
    def of_costs(cls, costs: Floats, budgets: Floats) -> "Candidates":
        """Return items that each have one option, which is to be built for its cost from one budget."""
        by_option = np.array([0 * costs, costs])
        return cls(by_option, np.zeros(2, np.int64), by_option >= 0, costs < 0, budgets)

    @property
    def has_budget(self) -> bool:
        """Whether money limits the choice."""
        return bool(np.isfinite(self.budgets).all())

    @property
    def nothing(self) -> Ints:
        """The choice that does nothing."""
        return np.zeros(self.cost.shape[1], np.int64)

    @property
    def open(self) -> Bools:
        """A mask, by option and item, of what may be chosen: it is allowed, and a whole year's budget would pay."""
        found = self.allowed & (self.cost <= self.budgets[self.year, None] * ROUNDING)
        found[0] = ~self.required
        return found

    def spent(self, choice: Ints) -> Floats:
        """Return what a choice costs in each year."""
        return spent_by_year(self.cost, self.year, choice, len(self.budgets))

    def admits(self, choice: Ints) -> bool:
        """Return whether a choice has only open options, and keeps every budget."""
        return bool(chosen(self.open, choice).all() and np.all(self.spent(choice) <= self.budgets * ROUNDING))


def spent_by_year(cost: Floats, year: Ints, choice: Ints, years: int) -> Floats:
    """Return what a choice costs in each of so many years. `cost` is by option and item, and `year` by option."""
    return np.bincount(year[choice], chosen(cost, choice), years).astype(float)
