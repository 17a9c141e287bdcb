"""Summing the exact part: the first-order terms, the intact grid, and single outages that those do not cover."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.indices import QUANTITIES
from gridrisk.core.sparse_matrices import scaled
from gridrisk.grid.outages import UP, up_probability
from gridrisk.simulation.engine.allowance import Allowance
from gridrisk.simulation.engine.tally import MAX_COMBINATIONS, PLAIN_SQUARES, SUM, Tally
from gridrisk.simulation.measures.calendar import calendar_values
from gridrisk.simulation.sampling.exact.additive import AdditiveFirstOrder
from gridrisk.simulation.sampling.exact.control import ControlVariate
from gridrisk.simulation.sampling.exact.first_order import FirstOrder
from gridrisk.simulation.sampling.exact.patterns import Patterns
from gridrisk.simulation.sampling.exact.states_tally import Recording, StateTally

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Below this probability of the intact state, an outage seldom occurs alone, and is not worth enumerating.
_MIN_ALL_UP = 0.02
# The least part of the unsummed single outages' probability worth solving hour by hour: less hardly lowers the error.
_MIN_ENUMERATED = 0.25
_HOURS_AT_ONCE = 2**14
_MIN_HOURS = 64  # the hours of the intact grid that are solved before judging whether all are affordable


@dataclass(frozen=True)
class ExactPart:
    """The exact sums of a design, and the control variate that takes them out of the samples.

    Attributes:
        tally: The sums.
        is_settled: By outage, whether it leaves nothing to sample when it is alone; and last, the intact state.
        intact: The system's quantities in the intact grid.
        alone: By the system's quantities and enumerated outage, what it adds to the control variate when alone.
    """

    control: ControlVariate
    is_settled: Bools
    tally: Tally = field(default_factory=Tally)
    patterns: Patterns | None = None
    intact: dict[str, float] = field(default_factory=dict)
    alone: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def nothing(cls, model: RiskModel) -> "ExactPart":
        """Return the part that leaves everything to sampling."""
        return cls(ControlVariate(model), np.zeros(len(model.outages) + 1, dtype=bool))

    def settled_probability(self, of_outage: Floats) -> float:
        """Return the total probability of the states that the sums cover in full, given each outage's probability."""
        process = self.control.model.outages.process
        if self.is_settled.all() and not process.any():
            return 1.0
        if self.control.model.dependence is not None:
            return 0.0  # a safe figure: outages that come together leave more to sample
        return float(np.sum(alone_probability(process, of_outage) * self.is_settled))

    def system_means(self, of_outage: Floats) -> dict[str, float]:
        """Return the exact part of the system's quantities, with these probabilities of the outages."""
        control, alone = self.control, alone_probability(self.control.model.outages.process, of_outage)[:-1]
        first_order = control.first_order.system_means(of_outage) if control.first_order else {}
        enumerated = {name: float(np.sum(alone * values)) for name, values in self.alone.items()}
        return {
            name: sum(part.get(name, 0.0) for part in (first_order, self.intact, enumerated))
            for name in QUANTITIES
        }


def alone_probability(process: Ints, probability: Floats) -> Floats:
    """Return the probability of each outage with all else in service, and last that of the intact state."""
    up = up_probability(process, probability)
    return np.append(probability / up[process], 1.0) * np.prod(up)


