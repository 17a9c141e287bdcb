"""Two studies, or a study and a what-if, on common random numbers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.indices import INDICES
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.decisions.areas import areas_differ
from gridrisk.decisions.findings import FindingsByArea
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.fleet.reference_units import lacks_lengths
from gridrisk.inputs.gather import Inputs, gather
from gridrisk.preparation.changes import Change, NeverFail, Overhaul, Replace, changed
from gridrisk.preparation.model import Prepared, prepare
from gridrisk.simulation.engine.estimates import NO_ESTIMATE
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.side_by_side import SideBySide, changed_assumptions, side_by_side
from gridrisk.tables.wording import rounded_like, with_error

Ids = str | Iterable[str]
_CHANGES: dict[str, Callable[[list[str]], Change]] = {
    "replaced": Replace,
    "overhauled": Overhaul,
    "never failing": NeverFail,
}
_EENS = "eens_mwh_per_year"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(FindingsByArea):
    """The indices of two studies, and their differences.

    `table` is indexed by the names of the indices. It has `a`, `b` and `difference` (b less a), with errors.
    """

    table: pd.DataFrame

    def _tables(self) -> dict[str, pd.DataFrame]:
        return self._with_areas({"comparison": self.table.reset_index()})


@warning_filters_kept()
def compare(
    a: Any,
    b: Any = None,
    *,
    replace: Ids = (),
    overhaul: Ids = (),
    never_fail: Ids = (),
    changes: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int, float], None] | None = None,
    **settings: Any,
) -> Comparison:
    """Compare two studies, or a study and a what-if, on common random numbers. Assets are matched by their ids.

    Args:
        a: What `assess` takes.
        b: The same; by default `a` again.
        replace: Ids of assets that are new in `b`.
        overhaul: Ids of assets that are overhauled in `b`.
        never_fail: Ids of assets that neither fail nor stick in `b`.
        changes: Settings that differ in `b`, as in `{"fleet": "new.csv", "grid.switching_h": 0.5}`.
        jobs: As for `assess`, like all that follow.
        scheduler: The address of a Dask cluster.
        progress: Is told how the run goes.
        **settings: Override the settings of both.

    Returns:
        Every index for both, and the difference with its error.

    Raises:
        InputError: If an input is bad, or an id is unknown.

    Example:
        >>> gr.compare("hvdc_link", replace="valves").table
    """
    execution = Execution(jobs, scheduler, progress=progress)
    works = {
        "replaced": _listed(replace),
        "overhauled": _listed(overhaul),
        "never failing": _listed(never_fail),
    }
    changes = _nested({key: value for key, value in (changes or {}).items() if value is not None})
    if b is None and not changes and not any(works.values()):
        remedy = "Give a second study, assets to replace, overhaul or keep from failing, or changed settings"
        raise InputError(Problem("there is nothing to compare with", remedy))
    first = second = gather(a, **settings)
    if b is not None or changes:
        second = gather(a if b is None else b, first, **_merged(settings, changes))
        if (
            lacks_lengths(second.net) != lacks_lengths(first.net)
            or second.study.defaults != first.study.defaults
        ):
            first = gather(a, second, **settings)
    if first.study.simulation.method != second.study.simulation.method:
        raise InputError(Problem("the two studies differ in their method", "Set one method for both"))
    timed = execution.started(first.study.simulation.max_minutes)
    variants = prepare(first), _after(second, works)
    found = side_by_side(variants, timed, area_baseline=[0, 0])
    table = _table(found, (first.study.cost.currency, second.study.cost.currency))
    warnings = _notes_of_both(*(variant.warnings for variant in variants)) + found.trust.warnings
    warnings += _mismatches(*variants, table) + tuple(changed_assumptions(variants[0], variants[1], "B"))
    money = [key for key in table.index if INDICES[key].is_money]
    if first.study.cost.currency != second.study.cost.currency and money:
        table.loc[money, [column for column in table if column.startswith("difference")]] = np.nan
        warnings += (
            Note(
                Code.STUDIES_DIFFER,
                "The studies have different currencies, so their costs are not subtracted.",
            ),
        )
    what_if = [f"{some_of(ids)} {how}" for how, ids in works.items() if ids]
    what_if += [_described(key, value) for key, value in changes.items()]
    label = "; ".join(([] if b is None else [second.name]) + what_if)
    return Comparison(
        first.name,
        _summary(table, label),
        {"a": first.name, "b": label, **found.trust.diagnostics},
        warnings,
        _assumptions(second, works, table)
        + found.trust.assumptions
        + areas_differ(variants)
        + _all_weather_years(variants)
        + _notes_of_both(*(variant.assumptions for variant in variants)),
        table,
        areas=found.areas.replace({"variant": {0: "a", 1: "b"}}),
        _today=variants[0],
        _execution=execution,
    )


def _listed(ids: Ids) -> list[str]:
    """Return one id or several as a list of strings, in their order and without repeats."""
    return list(
        dict.fromkeys(map(str, ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]))
    )


def _nested(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the changes with each key such as "grid.switching_h" inside its section."""
    nested: dict[str, Any] = {}
    for key, value in changes.items():
        first, *inner = ["profile"] if key == "load.profile" else str(key).split(".")
        for name in reversed(inner):
            value = {name: value}
        nested = _merged(nested, {first: value})
    return nested


