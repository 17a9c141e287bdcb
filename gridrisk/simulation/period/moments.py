"""A period's energy from single moments, which take one solve each. That serves wherever the past does not matter."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import Outcomes
from gridrisk.core.arrays import Floats
from gridrisk.simulation.engine.tally import Tally, Values
from gridrisk.simulation.engine.workers import Batch
from gridrisk.simulation.measures.interruptions import without_rounding
from gridrisk.simulation.period.proposal import Moments, Proposal
from gridrisk.simulation.period.shares import KINDS, by_asset
from gridrisk.simulation.period.singles import Control
from gridrisk.simulation.sampling.budgets import Neighbours, subsampling

_ROUNDING = 1e-6  # of a loss: what differs less from the control variate is the same
_STREAM = 31  # keeps these draws apart from the seed's other uses


@dataclass(frozen=True)
class MomentsJob:
    """The job that tallies what moments add to the summed part: in all as "eens", by the "hours", and by asset."""

    proposal: Proposal
    controls: tuple[Control, ...]
    seed: int
    neighbours: Neighbours

    def workspace(self) -> Consequences:
        """Return the solver and caches of one worker."""
        return Consequences(self.proposal.period.drawn)

    def _known(self, moments: Moments) -> tuple[Floats, dict[str, sparse.csr_array]]:
        """Return the control variate in MW for moments sorted by phase: its total, and "share" and "saved" by asset."""
        series, base_mw, parts = self.proposal.period.drawn.grid.series, [], []
        for phase, control in enumerate(self.controls):
            own = moments.of(moments.phase == phase)
            cut_off_mw = control.by_outage(own.states, own.rows, series)
            parts.append({kind: cut_off_mw @ control.booked[kind] for kind in KINDS})
            base_mw.append(control.base_mw[own.rows])
        known = {kind: sparse.vstack([part[kind] for part in parts], format="csr") for kind in KINDS}
        count, columns = known["share"].shape
        places = np.arange(count), np.full(count, columns - 1)
        known["share"] = known["share"] + sparse.csr_array(
            (np.concatenate(base_mw), places), (count, columns)
        )
        return known["share"].sum(axis=1), known

    def residual_mw(self, consequences: Consequences, moments: Moments) -> tuple[Floats, Outcomes]:
        """Return what these moments lose beyond the control variate, and their outcomes."""
        outcomes = consequences.evaluate_merged(moments.states, moments.rows)
        lost_mw, known_mw = outcomes.lost_mw.sum(axis=1), self._known(moments)[0]
        return np.where(np.isclose(lost_mw, known_mw, _ROUNDING, 0), 0.0, lost_mw - known_mw), outcomes

    def run(self, consequences: Consequences, batch: Batch) -> Tally:
        """Return the batch's sums."""
        period, rng = self.proposal.period, np.random.default_rng([self.seed, _STREAM, batch.number])
        moments = self.proposal.draw(rng, batch.samples)
        residual_mw, outcomes = self.residual_mw(consequences, moments)
        left = np.flatnonzero(residual_mw)
        moments, residual_mw, known = moments.of(left), residual_mw[left], self._known(moments.of(left))[1]
        examined = subsampling(self.neighbours, rng)
        whole = by_asset(period, consequences, moments.states, moments.rows, outcomes.lost_mw[left], examined)
        places = np.arange(len(left)), moments.time_h.astype(np.int64)
        values: dict[str, Values] = {
            "eens": residual_mw,
            "hours": sparse.csr_array((residual_mw, places), (len(left), period.whole_hours)),
            **{kind: without_rounding(whole[kind], known[kind]) for kind in KINDS},
        }
        tally = Tally(batch.samples, {"by_solver": outcomes.by_solver})
        tally.observe(values, moments.weight_h, np.ones(len(left)))
        return tally
