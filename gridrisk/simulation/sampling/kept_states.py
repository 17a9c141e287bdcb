"""The states that lose load, kept with a tally so that they can be weighed again under other rates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.states import distinct, looked_up, padded
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP, Outages
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.tally import Tally, Values, record_of
from gridrisk.simulation.sampling.thinning import thinned

QUANTITIES = ("eens", "lole", "lolf", "saidi", "saifi", "cost")
FREQUENCIES = {"lolf": "lole", "saifi": "saidi"}
# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# More kept states give smoother ranges, and take more memory.
MAX_KEPT = 20_000


@dataclass(frozen=True)
class KeptStates:
    """The stored states that lose load, with weighted `values` that sum to the run's estimates.

    Attributes:
        hours: By state, an hour with the outage rates that it was met at.
        values: By state and quantity.
        variance: By state, of its EENS.
        begun: By state, slot and each of `FREQUENCIES`, the events a year that vary inversely with that repair time.
    """

    states: Ints
    hours: Ints
    values: Floats
    variance: Floats
    begun: Floats


def kept_records(
    outages: Outages,
    states: Ints,
    hours: Ints,
    values: Mapping[str, Values],
    weight: Floats,
    count: Floats,
    most: int,
) -> Tally:
    """Return a tally that records about `most` of these states, resampled without bias.

    Equal states are merged first if their `hours` are equal; give one hour for all that have the same outage rates.
    """
    worth = (
        np.column_stack([np.asarray(values.get(name, np.zeros(len(states)))) for name in QUANTITIES])
        * weight[:, None]
    )
    rows = np.flatnonzero(worth.any(axis=1))
    states, worth, count = np.sort(states[rows], axis=1), worth[rows], count[rows]
    first, number = distinct(states, hours[rows])
    row, column = np.nonzero(looked_up(outages.is_entry & (outages.next == UP), states, False))
    mwh, begun = (
        np.asarray(values["eens"])[rows[row]],
        np.zeros((len(first), states.shape[1], len(FREQUENCIES))),
    )
    if len(row):
        part = np.clip(
            values["outage.saved"][rows[row], states[row, column]] / np.where(mwh > 0, mwh, np.inf), 0, 1
        )
        hours_h = worth[row][:, [QUANTITIES.index(name) for name in FREQUENCIES.values()]]
        per_year = (
            np.column_stack([part > 1 - 1e-6, part]) * hours_h / outages.duration_h[states[row, column], None]
        )
        np.add.at(begun, (number[row], column), per_year * count[row, None])
    merging = sparse.csr_array((count, (number, np.arange(len(number)))), shape=(len(first), len(number)))
    sums, squares = merging @ worth, merging @ worth[:, 0] ** 2
    kept, chance = thinned(np.random.default_rng(len(rows)), size_of(sums), most)
    is_down = states[first[kept]] >= 0
    losses = record_of(
        value=sums[kept] / chance[:, None],
        square=squares[kept] / chance**2,
        outages=is_down.sum(axis=1),
        hour=hours[rows[first[kept]]],
    )
    down = record_of(
        outage=states[first[kept]][is_down], begun=(begun[kept] / chance[:, None, None])[is_down]
    )
    return Tally(records={"kept_states": losses, "kept_outages": down})


def size_of(values: Floats) -> Floats:
    """Return each state's importance: its share of each quantity's absolute total, summed over the quantities."""
    return np.sum(np.abs(values) / np.maximum(np.abs(values).sum(axis=0), 1e-300), axis=1)


def kept_states(estimator: Estimator) -> KeptStates | None:
    """Return the states that a run recorded, enumerated and sampled alike; None if there are none."""
    parts = [
        (tally.records["kept_states"], tally.records["kept_outages"], scale, is_drawn)
        for tally, scale, is_drawn in (
            (estimator.exact, 1.0, 0),
            (estimator.sampled, 1 / max(estimator.sampled.samples, 1), 1),
        )
        if "kept_states" in tally.records
    ]
    if not sum(len(part[0]) for part in parts):
        return None
    states = padded(
        np.concatenate([part[0]["outages"] for part in parts]),
        np.concatenate([part[1]["outage"] for part in parts]),
    )
    begun = np.zeros((*states.shape, len(FREQUENCIES)))
    begun[states >= 0] = np.concatenate([down["begun"] * scale for _, down, scale, _ in parts])
    values = np.concatenate([losses["value"] * scale for losses, _, scale, _ in parts])
    return KeptStates(
        states,
        np.concatenate([part[0]["hour"] for part in parts]),
        values,
        np.concatenate([own["square"] * scale**2 * drawn for own, _, scale, drawn in parts]),
        begun,
    )
