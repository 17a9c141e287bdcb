"""Every index for several variants of a study, and the differences between them, by either method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridrisk.core.indices import FORMULAS, QUANTITIES, Formula
from gridrisk.core.notes import Code, Note, code_of
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.joint import Joint
from gridrisk.simulation.engine.runner import Execution
from gridrisk.simulation.paired.sampler import Paired, PairedSampler
from gridrisk.studies.assessment import assess_prepared
from gridrisk.tables.indices import estimated_indices, indices_table
from gridrisk.tables.trust import search_warnings

_OF_STATES = tuple(quantity for quantity in QUANTITIES if quantity != "days")  # a state has no calendar
_YEAR_COLUMNS = {"eens": "ens_mwh", "lole": "lol_h", "lolf": "events", "days": "lol_days", "cost": "cost"}


@dataclass(frozen=True)
class SideBySide:
    """`indices` has a table like `Result.indices` for each variant."""

    indices: tuple[pd.DataFrame, ...]
    joint: Joint
    hours_per_year: tuple[float, ...]
    samples: int
    stop: str
    warnings: tuple[Note, ...]

    def _slopes(self, index: str, variant: int) -> dict[str, float]:
        """How the index moves with the quantities; empty if it is not made of those that are paired."""
        mean = dict(zip(self.joint.quantities, self.joint.mean[variant].tolist(), strict=True))
        return FORMULAS[index].slopes(mean, self.hours_per_year[variant]) if index in FORMULAS else {}

    def is_paired(self, index: str) -> bool:
        return any(self._slopes(index, variant) for variant in range(len(self.indices)))

    def difference(self, index: str, first: int, second: int) -> tuple[float, float]:
        """The second less the first, and its standard error. Not numbers if either lacks the index."""
        rows = [self.indices[variant].reindex([index]).iloc[0] for variant in (first, second)]
        value = float(rows[1]["value"] - rows[0]["value"])
        if np.isnan(value) or first == second:
            return value, value
        factors: dict[str, np.ndarray] = {}
        apart = 0.0
        for variant, sign, row in zip((first, second), (-1, 1), rows, strict=True):
            one = sign * np.eye(len(self.indices))[variant]
            own = {quantity: slope * one for quantity, slope in self._slopes(index, variant).items()}
            for quantity, by_variant in own.items():
                factors[quantity] = factors.get(quantity, 0) + by_variant
            # An index that is not paired, or that is known only by a bound, brings its whole error.
            if not own or (row["value"] == 0 and self.joint.std_error(own) == 0):
                apart += row["std_error"] ** 2
        return value, float(np.sqrt(self.joint.std_error(factors) ** 2 + apart))


def side_by_side(variants: Sequence[Prepared], execution: Execution) -> SideBySide:
    """The first variant's [simulation] holds for all. The last is the one whose difference from it must be precise."""
    settings = variants[0].inputs.study.simulation
    hours = tuple(variant.model.grid.time.year_h for variant in variants)
    if settings.method == "sequential":
        return _by_years(variants, hours, execution)
    each = np.eye(len(variants))
    sampler = PairedSampler(settings, execution, _OF_STATES)
    paired = sampler.run([variant.model for variant in variants], each, each[-1] - each[0])
    indices = tuple(
        indices_table(estimated_indices(simulated, variant.model), variant.inputs.study.cost.currency)
        for simulated, variant in zip(paired.simulated, variants, strict=True)
    )
    return SideBySide(indices, paired.joint, hours, paired.samples, paired.stop, sampling_warnings(paired))


def sampling_warnings(paired: Paired) -> tuple[Note, ...]:
    warnings = []
    if paired.stop == "max_samples":
        warnings.append(
            Note(
                Code.SAMPLE_CAP,
                f"Stopped at the sample cap, {paired.samples:,} paired samples, short of rel_error. The errors shown "
                "are those reached; max_samples raises the cap.",
            )
        )
    if paired.unsolved:
        warnings.append(
            Note(
                Code.STATES_UNSOLVED,
                f"No solver could settle {paired.unsolved} states. All their load counts as lost.",
            )
        )
    warnings += dict.fromkeys(text for found in paired.searches for text in search_warnings(found))
    return tuple(warnings)


def _by_years(variants: Sequence[Prepared], hours: tuple[float, ...], execution: Execution) -> SideBySide:
    """An asset has the same random numbers in the same year of every run, so the years pair up."""
    settings = variants[0].inputs.study.simulation
    first = assess_prepared(variants[0], execution, attribution=False)
    results, same = [first], settings.model_copy(update={"samples": first.samples})
    for variant in variants[1:]:
        if results[-1].partial:
            break
        inputs = replace(variant.inputs, study=variant.inputs.study.model_copy(update={"simulation": same}))
        results.append(assess_prepared(replace(variant, inputs=inputs), execution, attribution=False))
    if results[-1].partial:
        raise KeyboardInterrupt
    years = [result.tables["years"] for result in results]
    columns = {
        name: column for name, column in _YEAR_COLUMNS.items() if any(column in table for table in years)
    }
    flat = np.hstack([table.reindex(columns=list(columns.values()), fill_value=0.0) for table in years])
    products = np.einsum("si,sj->ij", flat, flat)
    joint = Joint.of_sums(tuple(columns), flat.sum(axis=0), products, len(flat))
    # A run's own errors also allow for events that its years have met too seldom.
    names = [{formula: key for key, formula in FORMULAS.items()}[Formula(quantity)] for quantity in columns]
    errors = np.array([result.indices["std_error"].reindex(names, fill_value=0.0) for result in results])
    beyond = np.maximum(errors**2 - np.diag(joint.covariance).reshape(errors.shape), 0)
    joint = joint.with_common_error(np.sqrt(beyond) * (joint.mean > 0))
    warnings = dict.fromkeys(
        Note(code_of(warning), warning)
        for result, variant in zip(results, variants, strict=True)
        for warning in result.warnings
        if warning not in variant.warnings
    )
    return SideBySide(
        tuple(r.indices for r in results), joint, hours, first.samples, first.stop, tuple(warnings)
    )
