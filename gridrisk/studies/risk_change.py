"""Why the risk changed between two reports: their inputs are restored, and changed one cause at a time."""

import copy
import json
import math
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.elements import SWITCHED_TABLES
from gridrisk.core.errors import InputError, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.hashes import hash_net, hash_profiles
from gridrisk.files.history import Run
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.following import TABLE
from gridrisk.inputs.causes import Step, completed, steps_between, with_ids
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.matching import has_made_id, later_ids, matched_elements, renumbered
from gridrisk.inputs.net_edits import TABLES, Numbers
from gridrisk.inputs.stored_inputs import kept_keys, restored_inputs
from gridrisk.preparation.model import Prepared
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.joint import Joint
from gridrisk.studies.assessment import checked
from gridrisk.studies.side_by_side import side_by_side
from gridrisk.tables.causes import LABELS, NEW_VERSION, SAMPLING, UNEXPLAINED, Cause, Part, causes_table
from gridrisk.tables.changes import ID_NOW, PLACE_NOW, changed_settings, differing
from gridrisk.tables.wording import name_in_words

_EENS = "eens_mwh_per_year"
# The first trades false alarms against missed causes, the second detail against brevity. Chosen by judgement.
_BEYOND_CHANCE = 4  # standard errors
_MAX_NAMED = 5  # of a cause's assets; the table `changes` has all
_ROUNDING = 1e-11  # of the risk: a smaller part is left by arithmetic, and counts as none
# Settings whose whole effect is in the net, the assets and the series; and those that leave a run's EENS alone.
_IN_THE_DATA = {"as_of", "name", "network", "fleet", "reading", "records"}
_OF_OTHER_QUESTIONS = {"plan", "option", "stability"}


@dataclass(frozen=True)
class Split:
    """The table `risk_change`, and the earlier assets as they would be now by age alone.

    `aged` has, by their earlier ids, their `watched_figures`, and their ids and `place_cells` on the later net.
    """

    table: pd.DataFrame
    aged: pd.DataFrame | None = None
    warnings: tuple[Note, ...] = ()


def watched_figures(inputs: Inputs) -> pd.DataFrame:
    """Return, by asset id, the wear, failure rate, stuck probability and hours out a year that reports compare."""
    rows = {
        asset.id: {
            "wear": condition.wear,
            "failure_rate_per_year": condition.failure_rate_per_year,
            "stuck_probability": condition.stuck_probability,
            "outage_h_per_year": condition.outage_h_per_year + asset.equipment.planned_h_per_year,
        }
        for asset, condition in zip(inputs.assets, inputs.conditions, strict=True)
    }
    return pd.DataFrame(list(rows.values()), list(rows), dtype=float)


def place_cells(asset: Asset) -> dict[str, str]:
    """Return the cells by which a history records where an asset is: its "place", and any "members"."""
    members = {name: cell for name, cell in vars(asset.equipment).items() if name == "members"}
    return {"place": f"{asset.element}:{asset.index} {asset.side or ''}".strip()} | members


def split_change(
    before: Run | None,
    earlier_parts: Mapping[str, bytes],
    now: Run,
    parts: Mapping[str, bytes],
    execution: Execution,
) -> Split:
    """Return the change in EENS between two runs by cause, given their stored inputs."""
    if before is None:
        return Split(causes_table([]))
    if not earlier_parts:
        return _unsplit(
            before, now, f"The report of {before.as_of} is from before the history kept its inputs."
        )
    with tempfile.TemporaryDirectory() as scratch:
        try:
            old, new = (restored_inputs(each, Path(scratch)) for each in (earlier_parts, parts))
            numbers = matched_elements(old, new, kept_keys(earlier_parts, parts))
            return _split(before, now, old, new, numbers, execution)
        except InputError as error:
            return _unsplit(
                before, now, f"The report of {before.as_of} cannot be run again: {_first_problem(error)}"
            )


def _first_problem(error: InputError) -> str:
    return f"{error.problems[0].message}."


def _unsplit(before: Run, now: Run, why: str) -> Split:
    """Return a `Split` that leaves the whole change unexplained, with a warning and a list of what differs."""
    known = [
        *(f"the {key} data" for key in differing(before.hashes, now.hashes)),
        *(f"the setting {key}" for key in changed_settings(before, now)),
        *(f"the version of {key}" for key in differing(before.versions, now.versions)),
    ]
    detail = why + f" Besides the date, these differ: {some_of(known)}." * bool(known)
    rest = Part(Cause.REST.value, *_reported_change(before, now), UNEXPLAINED, detail)
    warning = Note(
        Code.CHANGE_UNEXPLAINED,
        f"{why} So the change has no causes, and that of an edited asset includes its ageing.",
    )
    return Split(causes_table([rest]), warnings=(warning,))


