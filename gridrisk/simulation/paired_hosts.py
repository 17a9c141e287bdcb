"""What paired sampling works out once for each model that it solves on, and the proposal made of that."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridrisk.arrays import Bools, Floats
from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.enumeration import Enumerated, enumerable, single_states, state_hours
from gridrisk.simulation.harmful_cuts import HarmfulCuts
from gridrisk.simulation.harmful_pairs import HarmfulPairs
from gridrisk.simulation.paired_job import state_values
from gridrisk.simulation.proposal import Proposal
from gridrisk.simulation.sampling import batch_size, tuning_round_size
from gridrisk.simulation.tally import Tally
from gridrisk.simulation.tuning import capped, covering, tune
from gridrisk.simulation.variants import Union

_FORCING_SHARES = 0.55, 0.15, 0.3  # for the outages that carry the risk, for all, and for those that differ


class Host:
    def __init__(self, model: RiskModel, settings: SimulationSettings, quantities: tuple[str, ...]) -> None:
        self.model, self._settings, self._quantities = model, settings, quantities
        self.consequences = Consequences(model)
        self.batch = batch_size(self.consequences)
        self.notes = Tally()
        none = np.zeros(len(model.outages) + 1, dtype=bool)
        plain = settings.variance_reduction == "none"
        self._enumerable: tuple[Bools, Bools] = (
            (none, none) if plain else enumerable(self.consequences, self.batch)
        )
        self.singles = np.logical_or(*self._enumerable)

    @cached_property
    def single_values(self) -> Floats:
        """Of each outage alone and then of the intact state, over the year; zero where not in `singles`."""
        outages = self.model.outages
        states, _ = single_states(outages.process, outages.probability)
        rows, hours, share = state_hours(*self._enumerable, self.model.grid.hours)
        values = np.zeros((len(states), len(self._quantities)))
        for first in range(0, len(rows), self.batch):
            part = slice(first, first + self.batch)
            found = state_values(
                self.consequences, states[rows[part]], hours[part], self._quantities, self.notes
            )
            np.add.at(values, rows[part], found * share[part, None])
        return values

    @cached_property
    def tuned(self) -> Proposal:
        size = tuning_round_size(self._settings, self.batch)
        return tune(self.consequences, Enumerated(self.singles, 0.0), self._settings.seed, size).proposal


def shared_proposal(union: Union, anchors: Sequence[tuple[int, Host]], contrast: Floats) -> Proposal:
    """Blends the proposals that suit the `anchors`, and forces the outages on which `contrast` turns."""
    tilts, forcings, hours = [union.probability], [], []
    for number, host in anchors:
        own, tuned = union.variants[number].own, host.tuned
        tilts.append(looked_up(tuned.tilted, own))
        forcings.append(looked_up(tuned.forcing, own))
        if len(tuned.hour_probability) > 1 or union.hours == 1:
            hours.append(
                np.pad(tuned.hour_probability, (0, union.hours - len(tuned.hour_probability)), "edge")
            )
    by_hour = np.sum(hours, axis=0) if hours else np.ones(union.hours)
    risky, evenly = np.mean(forcings, axis=0), covering(union.asset, union.probability)
    change = np.abs(np.sum(contrast[:, None] * union.probabilities(), axis=0)) / union.probability
    differing = np.where(change > 1e-9, change, 0.0) * (risky + evenly)
    parts = risky, evenly, differing if differing.any() else risky
    return replace(
        Proposal.plain(union.process, union.probability, union.hours),
        tilted=capped(union.process, union.probability, np.max(tilts, axis=0)),
        forcing=np.sum(
            [share * p / p.sum() for share, p in zip(_FORCING_SHARES, parts, strict=True)], axis=0
        ),
        hour_probability=by_hour / by_hour.sum(),
        shares=np.mean([host.tuned.shares for _, host in anchors], axis=0),
        pairs=_shared_pairs(union, anchors),
        cuts=_shared_cuts(union, anchors),
    )


def _shared_cuts(union: Union, anchors: Sequence[tuple[int, Host]]) -> HarmfulCuts | None:
    found = [
        (looked_up(union.variants[number].in_union, cuts.cuts, -1).astype(np.int32), cuts.chance)
        for number, host in anchors
        if (cuts := host.tuned.cuts) is not None
    ]
    if not found:
        return None
    return HarmfulCuts(
        np.vstack([cuts for cuts, _ in found]), np.concatenate([p for _, p in found]) / len(found)
    )


def _shared_pairs(union: Union, anchors: Sequence[tuple[int, Host]]) -> HarmfulPairs | None:
    found = [
        (union.variants[number].in_union[pairs.outages], pairs.chance)
        for number, host in anchors
        if (pairs := host.tuned.pairs) is not None
    ]
    if not found:
        return None
    outages = np.unique(np.concatenate([own for own, _ in found]))
    table = np.zeros((len(outages), len(outages)))
    for own, chance in found:
        place = np.searchsorted(outages, own)
        table[np.ix_(place, place)] += (chance + chance.T) / len(found)
    return HarmfulPairs(outages, np.triu(table))
