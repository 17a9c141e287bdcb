"""The simple rules that a plan is held against. They go down a list, and have the plan's actions and obligations."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Ints
from gridrisk.decisions.candidates import ROUNDING, Candidates
from gridrisk.decisions.works import OVERHAUL, REPLACE, Works

RULES = {"oldest first": ("age_years",), "worst condition first": ("wear", "failure_rate_per_year")}


def by_rules(
    works: Works, candidates: Candidates, start: Ints, described: pd.DataFrame, risk: Callable[[Ints], float]
) -> list[Ints]:
    """Return the choice of each of `RULES`, in order, on top of the works in `start`.

    A rule either replaces and overhauls what it cannot afford to, or the other way round: whichever does better.
    """
    preferences = [(REPLACE, OVERHAUL), (OVERHAUL, REPLACE)] if OVERHAUL in works.action else [(REPLACE,)]
    orders = (
        described.sort_values(list(columns), ascending=False, kind="stable").index.to_numpy()
        for columns in RULES.values()
    )
    return [
        min((_greedy_choice(works, candidates, start, order, actions) for actions in preferences), key=risk)
        for order in orders
    ]


def _greedy_choice(
    works: Works, candidates: Candidates, start: Ints, order: Ints, actions: tuple[str, ...]
) -> Ints:
    """Return the choice that, each year, gives every asset in turn the first action that improves it and still fits."""
    choice, left = start.copy(), candidates.budgets * ROUNDING - candidates.spent(start)
    numbers = {
        pair: option for option, pair in enumerate(zip(works.action, works.year.tolist(), strict=True))
    }
    for year in range(len(left)):
        options = [numbers[action, year] for action in actions]
        for asset in order[candidates.allowed[options][:, order].any(axis=0) & (choice[order] == 0)].tolist():
            for option in options:
                if candidates.allowed[option, asset] and works.cost[option, asset] <= left[year]:
                    choice[asset], left[year] = option, left[year] - works.cost[option, asset]
                    break
    return np.asarray(choice)
