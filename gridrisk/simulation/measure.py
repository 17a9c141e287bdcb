"""What a sampled state says about each index, per year.

A frequency is a flow of probability across the border between supply and loss. In steady state, as
much flows into an outage stage as out of it: its probability over its duration. So a state with an
outage speaks for the transition that began it and for the one that ends it, and only states with
fewer or later outages need solving. Nothing is assumed about a repair always helping.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.arrays import Floats, Ints
from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences, Outcomes, RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.grid.outages import UP
from gridrisk.simulation.attribution import Attribution, Loss
from gridrisk.simulation.interruptions import durations, frequencies, with_data
from gridrisk.simulation.neighbours import Neighbourhood, Slots, slots_of
from gridrisk.simulation.tally import Values

_ENTRIES_AT_ONCE = 2_000_000
LARGE_GRID = 1500
_SOURCES_COMPARED = 2  # in a state of a large grid, where dozens of units are always down


@dataclass(frozen=True)
class Measured:
    """Values for some `rows` of the states; all others have zeros."""

    rows: Ints
    values: dict[str, Values]
    combinations: Ints | None
    failed_neighbours: int


def measure(
    consequences: Consequences,
    states: Ints,
    hours: Ints,
    outcomes: Outcomes,
    attributes: bool,
    rng: np.random.Generator | None = None,
) -> Iterator[Measured]:
    """In parts of bounded size, and at least one. With `rng`, a large grid's neighbours are subsampled."""
    entries = np.diff(outcomes.lost_mw.indptr)
    telling = (entries > 0) | looked_up(~_relaxations(consequences.model), states, False).any(axis=1)
    if outcomes.flags is not None:
        telling |= np.diff(outcomes.flags.indptr) > 0
    rows = np.flatnonzero(telling)
    work = np.cumsum((entries[rows] + states.shape[1]) * (1 + np.sum(states[rows] >= 0, axis=1)))
    for part in np.split(rows, np.flatnonzero(np.diff(work // _ENTRIES_AT_ONCE)) + 1):
        yield _measure(consequences, part, states[part], hours[part], outcomes[part], attributes, rng)


def _relaxations(model: RiskModel) -> np.ndarray:
    """Under AC flow, one more unit can make things worse."""
    return model.outages.is_relaxation & (model.ac is None)


def compared_slots(model: RiskModel, around: Neighbourhood, rng: np.random.Generator | None) -> Slots:
    """The outages whose end can make a difference."""
    outages, slots = model.outages, slots_of(around.states)
    relaxes = _relaxations(model)[slots.outage]
    kept = ~relaxes | (around.total_mw[slots.row] > 0)
    if rng is not None and model.grid.size > LARGE_GRID:
        single_unit = (np.bincount(outages.asset) == 1)[outages.asset]
        optional = outages.is_relaxation[slots.outage] & single_unit[slots.outage]
        among = np.bincount(slots.row, optional, len(around))[slots.row]
        slots.stands_for[optional] = np.maximum(among[optional] / _SOURCES_COMPARED, 1)
        # Systematic sampling: each is kept with the right probability, and no state is left with none.
        reach = np.cumsum(optional / slots.stands_for) + rng.random(len(around))[slots.row]
        kept &= ~optional | (np.floor(reach) > np.floor(reach - 1 / slots.stands_for))
    return slots[kept]


def _measure(
    consequences: Consequences,
    rows: Ints,
    states: Ints,
    hours: Ints,
    outcomes: Outcomes,
    attributes: bool,
    rng: np.random.Generator | None,
) -> Measured:
    model = consequences.model
    grid, outages, prices = model.grid, model.outages, model.prices
    around = Neighbourhood(states, hours, outcomes.lost_mw)
    slots = compared_slots(model, around, rng)
    losing = around.total_mw > 0
    begun = slots[outages.is_entry[slots.outage] & losing[slots.row]]
    stepped = np.flatnonzero(losing & (hours != grid.mean_hour) & (grid.hours > 1))
    before_begun = around.request_changed(begun, UP)
    after_ended = around.request_changed(slots, outages.next[slots.outage])
    hour_before = around.request(states[stepped], (hours[stepped] - 1) % grid.hours)
    needs_causes = attributes or (prices is not None and prices.depends_on_duration)
    attribution = Attribution(outages, around, slots) if needs_causes else None
    around.solve(consequences)

    year_h = np.full(len(states), grid.hours_per_year)
    per_h = [part.stands_for / outages.duration_h[part.outage] for part in (begun, slots)] + [
        np.ones(len(stepped))
    ]
    values = durations(grid, outcomes.lost_mw, hours, year_h) | frequencies(
        grid,
        around.lost_mw,
        around.hours,
        len(states),
        sample=np.concatenate([begun.row, slots.row, stepped]),
        before=np.concatenate([around.rows(before_begun), slots.row, around.rows(hour_before)]),
        after=np.concatenate([begun.row, around.rows(after_ended), stepped]),
        times=np.concatenate(per_h) * grid.hours_per_year,
    )
    values["unsolved"] = values["eens"] * (outcomes.route == FAILED)
    if outcomes.flags is not None:
        values["flags"] = outcomes.flags
    losses: dict[str, Loss] = {"eens": lambda rows, _: around.total_mw[rows] * grid.hours_per_year}
    if prices is not None:
        spans_h = _interruption_h(model, len(states), slots[attribution.decisive()] if attribution else slots)
        per_mw = prices.per_mwh(*spans_h) * grid.hours_per_year
        losses["cost"] = priced_loss(model, around.lost_mw, per_mw)
        lost = outcomes.lost_mw
        price = per_mw[np.repeat(np.arange(len(states)), np.diff(lost.indptr)), prices.curve[lost.indices]]
        values["load.cost"] = with_data(lost, lost.data * price * prices.factor[lost.indices])
        values["cost"] = values["load.cost"].sum(axis=1)
    if not attributes or attribution is None:
        return Measured(rows, values, None, around.failures)
    for name, loss in losses.items():
        values |= attribution.by_asset(name, loss)
    added = attribution.added_mw() * slots.stands_for * grid.hours_per_year
    values["outage.saved"] = sparse.csr_array(
        (added, (slots.row, slots.outage)), shape=(len(states), len(outages))
    )
    return Measured(rows, values, attribution.combinations(), around.failures)


def priced_loss(model: RiskModel, lost_mw: sparse.csr_array, per_mw: Floats) -> Loss:
    """A neighbour's lost load is valued at the prices, by curve, of the state that it is compared with."""
    assert model.prices is not None
    prices = model.prices
    by_curve = lost_mw @ (np.eye(len(prices.curves))[prices.curve] * prices.factor[:, None])
    return lambda rows, samples: np.sum(by_curve[rows] * per_mw[samples], axis=1)


def _interruption_h(model: RiskModel, states: int, decisive: Slots) -> tuple[Floats, Floats]:
    """The span of its interruption that each state stands for.

    With one decisive outage it is that stage. With several, it runs from the start until the first ends.
    """
    outages = model.outages
    count = np.bincount(decisive.row, minlength=states)
    ending_per_h = np.bincount(decisive.row, 1 / outages.duration_h[decisive.outage], states)
    start_h = np.bincount(decisive.row, outages.elapsed_h[decisive.outage], states) * (count == 1)
    return start_h, start_h + 1 / np.where(count > 0, ending_per_h, 1 / model.grid.hours_per_year)
