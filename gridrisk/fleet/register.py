"""Reading a fleet table into assets, with the problems of all its rows."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import isclose
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Equipment
from gridrisk.equipment.component import Component
from gridrisk.equipment.kinds import known_kinds
from gridrisk.files.encoding import with_code_page
from gridrisk.files.formats.inventory import words
from gridrisk.files.formats.net_columns import tables_with_own_column
from gridrisk.files.table import UNNAMED, Table, TableSource, in_row_order, read_table, reading_as
from gridrisk.files.table_header import key_of
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.columns import MEASUREMENTS, REQUIRED_COLUMNS, file_fields, fleet_columns
from gridrisk.fleet.families import FAMILIES, FamilyLocator
from gridrisk.fleet.places import ELEMENTS, UNITS, Locator, check_seat, clashes, members_of, wrong
from gridrisk.fleet.service_life import with_dates
from gridrisk.settings.reading import ReadingSettings

OWN_PREFIX = "gridrisk_"  # of the columns that gridrisk adds to a fleet stored on a net
KEPT = ("name", "cim_id", "pole", "cost", "overhaul_cost")
_BLANK = Component(failure_rate_per_year=0, repair_h=1)  # stands in until the default rate is known
# Columns that describe an asset, and that no model could use.
DESCRIPTIVE = words(
    "note notes comment comments remark remarks description source origin reference manufacturer make model serial "
    "serialno serialnumber assetnumber owner location site substation bay feeder region latitude longitude voltagekv"
)
_LOG = "interruption_log"
# Caps on the problems that are listed, and on the devices kept for like rows to share. Both trade memory against a
# fuller list or a quicker read. Chosen by judgement.
_MAX_PROBLEMS = 10_000
_MAX_SHARED_DEVICES = 10_000


@dataclass
class Register:
    """The contents of a fleet table: the assets of its good rows, and what is wrong with the others."""

    assets: list[Asset] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    files: dict[Path, None] = field(default_factory=dict)  # those that its rows name, in order

    def __add__(self, other: "Register") -> "Register":
        return Register(
            self.assets + other.assets,
            self.warnings + other.warnings,
            self.problems + other.problems,
            self.files | other.files,
        )


def read_fleet(
    source: TableSource, reading: ReadingSettings | None = None, net: Any = None
) -> tuple[list[Asset], list[Note]]:
    """Return the assets of a fleet table, a row each, and warnings. Without `net`, rows need not name an element."""
    register = read_register(source, reading, net)
    if problems := register.problems + clashes(register.assets):
        raise InputError(in_row_order(problems))
    return register.assets, register.warnings


def read_register(
    source: TableSource,
    reading: ReadingSettings | None,
    net: Any,
    *,
    blanks: bool = False,
    label: str = "the fleet DataFrame",
) -> Register:
    """Return the register of a fleet table.

    It never raises for bad input, and leaves clashes between rows to the caller.

    With `blanks`, a row that gives no figure becomes a `generic` asset that awaits its default rate.
    """
    reading = reading or ReadingSettings()
    kinds = known_kinds()
    known = {key_of(column.name) for column in fleet_columns(kinds.values())}
    try:
        table = read_table(
            source,
            [
                replace(column, required=column.name != "kind" or not reading.kind)
                for column in REQUIRED_COLUMNS
            ],
            reading,
            label=label,
            partial=True,
            also_known=lambda name: key_of(name) in known,
        )
        folder = Path(source).parent if isinstance(source, str | os.PathLike) else Path()
        with reading_as(reading):
            register = _RowReader(table, kinds, reading, net, folder, blanks).read()
        register.problems = with_code_page(register.problems, table.warnings)
        return register
    except InputError as error:
        return Register(problems=list(error.problems))


class _RowReader:
    """The reader of one fleet table, which turns its rows into assets and gathers their problems."""

    def __init__(
        self,
        table: Table,
        kinds: Mapping[str, type[Equipment]],
        reading: ReadingSettings,
        net: Any,
        folder: Path,
        blanks: bool,
    ) -> None:
        self._table, self._kinds, self._folder, self._blanks = table, kinds, folder, blanks
        self._locator = None if net is None else Locator(net)
        self._net, self._other_lengths = net, list[Any]()
        self._families = FamilyLocator(net)
        self._for_all = {
            name: word for name, word in (("kind", reading.kind), ("element", reading.element)) if word
        }
        self._vocabulary = {
            "kind": _vocabulary(list(kinds), reading.kinds, "kinds"),
            "element": _vocabulary([*ELEMENTS, *FAMILIES], reading.elements, "elements"),
        }
        self._fields = {name: frozenset(kind.model_fields) for name, kind in kinds.items()}
        # Only the kinds that are present claim columns: "insulation" means nothing to a register of cables.
        present = {self._vocabulary["kind"].get(key_of(word or reading.kind)) for word in set(table["kind"])}
        table.claim(fleet_columns(kind for name, kind in kinds.items() if name in present))
        self._others = {
            name: cells for name, cells in table.others.items() if not name.startswith(OWN_PREFIX)
        }
        self._shared_logs = _shared_logs(table)
        self._measured: set[str] = set()  # the further inputs that some row's kind takes
        self._files: dict[Path, None] = {}
        self._devices: dict[str, Equipment] = {}
        self._unused: dict[tuple[str, str], list[Any]] = defaultdict(list)

    def read(self) -> Register:
        """Return the table's assets, with all problems and warnings."""
        table = self._table
        if (
            self._locator
            and "element" not in table
            and "members" not in table
            and "element" not in self._for_all
        ):
            remedy = "Add it, map yours to it under [reading.columns], or set `element` under [reading]"
            table.problems.append(
                Problem("the column is missing", remedy, table.file, table.header_row, "element")
            )
            self._locator = None
        register = Register(warnings=table.warnings, problems=table.problems, files=self._files)
        reported = {(problem.row, problem.column) for problem in table.problems}
        for position, record in enumerate(table.records()):
            found: list[Problem] = []
            if asset := self._asset(position, self._for_all | record, found):
                register.assets.append(asset)
            for problem in found:
                message = str(problem) if problem.file else problem.message  # of a file that the row names
                placed = table.problem(
                    position,
                    None if problem.file else problem.column,
                    message,
                    "" if problem.file else problem.remedy,
                )
                # A cell that could not be read is left out, and the kind may then miss it under another name.
                follows = position in table.bad_positions and "rate is missing" in message
                if (placed.row, placed.column) not in reported and not follows:
                    register.problems.append(placed)
            if len(register.problems) > _MAX_PROBLEMS:
                register.problems.insert(
                    0, table.problem(position, None, "reading stopped here: too many problems")
                )
                break
        register.problems = in_row_order(register.problems)
        register.warnings += self._warnings()
        return register

    def _warnings(self) -> list[Note]:
        """Return the warnings on columns that have no effect, no name, or an unknown one."""
        table = self._table
        known = {key_of(column.name) for column in fleet_columns(self._kinds.values())}
        warnings = [
            Note(
                Code.COLUMN_UNUSED,
                f"{table.file}: no kind in the table uses the column {name!r}, so it has no effect.",
            )
            for name, cells in self._others.items()
            if key_of(name) in known and not table.is_mapped(name) and any(cell is not None for cell in cells)
        ]
        warnings += [
            Note(
                Code.COLUMN_UNUSED,
                f"{table.file}: a {kind} does not use {column!r} there, so it has no effect in row {some_of(rows)}.",
            )
            for (kind, column), rows in self._unused.items()
        ]
        warnings += [
            Note(
                Code.COLUMN_UNUSED,
                f"{table.file}: column {int(name.removeprefix(UNNAMED)) + 1} has values but no header, and is not "
                "used.",
            )
            for name in self._others
            if name.startswith(UNNAMED) and name.removeprefix(UNNAMED).isdecimal()
        ]
        return warnings + self._unknown_columns(known)

    def _unknown_columns(self, known: set[str]) -> list[Note]:
        """Return warnings for the columns that hold data and play no part, unless the user has said so."""
        table, texts = self._table, []
        unknown = [
            name
            for name, cells in self._others.items()
            if key_of(name) not in known | DESCRIPTIVE | self._measured | {"lengthkm"}
            if not (name.startswith(UNNAMED) or table.is_mapped(name) or all(cell is None for cell in cells))
            if not any(repr(name) in warning for warning in table.warnings)
        ]
        for name in unknown[:]:
            if tables := tables_with_own_column(name):
                unknown.remove(name)
                texts.append(
                    f"the column {name!r} has no effect here. It is read from net.{tables[0]}: set it there."
                )
        if unknown:
            texts.append(
                f"the columns {some_of(map(repr, unknown), most=20)} are not known, and have no effect. Under "
                "[reading.columns], map each to one of ours, or to itself if it is your own."
            )
        if self._other_lengths:
            rows = some_of(self._other_lengths)
            texts.append(
                f"length_km is not the network's in row {rows}. The network's counts: correct it there."
            )
        return [Note(Code.COLUMN_UNUSED, f"{table.file}: {text}") for text in texts]

    def _check_length(self, position: int, index: int, extra: dict[str, Any]) -> None:
        """Note a row whose length differs from its line's by more than 2 %."""
        for name in (
            name for name in extra if key_of(name) == "lengthkm" and not self._table.is_mapped(name)
        ):
            with suppress(InputError):
                given = self._table.number_or_word(name, extra[name])
                if isinstance(given, float) and not isclose(
                    given, self._net.line.length_km[index], rel_tol=0.02
                ):
                    self._other_lengths.append(self._table.rows[position])

    def _asset(self, position: int, record: dict[str, Any], found: list[Problem]) -> Asset | None:
        """Return a row's asset, or None, and add its problems to `found`.

        A row with a bad figure still gives an asset, so that a repeated id is found in the same pass.
        """
        table, row = self._table, self._table.rows[position]
        extra = {name: cell for name, cells in self._others.items() if (cell := cells[position]) is not None}
        extra |= {name: record[name] for name in KEPT if name in record}
        found += [
            Problem(f"{extra[name]:g} is negative", "Give a cost of zero or more", column=name)
            for name in ("cost", "overhaul_cost")
            if extra.get(name, 0) < 0
        ]
        kind: type[Equipment] = Component
        equipment: Equipment = _BLANK
        try:
            if "kind" in record:
                kind = self._kinds[self._word("kind", record["kind"])]
                equipment = self._equipment(kind, position, record, extra)
        except InputError as error:
            found += error.problems
        is_blank = equipment is _BLANK and not found
        if is_blank:
            equipment = with_dates(_BLANK, record.get("commissioned"), record.get("retired"))
        is_sound = not found and position not in table.bad_positions
        element, index = None, None
        try:
            element, index = self._place(Component if is_blank else kind, equipment, record, extra)
        except InputError as error:
            incomplete = hasattr(kind, "places") and equipment is _BLANK and "element" not in record
            found += () if incomplete else error.problems
        if element == "line" and index is not None and self._locator and extra:
            self._check_length(position, index, extra)
        if element not in (None, *UNITS) and getattr(equipment, "repair_is_assumed", False):
            remedy = "Fill it in: only a generating unit can do with a forced outage rate alone"
            found.append(Problem("the value is missing", remedy, column="repair_h"))
        side = record.get("side")
        if side and not (kind.is_breaker and element != "switch"):
            self._unused[kind.kind, "side"].append(row)
            side = None
        if "id" not in record or (kind.is_breaker and not is_sound):
            return None
        return Asset(
            record["id"],
            equipment if is_sound else _BLANK,
            element,
            index,
            side,
            extra,
            is_blank,
            table.file,
            row,
        )

    def _word(self, column: str, word: str) -> str:
        """Return the kind or the element that a cell's word stands for."""
        known = self._vocabulary[column]
        if word not in known:
            if key_of(word) not in known:
                hint = suggest(word, dict.fromkeys(known.values())).rstrip(".")
                remedy = f"{hint}{'' if hint.endswith('?') else '.'} [reading.{column}s] can map your words to these"
                raise wrong(column, f"the {column} {word!r} is not known", remedy)
            known[word] = known[key_of(word)]
        return known[word]

    def _equipment(
        self, kind: type[Equipment], position: int, record: dict[str, Any], extra: dict[str, Any]
    ) -> Equipment:
        """Return the device of a row. Rows with the same cells share one, and unused cells go into `extra`."""
        own = self._fields[kind.kind]
        fields = {name: value for name, value in record.items() if name in own}
        for name in record.keys() - own - {"id", "kind", "element", "index", "side", *KEPT}:
            self._unused[kind.kind, name].append(self._table.rows[position])
            extra[name] = record[name]
        may_be_blank = kind is Component or (kind.kind == "breaker" and "side" not in record)
        if self._blanks and may_be_blank and fields.keys() <= {"commissioned", "retired", "units"}:
            return _BLANK
        if fields.get(_LOG) in self._shared_logs:  # so that no breaker is charged with all the others' faults
            fields.setdefault("log_id", record.get("id"))
        for name in file_fields(kind):
            if isinstance(fields.get(name), str):
                fields[name] = self._file(name, fields[name])
        if MEASUREMENTS in own and hasattr(kind, "extra_inputs"):
            wanted = {key_of(name): name for name in kind.extra_inputs(fields)}
            given = [column for column in extra if wanted and key_of(column) in wanted]
            self._measured.update(wanted)
            if given:
                fields[MEASUREMENTS] = {
                    wanted[key_of(column)]: self._table.number_or_word(column, extra.pop(column))
                    for column in given
                }
        signature = f"{kind.kind}{fields}"
        if signature not in self._devices:
            if len(self._devices) > _MAX_SHARED_DEVICES:
                self._devices.clear()
            self._devices[signature] = kind(**fields)
        return self._devices[signature]

    def _file(self, column: str, name: str) -> Path:
        """Return the absolute path of a file that a cell names, note it as an input, and refuse a missing one."""
        path = self._folder / name.replace("\\", "/")
        if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises for a name that is too long
            raise wrong(
                column, f"the file {path} does not exist", "Give its path from the fleet table's folder"
            )
        self._files[path] = None
        return path.absolute()

    def _place(
        self, kind: type[Equipment], equipment: Equipment, record: dict[str, Any], extra: dict[str, Any]
    ) -> tuple[str | None, int | None]:
        """Return the table and index of the element that a row sits on."""
        members = members_of(equipment)
        if self._locator:
            for table, index in members:
                self._locator.check(table, index, "members")
        if (
            members
            and "index" not in record
            and not ("element" in record and record.keys() & {"name", "cim_id"})
        ):
            return members[0]
        if "element" not in record:
            if self._locator:
                raise wrong(
                    "element", "the element is empty", "Name a pandapower table, such as line or trafo"
                )
            return None, None
        element = self._word("element", record["element"])
        if not self._locator:
            return element, record.get("index")
        if element in FAMILIES:
            element, index = self._families.find(element, record, extra)
            check_seat(kind, element, record.get("side"))
            return element, index
        check_seat(kind, element, record.get("side"))
        return element, self._locator.find(
            element, record.get("index"), record.get("name"), record.get("cim_id")
        )


def _shared_logs(table: Table) -> set[str]:
    """Return the interruption logs that more than one breaker names."""
    pairs = set(zip(table[_LOG], table["id"], strict=True)) if _LOG in table else set()
    return {log for log, breakers in Counter(log for log, _ in pairs).items() if log and breakers > 1}


def _vocabulary(ours: list[str], theirs: Mapping[str, str], setting: str) -> dict[str, str]:
    """Return our word for each accepted spelling, those that the user maps included."""
    known = {key_of(word): word for word in ours}
    unknown = [word for word in theirs.values() if key_of(word) not in known]
    if unknown:
        raise InputError(
            Problem(f"[reading.{setting}] maps to {word!r}, which is not known", suggest(word, ours))
            for word in unknown
        )
    return known | {key_of(word): known[key_of(meant)] for word, meant in theirs.items()}
