"""The cuts of the meshed core, searched for on the core alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.prices import Prices
from gridrisk.consequence.radial.core import Core
from gridrisk.consequence.states import compacted, looked_up
from gridrisk.core.arrays import Bools, Floats, Ints, ranges
from gridrisk.grid.groupings import LOADS
from gridrisk.grid.outages import UP, WHOLLY, Causes, Outages, Switching, losses_of
from gridrisk.grid.ties import ALL_WORK, Switchgear
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.unmet import HiddenError
from gridrisk.simulation.sampling.budgets import search_budget
from gridrisk.simulation.sampling.enumeration import Enumerated
from gridrisk.simulation.sampling.proposal import Proposal, log_ratio
from gridrisk.simulation.sampling.radial.mixture import Placement
from gridrisk.simulation.sampling.tuning import left_to_sampling, tune


@dataclass(frozen=True)
class CoreCuts:
    """Draws the core's processes from its `proposal`, and all others plainly. `chosen` are its outages in the model."""

    placement: Placement
    proposal: Proposal
    chosen: Ints

    @cached_property
    def _places(self) -> tuple[Ints, Ints, Floats]:
        """Where the core's outages are; which of them each outage is; and the probabilities that `proposal` is for."""
        plain, own = self.placement.plain, self.placement.own
        place = np.flatnonzero(own >= 0)[np.argsort(own[own >= 0])][self.chosen]
        number = np.full(len(own), UP, np.int32)
        number[place] = np.arange(len(place))
        probability = plain.probability * ~np.isin(plain.process, plain.process[place])
        probability[place] = self.proposal.probability
        return place.astype(np.int32), number, probability

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Ints]:
        (place, _, _), plain = self._places, self.placement.plain
        states, hours = self.proposal.draw(rng, count)
        others = plain.draw(rng, len(states))[0] if len(states) else states
        others[np.isin(looked_up(plain.process, others, -1), plain.process[place])] = UP
        return np.hstack([looked_up(place, states, UP), others]), hours

    def density(self, states: Ints, hours: Ints) -> Floats:
        (_, number, probability), plain = self._places, self.placement.plain
        by_law = np.exp(log_ratio(plain.process, probability, plain.probability, states))
        return by_law / self.proposal.weights(compacted(looked_up(number, states, UP)), hours)


@dataclass(frozen=True)
class _ForWholeGrid:
    """An error of the core's, for a run that draws this `share` from it. Loads have their `part` of their root's."""

    unmet: HiddenError
    share: float
    demand: Ints
    part: Floats

    def error(self, name: str, samples: int) -> Floats | float:
        error = self.unmet.error(name, int(samples * self.share))
        if not (name.startswith(LOADS) and isinstance(error, np.ndarray)):
            return error
        return looked_up(error, self.demand) * (self.part if name.endswith(("eens", "cost")) else 1)


class CoreSurvey:
    """The trees' ties and generation are left out here, so these cuts can only be too many."""

    def __init__(self, model: RiskModel, core: Core, is_summed: Bools, settings: SimulationSettings) -> None:
        process, touches = model.outages.process, core.touched_by(model.outages)[model.outages.effect]
        self.chosen, self._core = np.flatnonzero(np.isin(process, process[touches])), core
        of_root_mw = looked_up(core.grid.demands.p_mw, core.demand)
        self._part = model.grid.demands.p_mw / np.where(of_root_mw > 0, of_root_mw, np.inf)
        own = Consequences(
            RiskModel(core.grid, _outages_on(core, model.outages, self.chosen), self._prices(model.prices))
        )
        summed = Enumerated(np.append(is_summed[self.chosen], True), 0.0)
        self.tuned = tune(own, summed, settings.seed, search_budget(own, settings), pilot=0)
        assert self.tuned.found is not None
        risks = self.tuned.found.risks
        self.mwh = float(left_to_sampling(risks, summed) @ risks.adds["eens"].toarray()[:, 0])

    def _prices(self, prices: Prices | None) -> Prices | None:
        if prices is None:
            return None
        mean = np.bincount(self._core.demand + 1, self._part * prices.first_hour_per_mwh())[1:].astype(float)
        return Prices(prices.curves[:1], np.zeros(len(mean), np.int64), mean)

    def part(self, placement: Placement) -> CoreCuts:
        return CoreCuts(placement, self.tuned.proposal, self.chosen)

    def unmet(self, share: float) -> list[HiddenError]:
        return [_ForWholeGrid(each, share, self._core.demand, self._part) for each in self.tuned.unmet]


def _outages_on(core: Core, outages: Outages, chosen: Ints) -> Outages:
    """The `chosen` outages, with only what they take from the core. A tie that fails is taken too."""
    gear, branch = outages.switchgear, core.resources[: len(core.grid.branches)]
    tie = np.flatnonzero(np.isin(gear.ties, branch))
    effects, effect = np.unique(outages.effect[chosen], return_inverse=True)
    lost, kind = sparse.csr_array(outages.lost[effects][:, core.resources]), []
    kinds: dict[tuple[tuple, int], int] = {}
    for row, whole in enumerate(effects.tolist()):
        entries = slice(lost.indptr[row], lost.indptr[row + 1])
        amounts = dict(zip(lost.indices[entries].tolist(), lost.data[entries].tolist(), strict=True))
        switching = outages.switching[whole] if amounts and len(tie) else Switching.NONE
        failed = np.flatnonzero(np.isin(branch, gear.ties[list(outages.tie_cases[whole].failed)]))
        amounts |= dict.fromkeys(failed.tolist(), 1.0) if switching else {}
        key = tuple(
            sorted((resource, WHOLLY if amount >= 1 else amount) for resource, amount in amounts.items())
        )
        kind.append(kinds.setdefault((key, switching), len(kinds)))
    number = np.full(len(outages), UP, np.int32)
    number[chosen] = np.arange(len(chosen))
    causes, counts = outages.causes, np.diff(outages.causes.start)[chosen]
    cause = ranges(causes.start[chosen], counts)[1]
    by_outage = (
        "probability",
        "duration_h",
        "elapsed_h",
        "is_entry",
        "is_planned",
        "repair_never_harms",
        "incident",
    )
    taken = [np.array(pairs, float).reshape(-1, 2).T for pairs, _ in kinds]
    return replace(
        outages,
        **{name: getattr(outages, name)[chosen] for name in by_outage},
        keys=tuple(outages.keys[outage] for outage in chosen.tolist()),
        process=np.unique(outages.process[chosen], return_inverse=True)[1],
        next=looked_up(number, outages.next[chosen], UP),
        outlasting=looked_up(number, outages.outlasting[chosen], UP),
        effect=np.array(kind, np.int32)[effect],
        causes=Causes(
            np.append(0, np.cumsum(counts)),
            causes.asset[cause],
            looked_up(number, causes.otherwise[cause], UP),
            causes.renewal_gain[cause],
        ),
        losses=losses_of(
            core.grid, [(pairs[0].astype(np.int64), pairs[1]) for pairs in taken], bool(len(tie))
        ),
        switching=np.array([switching for _, switching in kinds], np.int8),
        tie_cases=(ALL_WORK,) * len(kinds),
        switchgear=Switchgear(
            np.searchsorted(branch, gear.ties[tie]),
            gear.closes_remotely[tie],
            np.ones(len(tie)),
            gear.openable[branch],
            gear.opens_remotely[branch],
        ),
    )
