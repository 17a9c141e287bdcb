"""The risk under other failure rates, where outages depend on each other."""

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Bools, Floats
from gridrisk.grid.dependence import Dependence
from gridrisk.grid.dependent_odds import DependentOdds, Reweighed
from gridrisk.grid.spare_pools import pools_of
from gridrisk.simulation.paired.reweighting import Reweighted
from gridrisk.simulation.paired.sampler import LossStates

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_CASES_PER_ENTRY = 10  # an entry of a table of cases takes about a tenth of the time of an outage in a state


def reweighted(model: RiskModel, losses: LossStates, touched: Bools) -> Reweighted:
    """Return a model's stored loss states, ready to be weighed under other rates of the `touched` causes."""
    if model.dependence is None:
        return Reweighted(model, losses, touched)
    return _Dependent(model, losses, model.dependence)


class _Dependent(Reweighted):
    """Reweighting for dependent outages. An asset that fails less also shortens the waits of others in its pool."""

    def __init__(self, model: RiskModel, losses: LossStates, dependence: Dependence) -> None:
        outages = model.outages
        super().__init__(model, losses, np.ones(len(outages.causes.asset), dtype=bool))
        self._odds, self._is_wait = (
            DependentOdds(dependence, self._states),
            np.zeros(len(outages), dtype=bool),
        )
        for pool in pools_of(dependence):
            self._is_wait[pool.rows] = True
        self._per_probability = losses.by_outage / outages.probability
        self._last: tuple[Floats, Reweighed] | None = None

    @property
    def entries(self) -> int:
        return super().entries + self._odds.entries // _CASES_PER_ENTRY

    def _up(self, probability: Floats) -> Floats:
        """Return, by outage, the probability that its component is up, with the waits for spares left unchanged."""
        process, down = self.outages.process, np.where(self._is_wait, self.outages.probability, probability)
        return np.maximum(1 - np.bincount(process, down), 1e-9)[process]

    def _under(self, probability: Floats) -> Reweighed:
        """Return the joint distribution under the rates that would give independent outages these probabilities."""
        if self._last is None or not np.array_equal(self._last[0], probability):
            before = self.outages.probability
            less_up = np.where(self._is_wait, 1, self._up(before) / self._up(probability))
            self._last = probability, self._odds.under(probability / before * less_up)
        return self._last[1]

    def _steady_weights(self, probability: Floats) -> Floats:
        return self._under(probability).weight

    def summed(self, ratio: Floats) -> float:
        law = self._under(self._shifted(ratio)[0])
        return self.losses.of_intact + float(np.sum(self._per_probability * law.probability))

    def _added(self, probability: Floats, terms: Floats) -> Floats:
        law, process, fails = self._under(probability), self.outages.process, ~self._is_wait
        slopes = self._odds.slopes(law, terms, self._per_probability)
        return slopes / probability + fails * np.bincount(process, slopes * fails)[process] / self._up(
            probability
        )
