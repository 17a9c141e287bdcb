"""A plan's obligations: the fleet's required and forbidden works, and the limits on single assets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.candidates import Candidates, chosen
from gridrisk.decisions.knapsack import Knapsack
from gridrisk.decisions.works import NOTHING, REPLACE, Terms, Works
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.service_life import is_absent
from gridrisk.inputs.gather import Inputs
from gridrisk.settings.limits import ASSET_LIMITS

# Any value below one point lets gains decide between choices, but never outweigh an obligation.
_TIE_BREAK = 0.5  # of a point, for the gains of all assets together


@dataclass(frozen=True)
class Obligations:
    """The works that a plan must and may do. The arrays are by option and asset, but `required`, which is by asset.

    Attributes:
        permitted: Whether the fleet's columns allow the work.
        breaches: By key of [limits], with a first axis for the years of spending: whether the asset is above it.
    """

    inputs: Inputs
    works: Works
    permitted: Bools
    required: Bools
    breaches: dict[str, Bools]

    @classmethod
    def of(cls, inputs: Inputs, works: Works, terms: Terms) -> "Obligations":
        """Read the obligations from the fleet and the study. Raises `InputError` for one that no plan can meet."""
        assert inputs.study.as_of is not None
        permitted, required, problems = (
            np.ones(works.cost.shape, bool),
            np.zeros(len(inputs.assets), bool),
            [],
        )
        for position, asset in enumerate(inputs.assets):
            device = asset.equipment
            if device.require_work or device.forbid_work or device.work_year:
                permitted[:, position] = _permitted(asset, works, inputs.study.as_of.year)
                required[position] = bool(device.require_work or device.work_year)
                if required[position] and not (permitted & ~np.isnan(works.cost))[1:, position].any():
                    problems.append(_impossible(asset, works, position, inputs.study.as_of.year))
        if problems:
            raise InputError(problems)
        limits = {
            key: limit for key, limit in inputs.study.limits if key in ASSET_LIMITS and limit is not None
        }
        breaches = {
            key: _levels(key, inputs, works, len(terms.budgets)) > limit for key, limit in limits.items()
        }
        return cls(inputs, works, permitted, required, breaches)

    @property
    def call_for_work(self) -> bool:
        """Whether some work is required, or would keep an asset within a limit."""
        return bool(
            self.required.any() or np.any((self._breach_years_avoided > 0) & ~np.isnan(self.works.cost))
        )

    @property
    def _breach_years_avoided(self) -> Floats:
        """The years in breach of a limit that a work avoids, by option and asset."""
        years = sum((each.sum(axis=0) for each in self.breaches.values()), np.zeros(self.works.cost.shape))
        return years[0] - years

    def candidates(self, matters: Bools, gains: Floats, budgets: Floats) -> tuple[Candidates, Ints]:
        """Return the candidates that meet as many obligations as the budgets allow, and one choice that does so.

        Required works come first, then the years within limits. `gains` decides between choices that are alike in both.
        """
        works, avoided = self.works, self._breach_years_avoided
        points = avoided + (avoided.max(axis=0).sum() + 1) * self.required
        points[0] = 0
        offered = self.permitted & ~np.isnan(works.cost)
        allowed = offered & (works.improves & matters | (points > 0))
        free = Candidates(works.cost, works.year, allowed, np.zeros(len(matters), bool), budgets)
        if not points.any():
            return free, free.nothing
        slight = (
            np.where(allowed, gains, 0) * _TIE_BREAK / (2 * np.abs(gains * allowed).max(axis=0).sum() or 1)
        )
        knapsack = Knapsack(
            replace(free, allowed=allowed & (points > 0)), np.where(points > 0, points + slight, 0)
        )
        prices, rounded = knapsack.relaxed()
        start = knapsack.improved(rounded, prices).choice
        return replace(free, allowed=allowed & (points >= chosen(points, start)), required=start > 0), start

    def check_met(self, start: Ints) -> None:
        """Raise `InputError` if the budgets cannot pay for the required works."""
        if unmet := [self.inputs.assets[n].id for n in np.flatnonzero(self.required & (start == 0))]:
            found = f"the budget cannot pay for all required works: none is left for {some_of(unmet)}"
            raise InputError(Problem(found, "Raise it, or change require_work or work_year in the fleet"))

    def why_needed(self, option: int, position: int) -> str:
        """Return the obligation that a work meets, in words; nothing if it meets none."""
        kept = [
            k
            for k, each in self.breaches.items()
            if each[:, option, position].sum() < each[:, 0, position].sum()
        ]
        if self.required[position]:
            return "The fleet table requires it."
        return f"It is needed for the study's limit on {' and '.join(kept)}." if kept else ""

    def warnings(self, choice: Ints) -> list[Note]:
        """Return a warning for each limit that assets stay above in some year of spending, by cause."""
        works, notes, first_year = (
            self.works,
            [],
            (self.inputs.study.as_of.year if self.inputs.study.as_of else 0),
        )
        for key, breaches in self.breaches.items():
            years, left = breaches.sum(axis=0), breaches[:, choice, np.arange(len(choice))]
            helps, priced = years < left.sum(axis=0), ~np.isnan(works.cost)
            causes = {
                "the budget does not reach": (helps & priced & self.permitted).any(axis=0),
                "the fleet table rules out the work that would help": (helps & priced).any(axis=0),
                "the work that would help has no `cost`": ~priced[works.action.index(REPLACE)],
                "not even a replacement keeps it": left.any(axis=0),
            }
            cause = np.select(list(causes.values()), list(causes), "")
            for why in causes:
                names = [
                    f"{self.inputs.assets[n].id} (in {_span(first_year + np.flatnonzero(left[:, n]))})"
                    for n in np.flatnonzero(left.any(axis=0) & (cause == why))
                ]
                if names:
                    limit = getattr(self.inputs.study.limits, key)
                    text = f"The {key} limit of {limit:g} stays broken by {some_of(names)}: {why}."
                    notes.append(Note(Code.LIMIT_STAYS_BROKEN, text))
        return notes


def _span(years: Ints) -> str:
    """Return the first and the last of these calendar years as text, such as "2027 to 2030"."""
    return f"{years[0]}" if len(years) == 1 else f"{years[0]} to {years[-1]}"


def _permitted(asset: Asset, works: Works, first_year: int) -> Bools:
    """Return a mask of the options that an asset's `require_work`, `forbid_work` and `work_year` allow."""
    device, action = asset.equipment, np.array(works.action)
    permitted = (action != device.forbid_work) & (device.forbid_work != "any")
    if device.require_work not in (None, "any"):
        permitted &= action == device.require_work
    if device.work_year:
        permitted &= first_year + works.year == device.work_year
    return permitted | (action == NOTHING)


