"""Every index for several variants of a study, and the differences between them, by either method."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Ints
from gridrisk.core.indices import ASSET_COST, FORMULAS, QUANTITIES, Formula
from gridrisk.core.notes import Code, Note
from gridrisk.grid.groupings import AREAS, area_names
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.sequential import sequential_job
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.estimates import NO_ESTIMATE, Estimate, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.joint import Joint, sums_and_products
from gridrisk.simulation.engine.simulated import Simulated
from gridrisk.simulation.paired.job import EENS_CHANGE
from gridrisk.simulation.paired.sampler import Designs, PairedSampler
from gridrisk.simulation.sequential.runs import simulate
from gridrisk.studies.asset_costs import asset_cost_columns, asset_cost_indices
from gridrisk.tables.areas import area_tables
from gridrisk.tables.indices import estimate_columns, estimated_indices
from gridrisk.tables.trust import Trust, trust_in
from gridrisk.tables.years import YEAR_COLUMNS, yearly_indices

_OF_STATES = tuple(quantity for quantity in QUANTITIES if not quantity.endswith("days"))
_EENS = "eens_mwh_per_year"


@dataclass(frozen=True)
class SideBySide:
    """The indices of each variant, their joint errors, and the verdict on the run.

    `areas` has a row for each `variant` and area, if those were asked for and there are several.
    """

    estimates: tuple[dict[str, Estimate], ...]
    joint: Joint
    hours_per_year: tuple[float, ...]
    trust: Trust
    areas: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _slopes(self, index: str, variant: int) -> dict[str, float]:
        """Return the derivatives of an index by the paired quantities; empty if it is not made of those."""
        mean = dict(zip(self.joint.quantities, self.joint.mean[variant].tolist(), strict=True))
        return FORMULAS[index].slopes(mean, self.hours_per_year[variant]) if index in FORMULAS else {}

    def is_paired(self, index: str) -> bool:
        """Return whether the error of an index's differences allows for the common random numbers."""
        return index == ASSET_COST or any(
            self._slopes(index, variant) for variant in range(len(self.estimates))
        )

    def difference(self, index: str, first: int, second: int) -> Estimate:
        """Return an index in the second variant less that in the first; not a number if either lacks it."""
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
    """Return a warning for each modelling assumption that differs in the variant `other` as a side effect."""
    ours, theirs = first.inputs.study, other.inputs.study
    relaxed = [
        [text for text in each.warnings if text.code == Code.RATINGS_RELAXED] for each in (first, other)
    ]
    is_set = (ours.grid.protection, ours.grid.implied_breakers) != (
        theirs.grid.protection,
        theirs.grid.implied_breakers,
    )
    spread = [re.sub(r"\(.*?\)", "", each.protection.choice) for each in (first, other)]
    taps = [
        {(a.element, a.index) for a in each.inputs.assets if a.equipment.regulates_voltage}
        for each in (first, other)
    ]
    changes = {
        "a tap changer is gone, and a component in its place does not regulate. Use the kind mechanical_oltc": bool(
            taps[0] - taps[1] and theirs.grid.flow == "ac"
        ),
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


def has_areas(variants: Sequence[Prepared]) -> bool:
    """Return whether these variants have several areas, and all have the same."""
    names = {area_names(variant.model.groupings) for variant in variants}
    return len(names) == 1 and len(names.pop()) > 1


def side_by_side(
    variants: Sequence[Prepared],
    execution: Execution,
    precise: slice = slice(None),
    quantities: tuple[str, ...] = _OF_STATES,
    *,
    settings: SimulationSettings | None = None,
    designs: Designs | None = None,
    aims_at_last: bool = True,
    area_baseline: Sequence[int] | None = None,
) -> SideBySide:
    """Run the variants on common random numbers, and return their indices.

    The run goes on until the `precise` variants, and the last less the first, are precise enough.

    Args:
        variants: The studies.
        execution: Where and how long they run.
        precise: Those whose own risk must reach `rel_error`.
        quantities: What sampling measures. It is much quicker with only those in `WITHOUT_NEIGHBOURS`.
        settings: By default the first variant's [simulation].
        designs: Those of earlier runs, which are used again and added to.
        aims_at_last: Whether the last variant's rare losses are searched for, as the first's are.
        area_baseline: To have the areas measured: for each variant, the one that its areas' EENS is compared with.
    """
    settings = settings or variants[0].inputs.study.simulation
    hours = tuple(variant.model.grid.time.year_h for variant in variants)
    baseline = np.array(area_baseline) if area_baseline is not None and has_areas(variants) else None
    if settings.method == "sequential":
        found, runs = _by_years(variants, hours, settings, execution)
    else:
        each, models = np.eye(len(variants)), [variant.model for variant in variants]
        paired = PairedSampler(settings, quantities, designs).run(
            models,
            each[precise],
            each[-1] - each[0],
            execution,
            aims_at_last=aims_at_last,
            area_baseline=baseline,
        )
        runs = paired.simulated
        indices = tuple(estimated_indices(*pair) for pair in zip(runs, models, strict=True))
        found = SideBySide(indices, paired.joint, hours, trust_in(paired.report, settings))
    if baseline is not None:
        found = replace(found, areas=_areas(variants, runs, baseline, settings.risk_level))
    costs = asset_cost_indices([asset_cost_columns(variant) for variant in variants])
    return replace(
        found, estimates=tuple(own | cost for own, cost in zip(found.estimates, costs, strict=True))
    )


def _areas(
    variants: Sequence[Prepared], runs: Sequence[Simulated], baseline: Ints, risk_level: float
) -> pd.DataFrame:
    """Return each variant's table of areas, with the change in EENS from its baseline's."""
    tables = [
        area_tables(run, own.model, risk_level)["areas"] for run, own in zip(runs, variants, strict=True)
    ]
    for number, (table, run, other) in enumerate(zip(tables, runs, baseline.tolist(), strict=True)):
        if EENS_CHANGE in run.estimator:
            spread = run.estimator.of(EENS_CHANGE, signed=True).std_error
        else:
            ours, theirs = (runs[n].estimator.sampled.records["area_years"]["eens"] for n in (number, other))
            spread = np.std(ours - theirs, axis=0, ddof=1) / len(ours) ** 0.5
        after, before = (tables[n][_EENS].to_numpy() for n in (number, other))
        # What no sample met is taken to change in proportion to the rest.
        unsampled = run.estimator.hidden_error(AREAS + "eens") * np.abs(after - before)
        error = np.hypot(spread, unsampled / np.maximum(np.maximum(after, before), 1e-300))
        tables[number] = table.assign(
            **estimate_columns({f"{_EENS}_change": normal_estimate(after - before, error)})
        )
        tables[number].insert(0, "variant", number)
    return pd.concat(tables, ignore_index=True)


def _by_years(
    variants: Sequence[Prepared], hours: tuple[float, ...], settings: SimulationSettings, execution: Execution
) -> tuple[SideBySide, Sequence[Simulated]]:
    """Simulate the variants' years on common random numbers, and return their comparison and each one's run."""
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
    joint = joint.with_common_error(np.sqrt(beyond) * (joint.mean > 0))
    return SideBySide(indices, joint, hours, trust_in(report, settings)), runs
