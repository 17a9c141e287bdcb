"""An estimate for a run that is still searching and tuning. It has a stream of its own, and changes no final digit."""

import time
from dataclasses import dataclass

import numpy as np

from gridrisk.consequence.evaluate import Consequences
from gridrisk.core.compiled import working_clock_s
from gridrisk.simulation.engine.estimates import Estimator
from gridrisk.simulation.engine.runner import Execution, Stop, record_convergence
from gridrisk.simulation.engine.simulated import Bounds, SearchReport, Simulated, headline
from gridrisk.simulation.engine.tally import Tally
from gridrisk.simulation.sampling.states_tally import tally_states
from gridrisk.simulation.sampling.tuning import untuned

_AFTER_S, _FOR_S, _ENOUGH_ERROR = 4.0, 3.0, 0.1
_LEAST_SAMPLES, _STREAM = 4, 12
_SEARCH_SHARE = 0.5  # of max_minutes
_NO_SEARCH = SearchReport(0, 0, is_saturated=False, is_judged=False, changed_items=0.0, pair_passes=0.0)


@dataclass
class FirstLook:
    """It is taken only if someone is watching, or when the run is interrupted."""

    consequences: Consequences
    seed: int
    execution: Execution
    attributes: bool

    def __post_init__(self) -> None:
        self._started_s, self._tally = working_clock_s(), Tally()

    def keeps_searching(self, spent: float) -> bool:
        """To be called often, with the part of the search's budget that is spent."""
        elapsed_s = working_clock_s() - self._started_s
        if self.execution.progress and elapsed_s > _AFTER_S and not self._tally.samples:
            found = self.simulated("interrupted")
            rel_error = headline(found.estimator, self.consequences.model, found.bounds).main.rel_error
            self.execution.progress(found.samples, found.samples, rel_error)
        self.execution.tell("searching for rare failures", elapsed_s * max(1 / max(spent, 1e-9) - 1, 0))
        return not self.execution.is_late(_SEARCH_SHARE)

    def simulated(self, stop: Stop) -> Simulated:
        model = self.consequences.model
        proposal, bounds = untuned(model).with_cuts(None), Bounds.of_states(model)
        rng, until_s, rel_error = (
            np.random.default_rng([self.seed, _STREAM]),
            time.monotonic() + _FOR_S,
            np.inf,
        )

        def estimator() -> Estimator:
            return Estimator(Tally(), self._tally, 1.0, proposal.largest_weight(False), ())

        is_wanted = not self._tally.samples
        while is_wanted and time.monotonic() < until_s and rel_error > _ENOUGH_ERROR:
            states, hours = proposal.draw(rng, max(_LEAST_SAMPLES, self._tally.samples // 2))
            weight, count = proposal.weights(states, hours), np.ones(len(hours))
            tally = tally_states(self.consequences, states, hours, weight, count, self.attributes, rng)[0]
            tally.samples = len(hours)
            self._tally += tally
            main = headline(estimator(), model, bounds).main
            record_convergence(self._tally, main)
            rel_error = main.rel_error if self._tally.samples >= 1 / _ENOUGH_ERROR**2 else np.inf
        diagnostics: dict[str, float | str | None] = {
            "sampler": "a first look, before the search for cuts had ended",
            "neighbours_subsampled": self.consequences.compares_few,
        }
        return Simulated(estimator(), self._tally.samples, stop, bounds, diagnostics, _NO_SEARCH)
