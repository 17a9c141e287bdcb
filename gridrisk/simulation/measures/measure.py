"""The indices that one sampled state gives, per year.

Frequencies count the transitions from supply to loss. In steady state, an outage stage is entered as
often as it is left: its probability over its duration. So a state with an outage accounts for both
the transition that began it and the one that ends it, and only states with fewer or later outages
need solving. Nothing is assumed about a repair always helping.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.model import Outcomes
from gridrisk.consequence.states import blocks_of, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.tally import Values
from gridrisk.simulation.measures.attribution import Attribution, Loss
from gridrisk.simulation.measures.interruptions import costs, durations, frequencies
from gridrisk.simulation.measures.neighbours import Neighbourhood, Slots, slots_of
from gridrisk.simulation.measures.weather import lost_by_weather, onsets_per_h

BY_RULE = "added_by_rule"  # the quantity for the energy that serving each area first adds
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_ENTRIES_AT_ONCE = 2_000_000
_FEW_UNITS = 4  # examined in each state under subsampling; fewer leave the shares too rough to rank
_MANY_UNITS = 4  # down on average: one solve with all of them back then often saves a solve for each


class Subsampling(NamedTuple):
    """The rule to examine only a few unit outages of each state; or, if `takes_one`, one outage of any kind."""

    rng: np.random.Generator
    takes_one: bool


@dataclass(frozen=True)
class Measured:
    """Values for some `rows` of the states; all others have zeros. `attribution` can split the loads' by cause."""

    rows: Ints
    values: dict[str, Values]
    combinations: Ints | None
    failed_neighbours: int
    attribution: Attribution | None = None


def measure(
    consequences: Consequences,
    states: Ints,
    hours: Ints,
    outcomes: Outcomes,
    attributes: bool,
    subsampling: Subsampling | None = None,
    is_wanted: Bools | bool = False,
) -> Iterator[Measured]:
    """Yield the states' yearly quantities, in at least one block of bounded size. This solves neighbouring states.

    `attributes` adds the split among assets. States whose values must all be zero are left out, unless `is_wanted`.
    """
    entries = np.diff(outcomes.lost_mw.indptr)
    telling = (
        (entries > 0)
        | looked_up(~_is_repair_harmless(consequences.model), states, False).any(axis=1)
        | is_wanted
    )
    if outcomes.flags is not None:
        telling |= np.diff(outcomes.flags.indptr) > 0
    rows = np.flatnonzero(telling)
    for block in blocks_of(states[rows], entries[rows], _ENTRIES_AT_ONCE):
        part = rows[block]
        yield _measure(consequences, part, states[part], hours[part], outcomes[part], attributes, subsampling)


def _is_repair_harmless(model: RiskModel) -> Bools:
    """Return, by outage, whether its repair can never add to lost load. Under AC flow even a generator's can."""
    return model.outages.repair_never_harms & model.flow.supply_never_harms


def compared_slots(
    consequences: Consequences, around: Neighbourhood, subsampling: Subsampling | None
) -> Slots:
    """Return the slots whose repair can change their state's loss; with `subsampling`, a weighted few of them."""
    model, slots = consequences.model, slots_of(around.states)
    if subsampling and subsampling.takes_one:
        return _subsampled(model, slots, np.ones(len(slots.row), dtype=bool), 1, subsampling.rng)
    relaxes = _is_repair_harmless(model)[slots.outage]
    helped = around.total_mw > 0
    if model.outages.probability @ _is_repair_harmless(model) > _MANY_UNITS:
        # If bringing all units back changes nothing, neither does bringing back any one.
        tried = np.flatnonzero(helped & (np.bincount(slots.row, relaxes, len(around)) > 2))
        states = around.states[tried]
        tickets = around.request(
            np.where(looked_up(_is_repair_harmless(model), states, False), UP, states), around.hours[tried]
        )
        around.solve()
        change_mw = abs(around.lost_mw[around.rows(tickets)] - around.lost_mw[tried]).sum(axis=1)
        helped[tried] = change_mw > 1e-8 * around.total_mw[tried]
    slots = slots[~relaxes | helped[slots.row]]
    if subsampling:
        return _subsampled(
            model, slots, model.outages.repair_never_harms[slots.outage], _FEW_UNITS, subsampling.rng
        )
    return slots


def _subsampled(
    model: RiskModel, slots: Slots, optional: np.ndarray, few: int, rng: np.random.Generator
) -> Slots:
    """Return the slots with about `few` of each state's `optional` ones kept at random, weighted by `stands_for`.

    Slots of an asset with several outages, or of an outage with several causes, always stay.
    """
    outages = model.outages
    alone = (np.bincount(outages.causes.asset) == 1)[outages.asset] & (np.diff(outages.causes.start) == 1)
    optional, states = optional & alone[slots.outage], slots.row.max(initial=0) + 1
    among = np.bincount(slots.row, optional, states)[slots.row]
    slots.stands_for[optional] = np.maximum(among[optional] / few, 1)
    # Systematic sampling: each is kept with the right probability, and no state is left with none.
    reach = np.cumsum(optional / slots.stands_for) + rng.random(states)[slots.row]
    return slots[~optional | (np.floor(reach) > np.floor(reach - 1 / slots.stands_for))]