def exact_part(
    consequences: Consequences,
    patterns: Patterns,
    recording: Recording,
    allowance: Allowance,
    affordable_hours: float,
) -> ExactPart:
    """Return the exact sums, as far as the allowance reaches, with these `patterns` as the first-order terms.

    Single outages are gone through hour by hour only as far as `affordable_hours` goes: sampling hours converges fast.
    """
    model = consequences.model
    outages, time = model.outages, model.grid.time
    terms = FirstOrder if model.dependence is None else AdditiveFirstOrder
    steady = _at_steady_rates(patterns, model)
    first_order = terms(model, steady) if steady.always.nnz else None
    tally = Tally(sums={"by_solver": patterns.by_solver})
    tally += _first_order_tally(first_order, recording.attributes) if first_order else Tally()
    intact = _intact_tally(consequences, recording, allowance) if patterns.intact_may_lose else None
    # An intact grid that loses nothing and breaks no limit need not be solved again beside each sample.
    with_intact = intact is not None and any(
        sums.any() for name, sums in intact.sums.items() if name != "by_solver"
    )
    control = ControlVariate(model, first_order, with_intact)
    is_settled = np.append(patterns.whole_outages(outages), model.law is None)
    is_settled &= intact is not None or not patterns.intact_may_lose

    probability = alone_probability(outages.process, outages.probability)
    is_open = (~is_settled[:-1] | control.with_intact) & (probability[-1] >= _MIN_ALL_UP)
    # Or else the chance of an outage alone does not follow from its variant's probabilities.
    is_open &= model.dependence is None and model.law is None
    chosen = np.argsort(-probability[:-1] * is_open, kind="stable")[: is_open.sum()]
    if not time.is_constant:
        chosen = chosen[: int(affordable_hours // time.rows)]
        chosen = (
            chosen
            if probability[chosen].sum() >= _MIN_ENUMERATED * (probability[:-1] @ is_open)
            else chosen[:0]
        )
    enumerated, alone = np.zeros(len(outages), dtype=bool), dict[str, Floats]()
    for part in allowance.slices(len(chosen), max(_HOURS_AT_ONCE // time.rows, 1)):
        outage, hours = np.repeat(chosen[part], time.rows), np.tile(np.arange(time.rows), len(chosen[part]))
        found = StateTally(consequences, control, recording)
        found.add(outage[:, None].astype(np.int32), hours, probability[outage] * time.probability[hours])
        for name, values in found.system_values.items():
            by_outage = np.bincount(outage, values * time.probability[hours], len(outages)).astype(float)
            alone[name] = alone.get(name, 0) + by_outage
        tally, enumerated[chosen[part]] = tally + found.tally, True
    return ExactPart(
        replace(control, enumerated=enumerated if enumerated.any() else None),
        is_settled | np.append(enumerated, False),
        tally + (intact or Tally()),
        patterns,
        {name: float(intact.sums[name][SUM, 0]) for name in QUANTITIES if intact and name in intact.sums},
        alone,
    )


def _at_steady_rates(patterns: Patterns, model: RiskModel) -> Patterns:
    """Return the patterns without the losses of components whose rates follow the hour."""
    if model.law is None:
        return patterns
    outages, is_steady = model.outages, np.ones(patterns.always.shape[0])
    is_steady[outages.effect[np.isin(outages.process, outages.process[model.law.forced[:-1]])]] = 0
    always = scaled(patterns.always, is_steady).copy()
    always.eliminate_zeros()
    return replace(patterns, always=always)


def _intact_tally(consequences: Consequences, recording: Recording, allowance: Allowance) -> Tally | None:
    """Return the intact grid's sums over all hours; None if the allowance does not reach that far."""
    model, done, start_us = replace(consequences.model, law=None, dependence=None), 0, allowance.spent_us
    time = model.grid.time
    found = StateTally(consequences, ControlVariate(model), Recording(recording.attributes))
    # One hour was solved for the patterns anyway, so it is granted whatever is left.
    for part in [slice(0, 1)] if time.is_constant else allowance.slices(time.rows):
        hours, done = np.arange(time.rows)[part], part.stop
        found.add(np.full((len(hours), 1), UP, np.int32), hours, time.probability[hours])
        if (
            done > _MIN_HOURS
            and (allowance.spent_us - start_us) * time.rows / done > allowance.work_us - start_us
        ):
            break
    return found.tally if done == time.rows else None


def _first_order_tally(first_order: FirstOrder, attributes: bool) -> Tally:
    """Return the exact means of the first-order terms, as a tally."""
    grid, outages = first_order.model.grid, first_order.model.outages
    means = first_order.means(attributes)
    dated = calendar_values(grid, means, np.array([grid.time.mean_row]))
    rows = {name: sparse.csr_array(row).toarray()[0] for name, row in (means | dated).items()}
    tally = Tally(sums={name: np.outer(np.eye(4)[SUM], row) for name, row in rows.items()})
    tally.sums["eens"][PLAIN_SQUARES] = outages.probability @ first_order.per_probability["eens"] ** 2
    if attributes:
        mwh = np.bincount(outages.incident, rows["outage.saved"])
        hours_h = (
            np.bincount(outages.incident, outages.probability * (rows["outage.saved"] > 0)) * grid.time.year_h
        )
        for incident in np.argsort(-mwh, kind="stable")[
            : min(MAX_COMBINATIONS, np.count_nonzero(mwh))
        ].tolist():
            tally.combinations[incident,] = np.array([mwh[incident], 0, hours_h[incident], 0])
    return tally
