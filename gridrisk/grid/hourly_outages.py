"""The probabilities of states where units' forced outage rates vary by the hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.equipment.component import Component
from gridrisk.fleet.asset import Asset
from gridrisk.grid.outages import Outages
from gridrisk.grid.time_base import TimeBase

_MIN_UP = 1e-12  # keeps logarithms finite where ageing would make a unit certain to be down
# The values below were chosen by judgement.
# Hours are split into regimes until there are so many, or until the logarithms of their factors are so close. More
# regimes follow the rates better, and each takes draws and time.
_MAX_REGIMES, _CLOSE = 24, 0.4
_LEAST_FACTOR = 0.1  # smaller factors on a unit's rate are all alike to the regimes
# An hour is in a spell if one unit's rate is so many times its regime's, or the product for three units is.
_SPELL_FACTORS = 20, 200
# Spells matter if they add this part to the probability that their units are down together.
_SPELL_SHARE = 0.02


class Regime(NamedTuple):
    """The ascending `rows` of time with similar rates, and by outage their mean `factor` on it, with a floor."""

    rows: Ints
    factor: Floats


@dataclass(frozen=True)
class HourlyOutages:
    """The `StateLaw` for forced outage rates that vary by the hour.

    `factor` and `log_up` have a row for each row of time, and a column for each component whose rate varies. A last
    column stands for all others. `log_all_up` has the row sums of `log_up`.

    Attributes:
        column: By outage, its component's column. The last entry is for the padding of a state.
        forced: By outage, whether it is a forced one, whose probability follows the hour.
        factor: The hour's probability of a forced outage, over the steady one.
        log_up: The logarithm of the factor on the probability of the process's other states.
        regimes: The hours in classes of similar rates. Each `factor` has a last entry for the padding of a state.
        has_lost_spells: Whether there are spells of high rates that got no regime of their own.
    """

    column: Ints
    forced: Bools
    factor: Floats
    log_up: Floats
    log_all_up: Floats
    regimes: tuple[Regime, ...]
    has_lost_spells: bool

    def likelihood(self, states: Ints, hours: Ints) -> Floats:
        """Return each state's probability in its hour, over that with steady rates."""
        at = hours[:, None], np.where(self.forced[states], self.column[states], -1)
        return np.exp(self.log_all_up[hours] - self.log_up[at].sum(axis=1)) * self.factor[at].prod(axis=1)

    def factor_on(self, outages: Ints, hours: Ints) -> Floats:
        """Return each outage's probability in its hour, whatever else is down, over that with steady rates."""
        return self.factor[hours, np.where(self.forced[outages], self.column[outages], -1)]


def hourly_outages(
    outages: Outages, assets: Sequence[Asset], time: TimeBase, rates: Mapping[str, Floats]
) -> HourlyOutages | None:
    """Return the `StateLaw` for these hourly forced outage rates, which go by asset id; None if there are none.

    An hour's factor on a unit's outage probability is that hour's rate over the unit's own `forced_outage_rate`.
    """
    if not rates:
        return None
    ids = [assets[position].id for position in outages.asset.tolist()]
    modes = [outages.incidents[incident].mode for incident in outages.incident.tolist()]
    forced = np.array([id in rates and mode == "fault" for id, mode in zip(ids, modes, strict=True)], bool)
    processes, first = np.unique(outages.process[forced], return_index=True)
    factor = np.ones((time.rows + 1, len(processes) + 1))
    for column, outage in enumerate(np.flatnonzero(forced)[first]):
        unit = assets[outages.asset[outage]].equipment
        assert isinstance(unit, Component) and unit.forced_outage_rate
        factor[:-1, column] = np.resize(rates[ids[outage]], time.rows) / unit.forced_outage_rate
    factor[-1] = time.means(factor[:-1])
    down = np.append(np.bincount(outages.process, outages.probability * forced)[processes], 0)
    factor = np.minimum(factor, 1 / np.maximum(down, _MIN_UP))
    log_up = np.log(np.maximum(1 - factor * down, _MIN_UP) / (1 - down))
    column_of = np.append(np.searchsorted(processes, outages.process), -1)
    forced, regimes, in_spells = np.append(forced, False), [], 0.0
    for rows in _similar_rows(factor[:-1]):
        own, weight = factor[rows], time.probability[rows]
        mean = np.maximum(weight @ own / weight.sum(), _LEAST_FACTOR)
        regimes.append(Regime(rows, mean[np.where(forced, column_of, -1)]))
        highest = np.sort(np.maximum(own / mean, 1), axis=1)[:, -3:]
        is_spell = (highest[:, -1] > _SPELL_FACTORS[0]) | (highest.prod(axis=1) > _SPELL_FACTORS[1])
        in_spells += weight @ (highest.prod(axis=1) * is_spell)
    has_lost_spells = bool(in_spells > _SPELL_SHARE)
    return HourlyOutages(
        column_of, forced, factor, log_up, log_up.sum(axis=1), tuple(regimes), has_lost_spells
    )


def _similar_rows(factor: Floats) -> list[Ints]:
    """Return the rows in classes of similar factors. Farthest-point clustering gives a rare spell its own class."""
    points = np.log(np.maximum(factor, _LEAST_FACTOR))
    label, distance = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    for number in range(_MAX_REGIMES):
        if distance.max() <= _CLOSE:
            break
        own = cdist(points, points[[distance.argmax()]])[:, 0]
        label[own < distance], distance = number, np.minimum(own, distance)
    return [np.flatnonzero(label == number) for number in range(label.max() + 1)]