def _reported_change(before: Run, now: Run) -> tuple[float, float]:
    """Return the later report's EENS minus the earlier's, in MWh a year, and its error if they were independent."""
    old, new = (run.indices.loc[_EENS] for run in (before, now))
    change = float(new["value"] - old["value"])
    return change, math.hypot(old["std_error"], new["std_error"]) if change else 0.0


def _split(before: Run, now: Run, old: Inputs, new: Inputs, numbers: Numbers, execution: Execution) -> Split:
    """Return the split, from simulating the steps between the two inputs on common random numbers."""
    ids, settings = later_ids(old.assets, new.assets, numbers), new.study.simulation
    renamed = with_ids(old, ids)
    steps = steps_between(renamed, new, numbers)
    variants, reached, problems = _variants(renamed, steps, settings)
    joint, warnings = None, list[Note]()
    is_other_method = old.study.simulation.method != settings.method
    if len(variants) > 1 or is_other_method:
        execution = execution.started(settings.max_minutes)
        found = side_by_side(variants, execution, quantities=("eens", "cost"))
        joint = found.joint
        warnings += [note.after("In the split of the change by cause: ") for note in found.trust.warnings]
    each, (change, change_error) = np.eye(len(variants)), _reported_change(before, now)
    rounding = _ROUNDING * max(run.indices.loc[_EENS, "value"] for run in (before, now))
    parts, explained = [], np.zeros(len(variants))
    for step, start, end in zip(steps, reached, reached[1:], strict=False):
        if start is None or end is None:
            continue
        weights, offset, apart = each[end] - each[start], 0.0, 0.0
        explained += weights
        if step.cause == Cause.SETTINGS and is_other_method:
            # All variants ran by the new method, so the first differs from the earlier report by the method alone.
            earlier = before.indices.loc[_EENS]
            weights, offset, apart = weights + each[0], -earlier["value"], earlier["std_error"]
            explained += each[0]
        value, error = _weighed(joint, weights)
        detail = _detail(step, variants[start], variants[end], before, now, numbers)
        value = 0.0 if abs(value + offset) < rounding else value + offset
        parts.append(Part(step.cause.value, value, math.hypot(error, apart), LABELS[step.cause], detail))
    rest = change - math.fsum(part.eens_mwh_per_year for part in parts)
    rest = 0.0 if abs(rest) < rounding else rest
    error = math.hypot(change_error, _weighed(joint, explained)[1])
    unvalued = [
        LABELS[step.cause].lower() for step in steps if step.cause not in {part.cause for part in parts}
    ]
    label, detail = _nature_of_rest(before, now, rest, error, unvalued, problems)
    if label == UNEXPLAINED:
        warnings.append(Note(Code.CHANGE_UNEXPLAINED, f"A part of the change in risk has no cause. {detail}"))
    aged = None
    with suppress(InputError):  # the ageing is then among the problems
        aged = _aged_assets(old, watched_figures(completed(steps[0].inputs)), ids, numbers)
    return Split(
        causes_table([*parts, Part(Cause.REST.value, rest, error, label, detail)]), aged, tuple(warnings)
    )


def _aged_assets(
    old: Inputs, figures: pd.DataFrame, ids: Mapping[str, str], numbers: Numbers
) -> pd.DataFrame:
    """Return `Split.aged`. An id that the user gave stays, so another in its place is another asset."""
    moved = (renumbered(asset, numbers) for asset in old.assets)
    return (
        figures.reindex([ids[asset.id] for asset in old.assets])
        .set_axis([a.id for a in old.assets])
        .assign(
            **{
                ID_NOW: [
                    ids[asset.id] if asset.generic or has_made_id(asset) else asset.id for asset in old.assets
                ],
                PLACE_NOW: [json.dumps(place_cells(asset) if asset else {}) for asset in moved],
            }
        )
    )


def _variants(
    old: Inputs, steps: list[Step], settings: SimulationSettings
) -> tuple[list[Prepared], list[int | None], list[str]]:
    """Return the distinct prepared variants, the position of the one at each step, and why some cannot be run.

    The positions begin with that of `old`, and are None for a step that cannot be run.
    """
    variants: list[Prepared] = []
    reached: list[int | None] = []
    problems, last = [], None
    for inputs in (old, *(step.inputs for step in steps)):
        # Limits play no part in the risk, and may name what a mixture of two studies lacks.
        study = inputs.study.model_copy(
            update={"simulation": settings, "limits": type(inputs.study.limits)()}
        )
        try:
            inputs = completed(replace(inputs, study=study))
            if (marks := _fingerprint(inputs)) != last:
                variants.append(checked(inputs))
                last = marks
            reached.append(len(variants) - 1)
        except InputError as error:
            if not variants:
                raise
            problems.append(_first_problem(error))
            reached.append(None)
    return variants, reached, problems


