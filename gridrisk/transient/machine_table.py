"""The machine table: inertia, reactance and damping of synchronous machines."""

from dataclasses import dataclass
from typing import Any

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.table import Column, Table, TableSource, in_row_order, read_table
from gridrisk.settings.reading import ReadingSettings

MACHINE_ELEMENTS = ("gen", "ext_grid", "sgen")
_POSITIVE = {"sn_mva": "rating", "h_s": "inertia constant", "xd_transient_pu": "transient reactance"}
FIGURES = (*_POSITIVE, "damping_pu")
_COLUMNS = (
    Column("element", "word", required=True, words=MACHINE_ELEMENTS),
    Column("index", "integer", required=True),
    *(Column(name) for name in FIGURES),
)
_USUAL_SYSTEM_BASE_MVA = 100
# Values above these are probably on the wrong base. Lower limits would also flag real machines. Chosen by judgement.
_MAX_H_S = 15
_MAX_REACTANCE_PU = 2


@dataclass(frozen=True)
class MachineTable:
    """The machine table as it was read. `rows` maps (element, index) to the values that are filled in, by column."""

    rows: dict[tuple[str, int], dict[str, float]]
    warnings: tuple[Note, ...] = ()


def read_machines(source: TableSource, net: Any, reading: ReadingSettings) -> MachineTable:
    """Return the machine table, checked against the net, or raise with all that is wrong in it."""
    table = read_table(source, _COLUMNS, reading, label="the machine table", partial=True)
    rows: dict[tuple[str, int], dict[str, float]] = {}
    for position, record in enumerate(table.records()):
        table.problems += _bad_figures(table, position, record)
        if "element" not in record or "index" not in record:
            continue
        element, index = key = record["element"], record["index"]
        if index not in net[element].index:
            known = some_of(net[element].index) or "none"
            found, remedy = f"net.{element} has no row {index}", f"Its rows are: {known}"
            table.problems.append(table.problem(position, "index", found, remedy))
        elif key in rows:
            table.problems.append(
                table.problem(position, "index", f"{element} {index} is there twice", "Keep one row")
            )
        rows[key] = {name: record[name] for name in FIGURES if name in record}
    if table.problems:
        raise InputError(in_row_order(table.problems))
    if table.others:
        table.warnings.append(
            Note(Code.COLUMN_UNUSED, f"{table.file}: columns not used: {some_of(table.others)}.")
        )
    return MachineTable(rows, (*table.warnings, *_doubts(rows, net)))


def _bad_figures(table: Table, position: int, record: dict[str, Any]) -> list[Problem]:
    """Return a problem for a row's rating, inertia or reactance if it is not positive, and for negative damping."""
    problems = [
        table.problem(
            position,
            name,
            f"the {meaning} is {record[name]:g}, and must be positive",
            "Correct it, or leave it empty for the catalogue's value",
        )
        for name, meaning in _POSITIVE.items()
        if record.get(name, 1) <= 0
    ]
    if record.get("damping_pu", 0) < 0:
        problems.append(table.problem(position, "damping_pu", "the damping is negative", "Give 0 or more"))
    return problems


def _doubts(rows: dict[tuple[str, int], dict[str, float]], net: Any) -> list[Note]:
    """Return warnings for inertia constants and reactances that seem to be on the wrong base."""
    system_bases = (_USUAL_SYSTEM_BASE_MVA, net.sn_mva)
    heavy = [
        f"{element}:{index}"
        for (element, index), row in rows.items()
        if row.get("h_s", 0) > _MAX_H_S and row.get("sn_mva") not in system_bases
    ]
    weak = [f"{e}:{i}" for (e, i), row in rows.items() if row.get("xd_transient_pu", 0) > _MAX_REACTANCE_PU]
    doubts = (
        (heavy, f"h_s is above {_MAX_H_S} s. If it is on a system base, give that base as sn_mva."),
        (weak, f"xd_transient_pu is above {_MAX_REACTANCE_PU}. It is per unit on sn_mva, not per cent."),
    )
    return [Note(Code.MACHINE_DATA, f"{some_of(names)}: {text}") for names, text in doubts if names]