def _merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings merged with the changes, which come last so that they win however a key is spelt."""
    return {key: value for key, value in settings.items() if key not in changes} | {
        key: _merged(settings[key], value)
        if isinstance(value, Mapping) and isinstance(settings.get(key), Mapping) and key != "fleet"
        else value
        for key, value in changes.items()
    }


def _described(key: str, value: Any) -> str:
    """Return one changed setting in words."""
    if isinstance(value, Mapping):
        return "; ".join(_described(name, inner) for name, inner in value.items())
    if key in ("fleet", "profile", "network") or not np.isscalar(value):
        return f"another {key}"
    return f"{key} = {value!s}"


def _after(inputs: Inputs, works: Mapping[str, list[str]]) -> Prepared:
    """Return the prepared study with the named assets replaced, overhauled or kept from failing."""
    position = {asset.id: n for n, asset in enumerate(inputs.assets)}
    named = [name for ids in works.values() for name in ids]
    problems = [
        Problem(f"there is no asset {name!r}", suggest(name, position))
        for name in named
        if name not in position
    ]
    if twice := sorted({name for name in named if named.count(name) > 1}):
        problems.append(Problem(f"{some_of(twice)} cannot be treated in two ways at once", "Choose one"))
    if problems:
        raise InputError(problems)
    return changed(prepare(inputs), [_CHANGES[how](ids) for how, ids in works.items() if ids])


def _table(found: SideBySide, currencies: tuple[str, str]) -> pd.DataFrame:
    """Return a row for each index, with both values and their difference."""
    rows = {}
    for key in found.estimates[0] | found.estimates[1]:
        a, b = (estimates.get(key, NO_ESTIMATE) for estimates in found.estimates)
        difference = found.difference(key, 0, 1)
        rows[key] = (
            a.columns("a")
            | b.columns("b")
            | difference.columns("difference")
            | {
                "difference_ci95_low": difference.low[0],
                "difference_ci95_high": difference.high[0],
                "paired": found.is_paired(key),
                "unit": INDICES[key].unit_in(currencies[key not in found.estimates[0]]),
            }
        )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def _notes_of_both(first: tuple[Note, ...], second: tuple[Note, ...]) -> tuple[Note, ...]:
    """Return the notes of both studies. One that only A or only B has says so."""
    return (
        *(text if text in second else text.after("In A: ") for text in first),
        *(text.after("In B: ") for text in second if text not in first),
    )


def _mismatches(first: Prepared, second: Prepared, table: pd.DataFrame) -> tuple[Note, ...]:
    """Return warnings on whatever makes the two studies hard to compare."""
    ours, theirs = ({asset.id for asset in variant.inputs.assets} for variant in (first, second))
    warnings = []
    if 2 * len(ours & theirs) < min(len(ours), len(theirs)):
        warnings.append(
            Note(
                Code.STUDIES_DIFFER,
                f"Only {len(ours & theirs)} of {len(ours)} assets have the same id in both studies, so the samples "
                "are hardly paired. The difference is unbiased, but less precise than it could be.",
            )
        )
    hours = [variant.model.grid.time.year_h for variant in (first, second)]
    if hours[0] != hours[1]:
        warnings.append(
            Note(
                Code.STUDIES_DIFFER,
                f"A's year has {hours[0]:g} h and B's has {hours[1]:g} h, which is part of the difference.",
            )
        )
    if any(variant.inputs.study.stability.cost_per_event is not None for variant in (first, second)):
        warnings.append(
            Note(
                Code.RISK_LEFT_OUT,
                "The comparison is of lost load alone: its costs leave out losses of synchronism.",
            )
        )
    if table.at[_EENS, "difference"] == 0:
        warnings.append(
            Note(
                Code.STUDIES_DIFFER,
                "EENS was the same in every state that was met. Rarer states may still differ.",
            )
        )
    return tuple(warnings)


def _assumptions(inputs: Inputs, works: Mapping[str, list[str]], table: pd.DataFrame) -> tuple[Note, ...]:
    """Return notes on how replacements, overhauls and unpaired indices are treated, where they occur."""
    notes = {
        Note(Code.METHOD, "A replaced asset is judged in the middle of its first year."): works["replaced"],
        Note(
            Code.METHOD,
            f"An overhaul gives back {100 * inputs.study.plan.overhaul_restores:g} % of the spent life.",
        ): works["overhauled"],
        Note(
            Code.METHOD,
            "Indices that are not paired have the error of two independent runs, which is larger than need be.",
        ): (table["difference"].notna() & ~table["paired"]).any(),
    }
    return tuple(note for note, applies in notes.items() if applies)


def _all_weather_years(variants: Iterable[Prepared]) -> tuple[Note, ...]:
    """Return a note that the differences pool all weather years, if there are several."""
    text = "Differences are for all weather years together. For each year, run each study."
    return (Note(Code.METHOD, text),) * any(len(each.model.grid.time.names) > 1 for each in variants)


def _summary(table: pd.DataFrame, label: str) -> str:
    """Return the words that say how EENS differs between the two sides, and how sure that is."""
    row = table.loc[_EENS]
    value, error = row["difference"], row["difference_std_error"]
    before, after = (
        rounded_like(row[side], row[side], max(row[f"{side}_std_error"], row[side] / 100)) for side in "ab"
    )
    low, high = (rounded_like(row[f"difference_ci95_{end}"], value, error) for end in ("low", "high"))
    if abs(value) <= Z_95 * error:
        return (
            f"In B ({label}), EENS is {after} MWh a year against {before} in A. The difference is within "
            f"sampling error: between {low} and {high} with 95 % confidence."
        )
    share = f" ({100 * abs(value) / row['a']:.3g} %)" if abs(value) <= 9 * row["a"] else ""
    return (
        f"In B ({label}), EENS is {'lower' if value < 0 else 'higher'} by {with_error(abs(value), error)} MWh "
        f"a year{share}: {after} against {before} in A."
    )