def _impossible(asset: Asset, works: Works, position: int, first_year: int) -> Problem:
    """Return why an asset's required work cannot be done."""
    device, last_year = asset.equipment, first_year + int(works.year.max())
    if device.work_year and not first_year <= device.work_year <= last_year:
        found = f"{device.work_year} is not among the years of spending, {first_year} to {last_year}"
        column, remedy = "work_year", "Correct it, or plan for more years"
    elif device.forbid_work in ("any", device.require_work or "any"):
        column, found, remedy = (
            "forbid_work",
            "the work is both required and forbidden",
            "Empty one of the cells",
        )
    else:
        is_overhaul = device.require_work == "overhaul" or device.forbid_work == REPLACE
        column, found, remedy = (
            "overhaul_cost" if is_overhaul else "cost",
            "a required work has no price",
            "Fill it in",
        )
    return Problem(f"{found} (asset {asset.id!r})", remedy, asset.file, asset.row, column)


def _levels(key: str, inputs: Inputs, works: Works, years: int) -> Floats:
    """Return the quantity that the limit `key` bounds, by year of spending, option and asset, at each year's middle."""
    if key == "age_years":
        assert inputs.study.as_of is not None
        ages = np.array([asset.equipment.age_years(inputs.study.as_of) for asset in inputs.assets], float)
        middles, year = np.arange(years)[:, None, None] + 0.5, works.year[:, None]
        is_new = (np.array(works.action) == REPLACE)[:, None] & (middles > year)
        is_gone = np.array([[*map(is_absent, untouched)] for untouched, *_ in works.conditions[:years]])
        return np.where(is_new, middles - year, ages + middles) * ~is_gone[:, None]

    def level(condition: Condition) -> float | None:
        is_chance = key == "failure_probability"
        return -math.expm1(-condition.failure_rate_per_year) if is_chance else getattr(condition, key)

    return np.array(
        [[[*map(level, each)] for each in by_option] for by_option in works.conditions[:years]], float
    )
