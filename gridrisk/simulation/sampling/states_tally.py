"""Solving weighted states and adding them up."""

import numpy as np

from gridrisk.consequence.dc.solver import BY_BOUND, FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import SOLVED_BY, Outcomes
from gridrisk.consequence.states import distinct
from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.measures.attribution import tally_combinations
from gridrisk.simulation.measures.calendar import calendar_values
from gridrisk.simulation.measures.measure import measure
from gridrisk.simulation.sampling.kept_states import kept_records


def maybe_losing(consequences: Consequences, states: Ints) -> np.ndarray:
    """False for states that lose nothing in any hour, and whose neighbours need no look either."""
    if consequences.model.grid.time.is_constant or not consequences.is_convex_in_load:
        return np.ones(len(states), dtype=bool)
    first, number = distinct(states)
    common = np.flatnonzero(np.bincount(number, minlength=len(first)) > 2)
    relaxes = np.append(consequences.model.outages.repair_never_harms, True)
    common = common[relaxes[states[first[common]]].all(axis=1)]
    suspect = np.ones(len(first), dtype=bool)
    suspect[common] = ~consequences.safe_all_year(states[first[common]])
    return suspect[number]


def tally_states(
    consequences: Consequences,
    states: Ints,
    hours: Ints,
    weight: Floats,
    count: Floats,
    attributes: bool,
    rng: np.random.Generator | None = None,
    most_kept: int = 0,
) -> tuple[Tally, Outcomes]:
    """Each row is a distinct state that was met `count` times. `Tally.samples` is left to the caller."""
    tally = Tally()
    outcomes = consequences.evaluate(states, hours)
    by_solver = outcomes.by_solver
    for part in measure(consequences, states, hours, outcomes, attributes, rng):
        weights, counts = weight[part.rows], count[part.rows]
        tally.observe(
            part.values | calendar_values(consequences.model.grid, part.values, hours[part.rows]),
            weights,
            counts,
        )
        by_solver[FAILED] += part.failed_neighbours
        if most_kept and len(part.rows):
            tally += kept_records(
                consequences.model.outages, states[part.rows], part.values, weights, counts, most_kept
            )
        if part.combinations is not None:
            losing = np.flatnonzero(part.values["eens"])
            mwh, hours_h = (part.values[name][losing] * weights[losing] for name in ("eens", "lole"))
            tally.add_combinations(
                tally_combinations(part.combinations[losing], losing, mwh, hours_h, counts)
            )
    tally.add("by_solver", by_solver)
    return tally, outcomes


def count_as_bounded(tally: Tally, states: int) -> None:
    tally.add("by_solver", states * np.eye(SOLVED_BY)[BY_BOUND])