def _measure(
    consequences: Consequences,
    rows: Ints,
    states: Ints,
    hours: Ints,
    outcomes: Outcomes,
    attributes: bool,
    subsampling: Subsampling | None,
) -> Measured:
    """Return the indices of one block of states, solving their neighbours for frequencies and attribution."""
    model = consequences.model
    grid, outages, prices = model.grid, model.outages, model.prices
    around = Neighbourhood(consequences, states, hours, outcomes.lost_mw)
    slots = compared_slots(consequences, around, subsampling)
    losing = around.total_mw[: len(states)] > 0
    begun = slots[outages.is_entry[slots.outage] & losing[slots.row]]
    stepped = np.flatnonzero(losing & grid.time.steps_into(hours))
    before_begun = around.request_changed(begun, UP)
    after_ended = around.request_changed(slots, outages.next[slots.outage])
    hour_before = around.request(states[stepped], grid.time.before(hours[stepped]))
    needs_causes = attributes or (prices is not None and prices.depends_on_duration)
    attribution = Attribution(outages, around, slots) if needs_causes else None
    if attribution is None:
        around.solve()

    year_h = np.full(len(states), grid.time.year_h)
    per_h = [
        begun.stands_for * onsets_per_h(model, states, begun),
        slots.stands_for / outages.duration_h[slots.outage],
        np.ones(len(stepped)),
    ]
    sustained_mw = around.sustained_mw()
    own_mw = outcomes.lost_mw if sustained_mw is around.lost_mw else sustained_mw[: len(states)]
    values = durations(model, outcomes.lost_mw, own_mw, hours, year_h) | frequencies(
        model,
        around.lost_mw,
        sustained_mw,
        around.hours,
        len(states),
        sample=np.concatenate([begun.row, slots.row, stepped]),
        before=np.concatenate([around.rows(before_begun), slots.row, around.rows(hour_before)]),
        after=np.concatenate([begun.row, around.rows(after_ended), stepped]),
        times=np.concatenate(per_h) * grid.time.year_h,
    )
    values["unsolved"] = values["eens"] * (outcomes.solved_by == FAILED)
    if grid.serves_locally:
        values[BY_RULE] = outcomes.added_by_rule_mw * year_h
    if outcomes.flags is not None:
        values["flags"] = outcomes.flags
    losses: dict[str, Loss] = {"eens": lambda rows, _: around.total_mw[rows] * grid.time.year_h}
    if prices is not None:
        spans_h = _interruption_h(model, len(states), slots[attribution.decisive()] if attribution else slots)
        per_mw = prices.per_mwh(*spans_h) * grid.time.year_h
        losses["cost"] = priced_loss(model, around.lost_mw, per_mw)
        lost = outcomes.lost_mw
        price = per_mw[np.repeat(np.arange(len(states)), np.diff(lost.indptr)), prices.curve[lost.indices]]
        values |= costs(model, lost, price)
    if not attributes or attribution is None:
        return Measured(rows, values, None, around.failures)
    for name, loss in losses.items():
        values |= attribution.by_asset(name, loss)
    values |= lost_by_weather(model, around, slots, attribution.added_mw(), year_h, in_order=False)
    added = attribution.added_mw() * slots.stands_for * grid.time.year_h
    values["outage.saved"] = sparse.csr_array(
        (added, (slots.row, slots.outage)), shape=(len(states), len(outages))
    )
    # One examined outage says nothing of the loads that the others cut off.
    by_load = None if subsampling and subsampling.takes_one else attribution
    return Measured(rows, values, attribution.combinations(), around.failures, by_load)


def priced_loss(model: RiskModel, lost_mw: sparse.csr_array, per_mw: Floats) -> Loss:
    """Return the function that values a neighbour's lost load at the prices of the state that it is compared with."""
    assert model.prices is not None
    prices = model.prices
    by_curve = lost_mw @ (np.eye(len(prices.curves))[prices.curve] * prices.factor[:, None])
    return lambda rows, samples: np.sum(by_curve[rows] * per_mw[samples], axis=1)


def _interruption_h(model: RiskModel, states: int, decisive: Slots) -> tuple[Floats, Floats]:
    """Return two arrays by state: the hours into its interruption at which the state begins, and at which it ends.

    With one decisive outage, they are those of its stage. With several, they are 0 and the mean time until one ends.
    """
    outages = model.outages
    count = np.bincount(decisive.row, minlength=states)
    ending_per_h = np.bincount(decisive.row, 1 / outages.duration_h[decisive.outage], states)
    start_h = np.bincount(decisive.row, outages.elapsed_h[decisive.outage], states) * (count == 1)
    return start_h, start_h + 1 / np.where(count > 0, ending_per_h, 1 / model.grid.time.year_h)
