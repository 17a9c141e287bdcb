"""Sharing what a sample adds among the assets that could as well have been drawn in its place."""

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Ints, ranges
from gridrisk.grid.outages import up_probability

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_MAX_PEERS = 48  # in one group; more would remove little further noise, and take time


class Peers:
    """Groups of interchangeable outages: those of one contingency, such as the lines of a zone.

    Only assets of one unit belong, and only if they cause no outage but their own.
    """

    def __init__(self, model: RiskModel) -> None:
        self._outages = outages = model.outages
        causes, assets = outages.causes, outages.assets
        owns = np.bincount(outages.asset, minlength=assets) == np.bincount(causes.asset, minlength=assets)
        one_unit = np.bincount(outages.asset[np.diff(outages.process, prepend=-1) > 0], minlength=assets) == 1
        members = np.flatnonzero((owns & one_unit)[outages.asset] & (np.diff(causes.start) == 1))
        is_timed = model.prices is not None and model.prices.depends_on_duration
        keys = [outages.effect, *([outages.elapsed_h, outages.duration_h] if is_timed else [])]
        self._members = members = members[np.lexsort([key[members] for key in keys])]
        begins = np.any([np.diff(key[members], prepend=-1) != 0 for key in keys], axis=0)
        begins = (np.arange(len(members)) - np.flatnonzero(begins)[np.cumsum(begins) - 1]) % _MAX_PEERS == 0
        self._start, group = np.append(np.flatnonzero(begins), len(members)), np.cumsum(begins) - 1
        self._group = np.full(len(outages), -1)
        self._group[members] = np.where(np.diff(self._start)[group] > 1, group, -1)

    def shared(self, states: Ints, residuals: dict) -> dict[str, sparse.csr_array]:
        """Return the assets' residuals, with each outage's spread over its group by their odds of being the one down.

        That keeps the means and lowers the variance. Only the changed "asset." quantities are returned.
        """
        outages, group, start, members, found = self._outages, self._group, self._start, self._members, {}
        row, column = np.nonzero(looked_up(group, states, -1) >= 0)
        outage = states[row, column]
        odds = outages.probability / up_probability(outages.process, outages.probability)[outages.process]
        for quantity in ("eens", "cost"):
            names = [f"asset.{quantity}.{kind}" for kind in ("share", "saved", "renewed")]
            if names[0] not in residuals or not len(row):
                continue
            own = np.array([residuals[name][row, outages.asset[outage]] for name in names])
            slots = np.flatnonzero(own.any(axis=0))
            slot, place = ranges(start[group[outage[slots]]], np.diff(start)[group[outage[slots]]])
            slot, peer = slots[slot], members[place]
            is_busy = looked_up(outages.process, states, -1)[row[slot]] == outages.process[peer, None]
            is_busy[np.arange(len(slot)), column[slot]] = False
            part = odds[peer] * ~is_busy.any(axis=1)
            part /= np.bincount(slot, part)[slot]
            gain = outages.causes.renewal_gain[outages.causes.start[peer]]
            places = np.append(row[slots], row[slot]), outages.asset[np.append(outage[slots], peer)]
            for name, taken, given in zip(
                names, own, (own[0, slot], own[1, slot], own[1, slot] * gain), strict=True
            ):
                moved = sparse.csr_array(
                    (np.append(-taken[slots], given * part), places), residuals[name].shape
                )
                found[name] = residuals[name] + moved
        return found