def _fingerprint(inputs: Inputs) -> tuple[Any, ...]:
    """Return what is equal for two inputs only if they have the same risk, so that such a step costs no run."""
    assets = [
        (
            a.id,
            a.element,
            a.index,
            a.side,
            vars(a.equipment) | {"inspected": None},
            c.modes,
            c.stuck_probability,
        )
        for a, c in zip(inputs.assets, inputs.conditions, strict=True)
    ]
    settings = inputs.study.model_dump(exclude=_IN_THE_DATA | _OF_OTHER_QUESTIONS)
    net = copy.copy(inputs.net)
    net.pop(TABLE, None)
    return hash_net(net), inputs.profiles and hash_profiles(inputs.profiles), settings, assets


def _weighed(joint: Joint | None, weights: Any) -> tuple[float, float]:
    """Return a weighted sum of the variants' EENS, and its error."""
    if joint is None or not weights.any():
        return 0.0, 0.0
    found = joint.combined("eens", weights)
    return float(found.value[0]), float(found.std_error[0])


def _detail(step: Step, start: Prepared, end: Prepared, before: Run, now: Run, numbers: Numbers) -> str:
    """Return what a step changed, in words."""
    said = [some_of(step.ids, _MAX_NAMED)] if step.ids else []
    if step.cause == Cause.AGEING and start is not end:
        said.append(f"from {before.as_of} to {now.as_of}")
    elif step.cause == Cause.NETWORK and start is not end:
        said += _edited_tables(start.inputs.net, end.inputs.net, numbers)
    elif step.cause == Cause.LOAD and start is not end:
        grids = start.model.grid, end.model.grid
        peaks = " to ".join(f"{grid.total_demand_mw.max():,.4g}" for grid in grids)
        means = " to ".join(f"{grid.time.mean(grid.total_demand_mw):,.4g}" for grid in grids)
        said.append(f"peak {peaks} MW" + f", mean {means} MW" * (means != peaks))
    elif step.cause == Cause.READINGS and start is not end and end.inputs.study.records is not None:
        said.append("with what the outage log says by now")
    elif step.cause == Cause.SETTINGS:
        keys = [
            key for key in changed_settings(before, now) if not key.startswith(("[load]", "network", "fleet"))
        ]
        said += [some_of(keys)] * bool(keys)
    sheds = [any(note.code == Code.INTACT_NETWORK_SHEDS for note in each.warnings) for each in (start, end)]
    if sheds[0] != sheds[1]:
        said.append(f"{'before' if sheds[0] else 'after'} this step, load is shed with nothing failed")
    return "; ".join(said)


def _edited_tables(old: Any, new: Any, numbers: Numbers) -> list[str]:
    """Return a phrase for each table of elements that differs."""
    said, is_renumbered = [], any(was != now for (_, was), now in numbers.items())
    for name in (name for name in TABLES if name in old and name in new):
        was, now = (net[name].filter(regex="^(?!gridrisk|geo$)") for net in (old, new))
        was = _at_later_indices(was, name, numbers) if is_renumbered else was
        if len(was) != len(now):
            said.append(f"{name_in_words(name)} count {len(was):,} to {len(now):,}")
        elif len(now) and not was.sort_index().astype(object).equals(now.sort_index().astype(object)):
            said.append(f"{name_in_words(name)} data edited")
    return said + ["elements renumbered"] * is_renumbered


def _at_later_indices(rows: pd.DataFrame, name: str, numbers: Numbers) -> pd.DataFrame:
    """Return a table of elements with the later net's numbers for its rows, and for the elements that they name."""
    named = {c: [found[1]] * len(rows) for c in rows if (found := re.search(r"(?:^|_)(bus_dc|bus$)", str(c)))}
    named |= {"element": rows["et"].map(SWITCHED_TABLES).tolist()} if name == "switch" else {}
    cells = {
        str(c): [numbers.get(at, -1) for at in zip(tables, rows[c], strict=True)]
        for c, tables in named.items()
    }
    return rows.assign(**cells).set_axis([numbers.get((name, index), -1) for index in rows.index])


def _nature_of_rest(
    before: Run, now: Run, rest: float, error: float, unvalued: list[str], problems: list[str]
) -> tuple[str, str]:
    """Return the label and the explanation for the part of the change in EENS that no cause accounts for."""
    if unvalued:
        why = f"since a mixture of the two studies cannot be run: {problems[0]}"
        return UNEXPLAINED, f"These cannot be told apart: {', '.join(unvalued)}, {why}"
    is_chance = abs(rest) <= _BEYOND_CHANCE * error
    changed = differing(before.versions, now.versions)
    versions = some_of(f"{key} {before.versions.get(key)} to {now.versions.get(key)}" for key in changed)
    if "gridrisk" in changed or (changed and not is_chance):
        return NEW_VERSION, f"{versions}; with the sampling error of the two reports"
    if is_chance:
        return SAMPLING, "of the two reports, and of this split"
    return UNEXPLAINED, "Run again, the two reports' inputs differ by another amount, beyond sampling error."
