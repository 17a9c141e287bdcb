"""Every index for several variants of a study, and the differences between them, by either method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.core.indices import FORMULAS, QUANTITIES, Formula
from gridrisk.core.notes import Code, Note
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.estimates import NO_ESTIMATE, Estimate, normal_estimate
from gridrisk.simulation.engine.joint import Joint, sums_and_products
from gridrisk.simulation.engine.runner import Execution
from gridrisk.simulation.paired.sampler import Paired, PairedSampler
from gridrisk.studies.lost_load import lost_load_part
from gridrisk.tables.indices import estimated_indices
from gridrisk.tables.notes import search_reach, search_warnings
from gridrisk.tables.years import YEAR_COLUMNS

_OF_STATES = tuple(quantity for quantity in QUANTITIES if not quantity.endswith("days"))


@dataclass(frozen=True)
class SideBySide:
    """`estimates` has the indices of each variant."""

    estimates: tuple[dict[str, Estimate], ...]
    joint: Joint
    hours_per_year: tuple[float, ...]
    samples: int
    stop: str
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]

    def _slopes(self, index: str, variant: int) -> dict[str, float]:
        """How the index moves with the quantities; empty if it is not made of those that are paired."""
        mean = dict(zip(self.joint.quantities, self.joint.mean[variant].tolist(), strict=True))
        return FORMULAS[index].slopes(mean, self.hours_per_year[variant]) if index in FORMULAS else {}

    def is_paired(self, index: str) -> bool:
        return any(self._slopes(index, variant) for variant in range(len(self.estimates)))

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


def side_by_side(variants: Sequence[Prepared], execution: Execution) -> SideBySide:
    """The first variant's [simulation] holds for all. The last is the one whose difference from it must be precise."""
    settings = variants[0].inputs.study.simulation
    execution = execution.within(settings.max_minutes)
    hours = tuple(variant.model.grid.time.year_h for variant in variants)
    if settings.method == "sequential":
        return _by_years(variants, hours, execution)
    each = np.eye(len(variants))
    sampler = PairedSampler(settings, execution, _OF_STATES)
    paired = sampler.run([variant.model for variant in variants], each, each[-1] - each[0])
    indices = tuple(map(estimated_indices, paired.simulated, (variant.model for variant in variants)))
    return SideBySide(
        indices,
        paired.joint,
        hours,
        paired.samples,
        paired.stop,
        sampling_warnings(paired),
        sampling_assumptions(paired),
    )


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
    if paired.stop == "max_minutes":
        text = f"Stopped at max_minutes, after {paired.samples:,} paired samples. The errors shown are those reached."
        warnings.append(Note(Code.TIME_CAP, text))
    if paired.unsolved:
        warnings.append(
            Note(
                Code.STATES_UNSOLVED,
                f"No solver could settle {paired.unsolved} states. All their load counts as lost.",
            )
        )
    warnings += dict.fromkeys(text for found in paired.searches for text in search_warnings(found))
    return tuple(warnings)


def sampling_assumptions(paired: Paired) -> tuple[Note, ...]:
    return tuple(dict.fromkeys(note for search in paired.searches for note in search_reach(search)))


def _by_years(variants: Sequence[Prepared], hours: tuple[float, ...], execution: Execution) -> SideBySide:
    """An asset has the same random numbers in the same year of every run, so the years pair up."""
    settings = variants[0].inputs.study.simulation
    first = lost_load_part(variants[0], execution, attribution=False)
    results, same = [first], settings.model_copy(update={"samples": first.samples})
    for variant in variants[1:]:
        if results[-1].stop == "interrupted":
            break
        inputs = replace(variant.inputs, study=variant.inputs.study.model_copy(update={"simulation": same}))
        results.append(lost_load_part(replace(variant, inputs=inputs), execution, attribution=False))
    if results[-1].stop == "interrupted":
        raise KeyboardInterrupt
    years = [result.tables["years"] for result in results]
    columns = {
        name: column for name, column in YEAR_COLUMNS.items() if any(column in table for table in years)
    }
    flat = np.hstack([table.reindex(columns=list(columns.values()), fill_value=0.0) for table in years])
    joint = Joint.of_sums(tuple(columns), *sums_and_products(flat, np.ones(len(flat))), len(flat))
    # A run's own errors also allow for events that its years have met too seldom.
    names = [{formula: key for key, formula in FORMULAS.items()}[Formula(quantity)] for quantity in columns]
    errors = np.array(
        [
            [run.estimates[key].std_error[0] if key in run.estimates else 0.0 for key in names]
            for run in results
        ]
    )
    beyond = np.maximum(errors**2 - np.diag(joint.covariance).reshape(errors.shape), 0)
    joint = joint.with_common_error(np.sqrt(beyond) * (joint.mean > 0))
    reach = dict.fromkeys(
        note for run in results for note in run.assumptions if note.code == Code.SEARCH_REACH
    )
    warnings = dict.fromkeys(
        warning
        for result, variant in zip(results, variants, strict=True)
        for warning in result.warnings
        if warning not in variant.warnings
    )
    return SideBySide(
        tuple(r.estimates for r in results),
        joint,
        hours,
        first.samples,
        first.stop,
        tuple(warnings),
        tuple(reach),
    )
