"""What sampled states add to the exact sums: their own values, less the control variate's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.model import Outcomes
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.sparse_matrices import ones_at
from gridrisk.grid.groupings import LOADS
from gridrisk.grid.outages import UP
from gridrisk.simulation.engine.tally import Values
from gridrisk.simulation.measures.interruptions import without_rounding
from gridrisk.simulation.measures.load_causes import LoadCauses, energy_and_events, stacked_causes
from gridrisk.simulation.measures.measure import Measured, Subsampling, measure
from gridrisk.simulation.sampling.exact.first_order import FirstOrder
from gridrisk.simulation.sampling.exact.peers import Peers

_BY_CAUSE = LOADS + "eens", LOADS + "lolf"


class Residual(NamedTuple):
    """Some states' values less the control variate, with the first-order EENS of each outage that is down."""

    measured: Measured
    alone_mwh: Floats
    load_causes: LoadCauses | None


@dataclass(frozen=True)
class ControlVariate:
    """The control variate: values with an exactly known mean, which are subtracted from each sample.

    Attributes:
        first_order: The terms of single outages; None if none loses load, or none is summed. Outages that follow
            the hour have none, so that the terms' means hold under hourly rates.
        with_intact: Whether the intact grid's own values in the same hour are subtracted too.
        enumerated: By outage, whether the state of it alone is summed in full, and so counts in no sample.
    """

    model: RiskModel
    first_order: FirstOrder | None = None
    with_intact: bool = False
    enumerated: Bools | None = None

    @cached_property
    def _peers(self) -> Peers:
        return Peers(self.model)

    def leaves(self, states: Ints) -> Bools:
        """Return a mask of the states left to sampling: all but those of a single outage that was `enumerated`."""
        if self.enumerated is None:
            return np.ones(len(states), dtype=bool)
        return (np.sum(states >= 0, axis=1) != 1) | ~looked_up(self.enumerated, states, False).any(axis=1)

    def is_nonzero(self, states: Ints) -> Bools:
        """Return which states may have something to subtract."""
        if self.with_intact or self.first_order is None:
            return np.full(len(states), self.with_intact)
        return looked_up(self.first_order.has_terms, states, False).sum(axis=1) > 0

    def residuals(
        self,
        consequences: Consequences,
        states: Ints,
        hours: Ints,
        outcomes: Outcomes,
        attributes: bool,
        subsampling: Subsampling | None = None,
    ) -> Iterator[Residual]:
        """Yield the states' values less the control variate's, in blocks of bounded size."""
        for part in measure(
            consequences, states, hours, outcomes, attributes, subsampling, self.is_nonzero(states)
        ):
            own, at, values = states[part.rows], hours[part.rows], part.values
            known = self.first_order.values(own, at, attributes) if self.first_order and len(own) else {}
            alone_mwh = by_slot(known.get("outage.saved"), own)
            intact = {}
            if self.with_intact and len(own):
                intact = intact_values(consequences, at, attributes)
                known = known | {
                    name: known[name] + each if name in known else each for name, each in intact.items()
                }
            whole = values
            values = values | {name: _less(values[name], each) for name, each in known.items()}
            causes = self._load_causes(part, own, at, whole, values, intact)
            if attributes and self.model.law is None and self.model.dependence is None:
                values |= self._peers.shared(own, values)
            yield Residual(replace(part, values=values), alone_mwh, causes)

    def _load_causes(
        self,
        part: Measured,
        states: Ints,
        hours: Ints,
        whole: Mapping[str, Values],
        residual: Mapping[str, Values],
        intact: Mapping[str, sparse.csr_array],
    ) -> LoadCauses | None:
        """Return the states' energy and interruptions by load and cause, less the control variate's.

        Only loads whose `residual` is not zero have entries. It is None without attribution.
        """
        if part.attribution is None or not len(states):
            return None
        energy, events = (abs(as_matrix(residual[name])) for name in _BY_CAUSE)
        differs = ones_at(energy + events)
        found = [part.attribution.by_load(*(differs.multiply(whole[name]).tocsr() for name in _BY_CAUSE))]
        rows, known = np.flatnonzero(np.diff(differs.indptr)), []
        if self.first_order:
            known.append(self.first_order.by_cause(states[rows], hours[rows]))
        if intact:
            values = energy_and_events(*(intact[name][rows] for name in _BY_CAUSE))
            known.append(
                LoadCauses(np.arange(len(rows)), np.full(len(rows), self.model.outages.assets), values)
            )
        found += [
            LoadCauses(rows[sample], cause, -values.multiply(differs[rows[sample]]).tocsr())
            for sample, cause, values in known
        ]
        return stacked_causes(found)


def by_slot(by_outage: Values | None, states: Ints) -> Floats:
    """Return an array shaped like `states`, with each outage's entry in `by_outage` (by state and outage), or zero."""
    found, (row, column) = np.zeros(states.shape), np.nonzero(states >= 0)
    if by_outage is not None and len(row):
        found[row, column] = by_outage[row, states[row, column]]
    return found


def intact_values(consequences: Consequences, hours: Ints, attributes: bool) -> dict[str, sparse.csr_array]:
    """Return what `measure` gives for the intact grid, with a row for each of these hours."""
    hours, number = np.unique(hours, return_inverse=True)
    states = np.full((len(hours), 1), UP, np.int32)
    parts = list(
        measure(consequences, states, hours, consequences.evaluate(states, hours), attributes, None, True)
    )
    return {
        name: sparse.vstack([as_matrix(part.values[name]) for part in parts], format="csr")[number]
        for name in parts[0].values
    }


def as_matrix(values: Values) -> sparse.csr_array:
    """Return values by row and item; a vector is one column."""
    return sparse.csr_array(values[:, None]) if isinstance(values, np.ndarray) else values


def _less(values: Values, known: sparse.csr_array) -> Values:
    """Return the values less the known ones, with zeros where they differ only by rounding."""
    rest = without_rounding(as_matrix(values), known)
    return rest.toarray()[:, 0] if isinstance(values, np.ndarray) else rest
