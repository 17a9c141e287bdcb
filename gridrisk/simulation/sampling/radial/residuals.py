"""What sampled states add to the sums of single outages."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.dc.solver import FAILED
from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import looked_up, stacked_states
from gridrisk.core.arrays import Floats, Ints, ranges
from gridrisk.grid.outages import UP, up_probability
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.measures.attribution import tally_combinations
from gridrisk.simulation.measures.calendar import calendar_values
from gridrisk.simulation.measures.interruptions import without_rounding
from gridrisk.simulation.measures.measure import measure
from gridrisk.simulation.sampling.radial.singles import SingleOutages

_MOST_PEERS = 48  # more would only take time


class Residuals:
    """`with_intact`: the intact grid loses load in some hours, and that is summed exactly too."""

    def __init__(self, singles: SingleOutages, with_intact: bool) -> None:
        self.singles, self.with_intact, self._outages = singles, with_intact, singles.model.outages

    def of(
        self, consequences: Consequences, states: Ints, hours: Ints, attributes: bool
    ) -> tuple[dict[str, sparse.csr_array], Ints, Floats]:
        """By state and item. With each state's combination of incidents, and the count of states by solver."""
        values, incidents, by_solver = _measured(consequences, states, hours, attributes)
        known = self.singles.values(states, hours)
        if self.with_intact:
            intact = _measured(consequences, np.full((len(states), 1), UP), hours, attributes)[0]
            known = {name: known[name] + intact[name] for name in known.keys() & intact.keys()}
        residuals = {
            name: without_rounding(whole, known[name]) if name in known else whole
            for name, whole in values.items()
            if name != "outage.saved"
        }
        return residuals, incidents, by_solver

    def tally(
        self,
        consequences: Consequences,
        states: Ints,
        hours: Ints,
        weight: Floats,
        count: Floats,
        attributes: bool,
    ) -> Tally:
        residuals, incidents, by_solver = self.of(consequences, states, hours, attributes)
        tally = Tally(sums={"by_solver": by_solver})
        if attributes:
            mwh, hours_h = (residuals[name].toarray()[:, 0] for name in ("eens", "lole"))
            hours_h = np.where(
                np.sum(incidents >= 0, axis=1) > 1, self.singles.model.grid.time.year_h, hours_h
            )
            rows = np.flatnonzero(mwh > 0)
            tally.add_combinations(
                tally_combinations(
                    incidents[rows], rows, (mwh * weight)[rows], (hours_h * weight)[rows], count
                )
            )
            self._share_with_peers(states, residuals)
        tally.observe(residuals | calendar_values(self.singles.model.grid, residuals, hours), weight, count)
        return tally

    @cached_property
    def _peers(self) -> tuple[Ints, Ints, Ints]:
        """By outage its group, or -1; and the groups' members, each from its start.

        Peers have one effect, and are their assets' only way to matter, so they can stand in for each other.
        """
        outages, prices = self._outages, self.singles.model.prices
        causes = outages.causes
        owns = np.bincount(outages.asset, minlength=outages.assets) == np.bincount(
            causes.asset, minlength=outages.assets
        )
        one_unit = (
            np.bincount(outages.asset[np.diff(outages.process, prepend=-1) > 0], minlength=outages.assets)
            == 1
        )
        members = np.flatnonzero((owns & one_unit)[outages.asset] & (np.diff(causes.start) == 1))
        keys = [
            outages.effect,
            *([outages.elapsed_h, outages.duration_h] if prices and prices.depends_on_duration else []),
        ]
        members = members[np.lexsort([key[members] for key in keys])]
        begins = np.any([np.diff(key[members], prepend=-1) != 0 for key in keys], axis=0)
        rank = np.arange(len(members)) - np.flatnonzero(begins)[np.cumsum(begins) - 1]
        group = np.full(len(outages), -1)
        group[members] = np.cumsum(rank % _MOST_PEERS == 0) - 1
        return group, np.append(np.flatnonzero(rank % _MOST_PEERS == 0), len(members)), members

    def _share_with_peers(self, states: Ints, residuals: dict[str, sparse.csr_array]) -> None:
        """Each asset gets what it would on average, given the effects in the state. That removes most of its noise."""
        outages, (group, start, members) = self._outages, self._peers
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
                residuals[name] = residuals[name] + moved


def _measured(
    consequences: Consequences, states: Ints, hours: Ints, attributes: bool
) -> tuple[dict[str, sparse.csr_array], Ints, Floats]:
    """As `measure`, with a row for every state."""
    outcomes = consequences.evaluate(states, hours)
    parts, by_solver = list(measure(consequences, states, hours, outcomes, attributes)), outcomes.by_solver
    by_solver[FAILED] += sum(part.failed_neighbours for part in parts)
    rows = np.concatenate([part.rows for part in parts])
    start = np.searchsorted(rows, np.arange(len(states) + 1))
    values = {}
    for name, first in parts[0].values.items():
        blocks = [part.values[name] for part in parts]
        if isinstance(first, np.ndarray):
            stack = sparse.csr_array(np.concatenate(blocks)[:, None])
        else:
            stack = sparse.vstack(blocks, format="csr") if len(blocks) > 1 else first
        values[name] = sparse.csr_array(
            (stack.data, stack.indices, stack.indptr[start]), (len(states), stack.shape[1])
        )
    named = stacked_states([states[:0] if part.combinations is None else part.combinations for part in parts])
    incidents = np.full((len(states), named.shape[1]), UP, np.int32)
    incidents[rows[: len(named)]] = named
    return values, incidents, by_solver
