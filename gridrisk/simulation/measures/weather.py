"""What weather changes in the measures of a state: how often its outages begin, and in which weather its loss did."""

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP
from gridrisk.grid.spare_pools import pools_of
from gridrisk.grid.weather import storms_of
from gridrisk.simulation.measures.neighbours import Neighbourhood, Slots

BY_WEATHER = "weather.eens"  # by the weather in which a loss began; the first is normal weather
_ROUNDING = 1e-7


def weather_of_outages(model: RiskModel) -> sparse.csr_array | None:
    """Return ones by outage and the weather in which it began; None if the model has no weather."""
    if not (storms := storms_of(model.dependence)):
        return None
    count, weather = len(model.outages), np.zeros(len(model.outages), np.int64)
    for _, each in storms:
        weather[each.rows] = each.weather
    for pool in pools_of(model.dependence):
        weather[pool.rows] = weather[model.outages.next[pool.rows]]
    return sparse.csr_array((np.ones(count), weather, np.arange(count + 1)), (count, weather.max() + 1))


def onsets_per_h(model: RiskModel, states: Ints, slots: Slots, is_whole: bool = True) -> Floats:
    """Return, by slot, the hourly frequency of entering its state by that failure, over the state's probability.

    Without weather, that is one over its duration. If the states are not `is_whole`, other outages may be down too.
    """
    per_h, law = 1 / model.outages.duration_h[slots.outage], model.dependence
    for number, storms in storms_of(law):
        assert law is not None
        own = np.flatnonzero(np.isin(slots.outage, storms.rows))
        for some in (own[part] for part in law.in_parts(number, len(own))):
            distinct, pattern = np.unique(slots.row[some], return_inverse=True)
            cases = (law.cases if is_whole else law.cases_with)(number, states[distinct])[0]
            per_h[some] = storms.onset_per_h(np.searchsorted(storms.rows, slots.outage[some]), cases[pattern])
    return per_h


def lost_by_weather(
    model: RiskModel, around: Neighbourhood, slots: Slots, added_mw: Floats, span_h: Floats, in_order: bool
) -> dict[str, sparse.csr_array]:
    """Return each state's lost energy by the weather in which the outage that began the loss occurred.

    An outage began what it loses alone. What several lose together began with the last; what each would lose anyway,
    with the first. If the states are `in_order` of their failures that is known, and else it goes by the chances.
    """
    if (weather := weather_of_outages(model)) is None:
        return {}
    count, row = len(around), slots.row
    total_mw = around.total_mw[:count]
    is_short = np.bincount(row, added_mw * slots.stands_for, count) < total_mw * (1 - _ROUNDING)
    is_asked = (total_mw[row] > 0) & ((added_mw > 0) | is_short[row])
    slots, added_mw, row = slots[is_asked], np.maximum(added_mw[is_asked], 0), row[is_asked]
    alone, intact = (
        around.request(o[:, None], around.hours[row]) for o in (slots.outage, np.full(len(row), UP))
    )
    around.solve()
    intact_mw = around.total_mw[around.rows(intact)]
    alone_mw, least_mw = (
        np.maximum(around.total_mw[around.rows(alone)] - intact_mw, 0),
        _ROUNDING * total_mw[row],
    )
    own_mw = np.minimum(alone_mw, added_mw) * slots.stands_for
    rest_mw = total_mw[row] - intact_mw - np.bincount(row, own_mw, count)[row]
    is_joint = added_mw > alone_mw + least_mw
    has_joint = np.bincount(row, is_joint, count)[row] > 0
    counts = np.where(has_joint, is_joint, alone_mw > added_mw + least_mw)
    counts |= np.bincount(row, counts, count)[row] == 0
    chosen = np.flatnonzero(counts & (np.abs(rest_mw) > least_mw))
    own_mw[chosen] += rest_mw[chosen] * _began(model, around, slots[chosen], has_joint[chosen], in_order)
    found = sparse.csr_array((own_mw * span_h[row], (row, slots.outage)), (count, weather.shape[0])) @ weather
    left_mwh = total_mw * span_h - found.sum(axis=1)  # with all in service
    left = np.flatnonzero(np.abs(left_mwh) > _ROUNDING * total_mw * span_h)
    return {BY_WEATHER: found + sparse.csr_array((left_mwh[left], (left, 0 * left)), found.shape)}


def _began(
    model: RiskModel, around: Neighbourhood, slots: Slots, is_last: np.ndarray, in_order: bool
) -> Floats:
    """Return, by slot, the chance that its outage was its state's last to fail; where not `is_last`, the first.

    Only the given slots compete. If they are `in_order` of their failures, each chance is 0 or 1.
    """
    row = slots.row
    if in_order:
        return 1.0 * np.where(is_last, np.diff(row, append=-1), np.diff(row, prepend=-1)).astype(bool)
    states = np.full(around.states.shape, UP, np.int32)
    states[row, slots.column] = slots.outage
    per_h = onsets_per_h(model, states, slots, is_whole=False) + 1e-100
    last = per_h / np.bincount(row, per_h)[row]
    others = np.bincount(row)[row] - 1
    return np.where(is_last | (others == 0), last, (1 - last) / np.maximum(others, 1))
