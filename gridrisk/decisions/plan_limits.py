"""Holding a plan to the study's limits on indices, for the system and for areas."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.indices import ASSET_COST, INDICES, Need
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.economics import FAILURE_BILLS, UPKEEP, Pricing
from gridrisk.decisions.horizon import TotalRisk
from gridrisk.decisions.works import Terms, Works
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.changes import SetConditions, changed
from gridrisk.preparation.model import prepare
from gridrisk.preparation.over_time import grid_changes
from gridrisk.settings.limits import ASSET_LIMITS
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import Interrupted, assess_prepared
from gridrisk.tables.verdicts import Verdict, verdicts

# The weights that are tried are powers of this step, up to this exponent. A smaller step overshoots less, and needs
# more runs. Chosen by judgement.
_WEIGHT_STEP, _MAX_STEPS = 2**0.5, 32
_OF_WHOLE_YEARS = [key for key, index in INDICES.items() if index.needs is Need.YEARS]


class Checked(NamedTuple):
    """A choice's verdicts on each limit, by the year of spending in which it was run."""

    choice: Ints
    by_year: dict[int, list[Verdict]]

    @property
    def is_broken(self) -> Bools:
        """A mask of the limits that are exceeded in any of those years."""
        by_limit = zip(*self.by_year.values(), strict=True)
        return np.array([any(each.state == "exceeded" for each in own) for own in by_limit], bool)


class IndexLimits:
    """The check of a plan against the limits on indices.

    It runs the study with the plan's works, in the first year of spending and in those with most risk and asset cost.
    """

    def __init__(
        self, inputs: Inputs, works: Works, terms: Terms, risk: TotalRisk, execution: Execution
    ) -> None:
        given, self._pricing = inputs.study.limits, Pricing(inputs)
        self._unchecked = [
            key
            for key in _OF_WHOLE_YEARS
            if any(getattr(own, key, None) is not None for own in (given, *given.areas.values()))
        ]
        unset = dict.fromkeys(self._unchecked)
        areas = {name: own.model_copy(update=unset) for name, own in given.areas.items()}
        limits = given.model_copy(update=dict.fromkeys(ASSET_LIMITS) | unset | {"areas": areas})
        self._inputs = replace(inputs, study=inputs.study.model_copy(update={"limits": limits}))
        self._works, self._terms, self._risk, self._execution = works, terms, risk, execution
        self.are_given = any(limit not in (None, {}) for _, limit in limits)
        self._max_asset_cost: float | None = getattr(limits, ASSET_COST)
        self._checked: dict[bytes, Checked] = {}

    def check(self, choice: Ints) -> Checked:
        """Return a choice's verdicts on the limits. It simulates up to four years, the first time that it sees one."""
        if choice.tobytes() not in self._checked:
            years = {0, int(np.argmax(self._risk.by_year(choice)[: len(self._terms.budgets)]))}
            if self._inputs.study.limits.areas and grid_changes(self._inputs):
                years.add(len(self._terms.budgets) - 1)  # an area's risk can grow while the system's falls
            if self._max_asset_cost is not None:
                years.add(int(self._asset_costs(choice).argmax()))
            found = {year: self._verdicts(choice, year) if self.are_given else [] for year in sorted(years)}
            self._checked[choice.tobytes()] = Checked(choice, found)
        return self._checked[choice.tobytes()]

    def keeps_less(self, choice: Ints, other: Ints) -> bool:
        """Return whether a choice breaks a limit that the other keeps."""
        return self.are_given and bool(np.any(self.check(choice).is_broken & ~self.check(other).is_broken))

    def min_weight(self, choose: Callable[[float], Ints], of_asset_cost: bool = False) -> float:
        """Return the least weight at which the plan from `choose(weight)` keeps all limits that any weight can.

        That is judged at the greatest weight tried. With `of_asset_cost`, only the limit on asset cost counts.
        """

        def is_broken(steps: int) -> Bools:
            choice = choose(_WEIGHT_STEP**steps)
            return np.array([self._is_too_costly(choice)]) if of_asset_cost else self.check(choice).is_broken

        if not is_broken(0).any():
            return 1.0
        low, high, hopeless = -1, _MAX_STEPS, is_broken(_MAX_STEPS)
        while high - low > 1:
            middle = 0 if low < 0 else (low + high) // 2
            low, high = (middle, high) if np.any(is_broken(middle) & ~hopeless) else (low, middle)
        return _WEIGHT_STEP**high

    def _asset_costs(self, choice: Ints) -> Floats:
        """Return the asset cost in each year of spending. It needs no run."""
        assets, years = self._inputs.assets, range(len(self._terms.budgets))
        drivers = (self._pricing.drivers(assets, self._works.conditions_with(choice, year)) for year in years)
        return np.array([own[[FAILURE_BILLS, UPKEEP]].sum() for own in drivers])

    def _is_too_costly(self, choice: Ints) -> bool:
        """Return whether a choice exceeds the limit on asset cost in any year of spending."""
        return self._max_asset_cost is not None and self._asset_costs(choice).max() > self._max_asset_cost

    def warnings(self, choice: Ints) -> list[Note]:
        """Return a warning for each limit that stays broken, or in doubt, in the first year in which it does."""
        assert self._inputs.study.as_of is not None
        first_year = self._inputs.study.as_of.year
        within = " within the budget" * self._terms.has_budget
        why = {"exceeded": f" The works that remove most risk{within} do not keep it.", "doubtful": ""}
        found: dict[int, Note] = {}
        for state in why:
            for year, own in self.check(choice).by_year.items():
                for number, verdict in enumerate(own):
                    if verdict.state == state:
                        text = f"With the plan, in {first_year + year}: {verdict.sentence}{why[state]}"
                        code = Code.LIMIT_STAYS_BROKEN if state == "exceeded" else Code.LIMIT_UNSETTLED
                        found.setdefault(number, Note(code, text))
        worst_year = int(np.argmax(self._risk.by_year(choice)))
        if self.are_given and worst_year >= len(self._terms.budgets):
            for number, verdict in enumerate(self._verdicts(choice, worst_year)):
                if verdict.state == "exceeded":
                    text = f"In {first_year + worst_year}, after the plan's years of spending: {verdict.sentence}"
                    found.setdefault(
                        number, Note(Code.LIMIT_UNSETTLED, f"{text} Plan for more years to keep it.")
                    )
        text = (
            f"The plan is not held to the limit on {' or '.join(self._unchecked)}: it is made by state sampling, and "
            "only a sequential run gives that. Check it with `gridrisk compare`."
        )
        return [*found.values(), *[Note(Code.LIMIT_UNSETTLED, text)] * bool(self._unchecked)]

    def _verdicts(self, choice: Ints, year: int) -> list[Verdict]:
        """Simulate the middle of one year with the chosen works, and return the verdict on each limit."""
        prepared = changed(
            prepare(self._inputs, year + 0.5), [SetConditions(self._works.conditions_with(choice, year))]
        )
        try:
            return verdicts(assess_prepared(prepared, self._execution.part(0.15), attribution=False))
        except Interrupted:
            raise KeyboardInterrupt from None
