"""The probabilities of states where units' forced outage rates vary by the hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.outage_rates import follows_outage_rate
from gridrisk.grid.outages import Outages
from gridrisk.grid.regimes import Regimes
from gridrisk.grid.time_base import TimeBase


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
        regimes: The hours in classes of similar rates.
    """

    column: Ints
    forced: Bools
    factor: Floats
    log_up: Floats
    log_all_up: Floats
    regimes: Regimes

    @cached_property
    def first_alike(self) -> Ints:
        """By row of time, the first row with the very same rates."""
        marks = np.sum(self.factor * np.random.default_rng(0).random(self.factor.shape[1]), axis=1)
        _, first, number = np.unique(marks, return_index=True, return_inverse=True)
        return first[number]

    def likelihood(self, states: Ints, hours: Ints) -> Floats:
        """Return each state's probability in its hour, over that with steady rates."""
        at = hours[:, None], np.where(self.forced[states], self.column[states], -1)
        return np.exp(self.log_all_up[hours] - self.log_up[at].sum(axis=1)) * self.factor[at].prod(axis=1)

    def factor_on(self, outages: Ints, hours: Ints) -> Floats:
        """Return each outage's probability in its hour, whatever else is down, over that with steady rates."""
        return self.factor[hours, np.where(self.forced[outages], self.column[outages], -1)]


def hourly_outages(
    outages: Outages, assets: Sequence[Asset], time: TimeBase, odds: Mapping[str, Floats]
) -> HourlyOutages | None:
    """Return the `StateLaw` for hourly factors on the `odds` of forced outages, by asset id; None if none varies.

    The odds are scaled as the failure rate is in simulated years. So a spare shortens the outages of every hour.
    """
    if not (odds := {id: factors for id, factors in odds.items() if np.ptp(factors) > 0}):
        return None
    ids = [assets[position].id for position in outages.asset.tolist()]
    follows = [
        assets[n].id in odds and follows_outage_rate(assets[n], mode) for n, mode, _ in outages.incidents
    ]
    forced = np.array(follows, bool)[outages.incident]
    processes, first = np.unique(outages.process[forced], return_index=True)
    raised = np.ones((time.rows, len(processes) + 1))
    for column, outage in enumerate(np.flatnonzero(forced)[first]):
        raised[:, column] = np.resize(odds[ids[outage]], time.rows)
    down = np.append(np.bincount(outages.process, outages.probability * forced)[processes], 0)
    up = 1 / (1 + down * (raised - 1))
    factor, log_up = (
        np.vstack([raised * up, time.means(raised * up)]),
        np.log(np.vstack([up, time.means(up)])),
    )
    column_of = np.append(np.searchsorted(processes, outages.process), -1)
    forced = np.append(forced, False)
    regimes = Regimes.by_rates(factor, np.where(forced, column_of, -1), time.probability)
    return HourlyOutages(column_of, forced, factor, log_up, log_up.sum(axis=1), regimes)
