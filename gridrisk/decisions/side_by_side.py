"""Every index for several variants of a study, and the differences between them, by either method."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridrisk.core.indices import ASSET_COST, FORMULAS, QUANTITIES, Formula
from gridrisk.core.notes import Code, Note
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.sequential import sequential_job
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import NO_ESTIMATE, Estimate, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.joint import Joint, sums_and_products
from gridrisk.simulation.paired.sampler import PairedSampler
from gridrisk.simulation.sequential.runs import simulate
from gridrisk.studies.asset_costs import asset_cost_columns, asset_cost_indices
from gridrisk.tables.indices import estimated_indices
from gridrisk.tables.trust import Trust, trust_in
from gridrisk.tables.years import YEAR_COLUMNS, yearly_indices

_OF_STATES = tuple(quantity for quantity in QUANTITIES if not quantity.endswith("days"))


@dataclass(frozen=True)
class SideBySide:
    """The indices of each variant, their joint errors, and the verdict on the run."""

    estimates: tuple[dict[str, Estimate], ...]
    joint: Joint
    hours_per_year: tuple[float, ...]
    trust: Trust

    def _slopes(self, index: str, variant: int) -> dict[str, float]:
        """How the index moves with the quantities; empty if it is not made of those that are paired."""
        mean = dict(zip(self.joint.quantities, self.joint.mean[variant].tolist(), strict=True))
        return FORMULAS[index].slopes(mean, self.hours_per_year[variant]) if index in FORMULAS else {}

    def is_paired(self, index: str) -> bool:
        return index == ASSET_COST or any(
            self._slopes(index, variant) for variant in range(len(self.estimates))
        )

    def difference(self, index: str, first: int, second: int) -> Estimate:
        """The second less the first. Not a number if either lacks the index."""
        both = [self.estimates[variant].get(index, NO_ESTIMATE) for variant in (first, second)]
        value = float(both[1].value[0] - both[0].value[0])
        if np.isnan(value) or first == second:
            return normal_estimate(value, value)
        factors: dict[str, np.ndarray] = {}
        apart = 0.0
        for variant, sign, alone in zip((first, second), (-1, 1), both, strict=True):
            one = sign * np.eye(len(self.estimates))[variant]
            own = {quantity: slope * one for quantity, slope in self._slopes(index, variant).items()}
            for quantity, by_variant in own.items():
                factors[quantity] = factors.get(quantity, 0) + by_variant
            # An index that is not paired, or that is known only by a bound, brings its whole error.
            if not own or (alone.value[0] == 0 and self.joint.std_error(own) == 0):
                apart += alone.std_error[0] ** 2
        return normal_estimate(value, np.sqrt(self.joint.std_error(factors) ** 2 + apart))


def changed_assumptions(first: Prepared, other: Prepared, name: str) -> list[Note]:
    """Return a warning for each thing that is assumed otherwise in the variant of this name, unasked."""
    ours, theirs = first.inputs.study, other.inputs.study
    relaxed = [
        [text for text in each.warnings if text.code == Code.RATINGS_RELAXED] for each in (first, other)
    ]
    is_set = (ours.grid.protection, ours.grid.implied_breakers) != (
        theirs.grid.protection,
        theirs.grid.implied_breakers,
    )
    spread = [re.sub(r"\(.*?\)", "", each.protection.choice) for each in (first, other)]
    changes = {
        "faults spread otherwise. Set protection and implied_breakers under [grid]": spread[0] != spread[1]
        and not is_set,
        "other ratings are relaxed. Correct the ratings": relaxed[0] != relaxed[1]
        and ours.grid.ratings == theirs.grid.ratings,
        "generic rates stand in on one side only. Set `defaults` alike": ours.defaults != theirs.defaults,
    }
    return [
        Note(
            Code.STUDIES_DIFFER,
            f"A part of the difference that {name} makes is one of assumptions: {change}.",
        )
        for change, applies in changes.items()
        if applies
    ]


def side_by_side(
    variants: Sequence[Prepared],
    execution: Execution,
    precise: slice = slice(None),
    quantities: tuple[str, ...] = _OF_STATES,
) -> SideBySide:
    """Run the variants by the first one's [simulation], until the `precise` ones and the last less the first are so.

    Sampling is much quicker if the `quantities` are only "eens" and "cost"; it then gives no `estimates` of them.
    """
    settings = variants[0].inputs.study.simulation
    hours = tuple(variant.model.grid.time.year_h for variant in variants)
    if settings.method == "sequential":
        found = _by_years(variants, hours, settings, execution)
    else:
        each, models = np.eye(len(variants)), [variant.model for variant in variants]
        paired = PairedSampler(settings, quantities).run(models, each[precise], each[-1] - each[0], execution)
        is_whole = quantities == _OF_STATES
        indices = tuple(
            estimated_indices(*pair) if is_whole else {}
            for pair in zip(paired.simulated, models, strict=True)
        )
        found = SideBySide(indices, paired.joint, hours, trust_in(paired.report, settings))
    costs = asset_cost_indices([asset_cost_columns(variant) for variant in variants])
    return replace(
        found, estimates=tuple(own | cost for own, cost in zip(found.estimates, costs, strict=True))
    )


def _by_years(
    variants: Sequence[Prepared], hours: tuple[float, ...], settings: SimulationSettings, execution: Execution
) -> SideBySide:
    """An asset has the same random numbers in the same year of every variant, so the years pair up."""
    jobs = [replace(sequential_job(variant, attributes=False), seed=settings.seed) for variant in variants]
    runs = simulate(jobs, settings, execution)
    if runs[0].report.stop == "interrupted":
        raise KeyboardInterrupt
    indices = tuple(
        estimated_indices(run, job.model) | yearly_indices(run.estimator, settings.risk_level)
        for run, job in zip(runs, jobs, strict=True)
    )
    years = [pd.DataFrame(run.estimator.sampled.records["years"]) for run in runs]
    quantities = [name for name in YEAR_COLUMNS if any(name in table for table in years)]
    flat = np.hstack([table.reindex(columns=quantities, fill_value=0.0) for table in years])
    joint = Joint.of_sums(tuple(quantities), *sums_and_products(flat, np.ones(len(flat))), len(flat))
    # A run's own errors also allow for events that its years have met too seldom.
    keys = [{formula: key for key, formula in FORMULAS.items()}[Formula(quantity)] for quantity in quantities]
    errors = np.array([[own[key].std_error[0] if key in own else 0.0 for key in keys] for own in indices])
    beyond = np.maximum(errors**2 - np.diag(joint.covariance).reshape(errors.shape), 0)
    report = replace(
        runs[0].report,
        solver_counts=np.sum([run.report.solver_counts for run in runs], axis=0),
        searches=tuple(search for run in runs for search in run.report.searches),
        unsolved_share=max(run.report.unsolved_share or 0.0 for run in runs),
    )
    return SideBySide(
        indices,
        joint.with_common_error(np.sqrt(beyond) * (joint.mean > 0)),
        hours,
        trust_in(report, settings),
    )
