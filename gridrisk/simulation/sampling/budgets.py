"""How a run's work is split among its phases. All of it is counted by `core.work`, so none depends on the machine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.work import SECOND_US
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.pilot import default_cap, sizes_for
from gridrisk.simulation.measures.measure import Subsampling
from gridrisk.simulation.sampling.draws.plain import Plain

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The most seconds of work in each phase, for a run of the default length. Most phases end long before.
_SECONDS = {
    "trial": 1,
    "exact": 30,  # all single outages of 10,000 meshed buses take 10
    "hourly": 0.3,  # of that, for single outages hour by hour; sampling them is nearly as good
    "feeders": 20,
    "blocking": 0.5,  # of that, for pairs in which one outage blocks the restoration after the other
    "search": 600,  # only a search that keeps finding cuts that matter to the system takes it all
    "screening": 15,  # of that, for the pairs that distribution factors point to; 10,000 buses take 10
    "items": 6,  # of that, for cuts that matter only to single loads and assets, at a rel_error of 1 %
    "pairs": 2,  # of that, for pairs at random, likewise
    "tables": 3,
}
# The smallest factor on those limits, for a run of very few samples. Lower is quicker, and finds fewer cut sets.
_SHORTEST = 1 / 160
# The factor on a search that only gives errors. Higher makes those more reliable, and plain runs slower.
_IF_NOT_AIMED = 1 / 20
# The plain states that are solved to size the run, and the share that `loses_often` needs. More delay the start.
_TRIAL_STATES, _OFTEN = 64, 0.1
_MIN_STATE_US = 30  # below that, handling a state in the search takes longer than solving it
# Caps on the states that the search solves for single loads and assets, and under AC flow; more find rarer cut sets.
_ITEM_STATES_PER_OUTAGE, _AC_STATES_PER_OUTAGE, _MIN_AC_STATES = 1000, 12, 600
# Above these costs of a sample, it is solved again for only a few of its units, or one outage: quicker, but noisier.
_FEW_FROM_US, _ONE_FROM_US = SECOND_US / 10, SECOND_US
_TRIAL_STREAM = 18

Neighbours = Literal["all", "few", "one"]


def subsampling(neighbours: Neighbours, rng: np.random.Generator) -> Subsampling | None:
    """Return the rule by which `measure` picks the outages that it examines; None to examine all."""
    return None if neighbours == "all" else Subsampling(rng, neighbours == "one")


@dataclass(frozen=True)
class SearchBudget:
    """The work that the search for cut sets may do, in microseconds of counted work.

    It is sized for a run of about `samples` samples.

    Attributes:
        work_us: Under DC flow. `screening_us`, `item_us` and `pair_us` are parts of it, as in the table above.
        ac_us: Under AC flow, if the study has it.
        state_us: What one state takes under DC flow; `sample_us` is what a sample takes in the run.
        known: The system's quantities as far as they are summed exactly.
    """

    work_us: float
    screening_us: float
    item_us: float
    pair_us: float
    ac_us: float
    state_us: float
    sample_us: float
    samples: int
    rel_error: float
    known: Mapping[str, float]


class Budget:
    """The work limits of a run's phases, set from its settings and from a trial of a few plain states.

    Attributes:
        state_us: The work of solving one state; `sample_us` is roughly that with its neighbours.
        neighbours: Which outages of a sample are examined.
    """

    def __init__(
        self, consequences: Consequences, settings: SimulationSettings, execution: Execution
    ) -> None:
        self._model, self._settings = model, _ = consequences.model, settings
        outages, rng = model.outages, np.random.default_rng([settings.seed, _TRIAL_STREAM])
        states, hours = Plain(outages.process, outages.probability, model.grid.time).draw(rng, _TRIAL_STATES)
        allowance = execution.allowance("trying a few states", SECOND_US * _SECONDS["trial"], 0.1)
        lost_mw = []
        # A cautious guess, if there is no time for any.
        self.state_us = float(model.grid.size * SECOND_US / 1e4)
        for part in allowance.slices(_TRIAL_STATES):
            before_us = allowance.spent_us
            lost_mw += consequences.evaluate(states[part], hours[part], False).lost_mw.sum(axis=1).tolist()
            self.state_us = (allowance.spent_us - before_us) / (part.stop - part.start)
        self._trial: tuple[Ints, Floats] = states[: len(lost_mw)], np.array(lost_mw)
        sample_us = self.state_us * (1 + outages.probability.sum())
        self.neighbours: Neighbours = (
            "all" if sample_us < _FEW_FROM_US or not lost_mw else "few" if sample_us < _ONE_FROM_US else "one"
        )
        self.sample_us = self.state_us * 4 if self.neighbours == "one" else sample_us
        cap = default_cap(self.sample_us, settings)
        self._most_samples = settings.samples or settings.max_samples or cap
        # The other phases grow with the run's length, and are whole from half of the default on.
        self._length = max(min(2 * self._most_samples / cap, 1), self._most_samples / cap, _SHORTEST)

    @property
    def dc_state_us(self) -> float:
        """The work of one state under DC flow, with its handling."""
        return max(self.state_us / self._model.flow.relative_work, _MIN_STATE_US)

    def work_us(self, phase: str) -> float:
        """Return the work limit of a phase in `_SECONDS`, in microseconds."""
        return _SECONDS[phase] * SECOND_US * (self._length if phase == "search" else 1)

    @property
    def exact_us(self) -> float:
        """The most work for the exact sums. Where losses are common, it is cut towards what plain sampling needs."""
        lost_mw, work_us = (
            self._trial[1],
            self.work_us("exact") * max(min(16 * self._length, 1), self._length),
        )
        if np.count_nonzero(lost_mw) < _TRIAL_STATES / 2:
            return work_us
        samples = np.var(lost_mw) / (self._settings.rel_error * lost_mw.mean()) ** 2
        return float(np.clip(samples * self.sample_us, work_us / 10, work_us))

    def loses_often(self, alone_mw: Floats) -> bool:
        """Return whether overlapping outages change the lost load in over a tenth of the trial states.

        `alone_mw` is the load that each outage loses by itself.
        """
        states, lost_mw = self._trial
        apart_mw = np.abs(lost_mw - looked_up(alone_mw, states).sum(axis=1))
        return bool(np.sum(apart_mw > 1e-6 * lost_mw) > _OFTEN * len(lost_mw))

    def search(self, is_aimed: bool, known: Mapping[str, float], for_items: bool) -> SearchBudget:
        """Return the budget of the search for cut sets.

        Unless the run `is_aimed`, no sample is drawn from cut sets, and a short search gives only errors.
        `for_items` adds work for cut sets that matter only to single loads and assets.
        """
        outages, most = len(self._model.outages), self._most_samples
        # A short run is no more precise, and needs no more.
        rel_error = max(self._settings.rel_error, most**-0.5)
        care, state_us = min(0.01 / rel_error, 1), self.dc_state_us
        work_us = (
            self.work_us("search")
            if is_aimed
            else max(self.work_us("search") * _IF_NOT_AIMED, _SECONDS["search"] * SECOND_US * _SHORTEST)
        )
        item_us = min(self.work_us("items") * care, _ITEM_STATES_PER_OUTAGE * outages * state_us, work_us / 2)
        ac_states = min(max(_AC_STATES_PER_OUTAGE * outages, _MIN_AC_STATES), most / 2)
        return SearchBudget(
            work_us,
            min(_SECONDS["screening"] * SECOND_US * care**0.5, work_us / 4),
            item_us * for_items,
            min(self.work_us("pairs") * care, work_us / 4),
            ac_states * max(self.state_us, self._model.flow.relative_work * _MIN_STATE_US),
            state_us,
            self.sample_us if is_aimed else np.inf,
            int(min(max(2 / rel_error**2, sizes_for(self._settings).usual), most)) if is_aimed else most // 8,
            rel_error,
            known,
        )
