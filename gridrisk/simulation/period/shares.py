"""The split of a moment's loss among assets, as for a year, with the planned work taken as part of the network."""

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences
from gridrisk.consequence.model import Outcomes
from gridrisk.consequence.states import blocks_of, compacted, distinct
from gridrisk.core.arrays import Floats, Ints
from gridrisk.simulation.measures.attribution import Attribution
from gridrisk.simulation.measures.measure import Subsampling, compared_slots
from gridrisk.simulation.measures.neighbours import Neighbourhood
from gridrisk.simulation.period.model import Period

KINDS = ("share", "saved")
# The entries of neighbouring states and their lost load that are held at once: memory against overhead. Chosen by
# judgement.
_ENTRIES_AT_ONCE = 2_000_000


class _BesideWork(Consequences):
    """A solver that adds planned work to each state. Its `hours` number the pairs of such a work and an hour."""

    def __init__(self, inner: Consequences, works: Ints, hours: Ints) -> None:
        self.model, self._inner, self._works, self._hours = inner.model, inner, works, hours

    def evaluate(self, states: Ints, hours: Ints, may_recur: bool = True) -> Outcomes:
        together = np.hstack([states, self._works[hours]], dtype=np.int32)
        return self._inner.evaluate(together, self._hours[hours], may_recur)


def by_asset(
    period: Period,
    consequences: Consequences,
    states: Ints,
    hours: Ints,
    lost_mw: sparse.csr_array,
    subsampling: Subsampling | None,
) -> dict[str, sparse.csr_array]:
    """Return "share" and "saved" in MW, by state and row of the assets' table. "saved" is if it had not failed."""
    assets = consequences.model.outages.assets
    rows_of = np.append(period.row_of[:assets], period.row_of[-1])
    into_rows = sparse.csr_array((np.ones(assets + 1), (np.arange(assets + 1), rows_of)))
    if not len(states):
        return dict.fromkeys(KINDS, into_rows[:0])
    is_work = np.isin(states, period.works.outage)
    works, failed = compacted(np.where(is_work, states, -1)), compacted(np.where(is_work, -1, states))
    first, number = distinct(works, hours)
    beside = _BesideWork(consequences, works[first], hours[first])

    def attribute(rows: Ints) -> dict[str, sparse.csr_array]:
        around = Neighbourhood(beside, failed[rows], number[rows], lost_mw[rows])

        def loss(at: Ints, _: Ints) -> Floats:
            return around.total_mw[at]

        slots = compared_slots(beside, around, subsampling)
        return Attribution(beside.model.outages, around, slots).by_asset("eens", loss)

    parts = list(map(attribute, blocks_of(failed, np.diff(lost_mw.indptr), _ENTRIES_AT_ONCE)))
    return {
        kind: sparse.vstack([part[f"asset.eens.{kind}"] for part in parts], format="csr") @ into_rows
        for kind in KINDS
    }
