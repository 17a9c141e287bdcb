"""The history of a periodic report: a SQLite file with one run for each date."""

import hashlib
import json
import logging
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem

SCHEMA_VERSION = 3
_APPLICATION_ID = int.from_bytes(b"grsk")
# The wait for a lock, in all and for each try: patience against hanging. Both were chosen by judgement.
_WAIT_S = 600
_TRY_S = 0.1  # SQLite waits without hearing Ctrl-C
_EENS = "eens_mwh_per_year"
_INDEX_NUMBERS = ("value", "std_error", "ci95_low", "ci95_high")
_ASSET_TEXTS = ("id", "kind", "reason")
_ASSET_NUMBERS = (
    *("wear", "failure_rate_per_year", "stuck_probability"),
    *("eens_mwh_per_year", "eens_mwh_per_year_std_error"),
)
_OF_A_RUN = "as_of TEXT NOT NULL REFERENCES runs ON DELETE CASCADE"
_SCHEMA = (
    "CREATE TABLE runs (as_of TEXT PRIMARY KEY, name TEXT NOT NULL, recorded_at TEXT NOT NULL,"
    " settings TEXT NOT NULL, hashes TEXT NOT NULL, versions TEXT NOT NULL)",
    f"CREATE TABLE indices ({_OF_A_RUN}, name TEXT NOT NULL, {' REAL, '.join(_INDEX_NUMBERS)} REAL,"
    " PRIMARY KEY (as_of, name))",
    f"CREATE TABLE assets ({_OF_A_RUN}, {' TEXT, '.join(_ASSET_TEXTS)} TEXT, {' REAL, '.join(_ASSET_NUMBERS)} REAL,"
    " PRIMARY KEY (as_of, id))",
    f"PRAGMA application_id = {_APPLICATION_ID}",
)
_TO_VERSION_2 = (
    "ALTER TABLE assets ADD COLUMN data TEXT",
    "ALTER TABLE assets ADD COLUMN outage_h_per_year REAL",
    f"CREATE TABLE areas ({_OF_A_RUN}, area TEXT NOT NULL, name TEXT NOT NULL, value REAL, std_error REAL,"
    " PRIMARY KEY (as_of, area, name))",
)
_TO_VERSION_3 = (
    "CREATE TABLE contents (sha256 TEXT PRIMARY KEY, zlib BLOB NOT NULL)",
    f"CREATE TABLE inputs ({_OF_A_RUN}, part TEXT NOT NULL, sha256 TEXT NOT NULL REFERENCES contents,"
    " PRIMARY KEY (as_of, part))",
)
_MIGRATIONS = {2: _TO_VERSION_2, 3: _TO_VERSION_3}
_ALL_TEXTS, _ALL_NUMBERS = (*_ASSET_TEXTS, "data"), (*_ASSET_NUMBERS, "outage_h_per_year")
_AREA_COLUMNS = ("area", "name", "value", "std_error")


@dataclass(frozen=True)
class Run:
    """The indices, assets and settings of one periodic report, under its ISO date `as_of`.

    `indices` is indexed by name. An asset's `data` is JSON; runs of version 1 lack it.
    """

    as_of: str
    name: str
    settings: Mapping[str, Any]
    hashes: Mapping[str, str]
    versions: Mapping[str, str]
    indices: pd.DataFrame
    assets: pd.DataFrame
    areas: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each area and index


class History:
    """The runs of an open history file."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def dates(self) -> list[str]:
        """Return the ISO dates of the runs, oldest first."""
        return [as_of for (as_of,) in self._database.execute("SELECT as_of FROM runs ORDER BY as_of")]

    def before(self, as_of: str) -> Run | None:
        """Return the last run before that date, if there is one."""
        run = next((self.run(day) for day in reversed(self.dates()) if day < as_of), None)
        if run is not None and _EENS not in run.indices.index:
            raise sqlite3.DatabaseError(f"the run of {run.as_of} has lost its indices")
        return run

    def commit(self) -> None:
        """Commit all that has been entered."""
        self._database.commit()

    def inputs(self, as_of: str) -> dict[str, bytes]:
        """Return a run's stored inputs as bytes, by the name of each part; none for a run from before version 3."""
        joined = "inputs LEFT JOIN contents USING (sha256)"
        query = f"SELECT part, sha256, zlib FROM {joined} WHERE as_of = ? ORDER BY inputs.rowid"
        parts = {}
        for part, digest, packed in self._database.execute(query, (as_of,)):
            with suppress(zlib.error, TypeError):
                parts[part] = zlib.decompress(packed)
            if part not in parts or hashlib.sha256(parts[part]).hexdigest() != digest:
                raise sqlite3.DatabaseError(f"the stored input {part!r} of {as_of} does not match its hash")
        return parts

    def put_inputs(self, as_of: str, parts: Mapping[str, bytes]) -> None:
        """Enter a run's inputs. A part that the history holds already takes no more room."""
        self._database.execute("DELETE FROM inputs WHERE as_of = ?", (as_of,))
        known = {digest for (digest,) in self._database.execute("SELECT sha256 FROM contents")}
        for part, content in parts.items():
            if (digest := hashlib.sha256(content).hexdigest()) not in known:
                self._database.execute("INSERT INTO contents VALUES (?, ?)", (digest, zlib.compress(content)))
                known.add(digest)
            self._database.execute("INSERT INTO inputs VALUES (?, ?, ?)", (as_of, part, digest))
        self._database.execute("DELETE FROM contents WHERE sha256 NOT IN (SELECT sha256 FROM inputs)")

    def put(self, run: Run) -> None:
        """Enter a run, in the place of any for the same date."""
        for table in ("areas", "assets", "indices", "runs"):
            self._database.execute(f"DELETE FROM {table} WHERE as_of = ?", (run.as_of,))
        now = datetime.now(UTC).isoformat(timespec="seconds")
        described = (json.dumps(part) for part in (run.settings, run.hashes, run.versions))
        self._database.execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?)", (run.as_of, storable(run.name), now, *described)
        )
        for table, frame in (
            ("indices", run.indices[list(_INDEX_NUMBERS)].rename_axis("name").reset_index()),
            ("assets", run.assets.reindex(columns=[*_ALL_TEXTS, *_ALL_NUMBERS])),
            ("areas", run.areas.reindex(columns=_AREA_COLUMNS)),
        ):
            rows = ((run.as_of, *map(storable, row)) for row in frame.itertuples(index=False))
            places = f"(as_of, {', '.join(frame.columns)}) VALUES (?{', ?' * frame.shape[1]})"
            self._database.executemany(f"INSERT INTO {table} {places}", rows)

    def run(self, as_of: str) -> Run:
        """Return the run of this ISO date, which must be in the history."""
        query = "SELECT name, settings, hashes, versions FROM runs WHERE as_of = ?"
        name, *described = self._database.execute(query, (as_of,)).fetchone()
        try:
            settings, hashes, versions = map(json.loads, described)
        except (TypeError, ValueError):
            raise sqlite3.DatabaseError(f"the run of {as_of} cannot be read") from None
        indices = self._rows("indices", ("name",), _INDEX_NUMBERS, as_of).set_index("name")
        assets = self._rows("assets", _ALL_TEXTS, _ALL_NUMBERS, as_of)
        areas = self._rows("areas", _AREA_COLUMNS[:2], _AREA_COLUMNS[2:], as_of)
        return Run(as_of, name, settings, hashes, versions, indices, assets, areas)

    def area_trend(self, until: str) -> pd.DataFrame:
        """Return a row for each area and each run up to this date, with each index and its error."""
        rows: dict[tuple[str, str], dict[str, Any]] = {}
        query = "SELECT as_of, area, name, value, std_error FROM areas WHERE as_of <= ? ORDER BY as_of, rowid"
        for as_of, area, name, value, error in self._database.execute(query, (until,)):
            row = rows.setdefault((as_of, area), {"as_of": as_of, "area": area})
            row |= {} if value is None else {name: value, f"{name}_std_error": error}
        return pd.DataFrame(rows.values())

    def trend(self, until: str) -> pd.DataFrame:
        """Return a row for each run until then: its date, its asset count, and each index with error and interval."""
        query = (
            "SELECT as_of, (SELECT count(*) FROM assets WHERE assets.as_of = runs.as_of)"
            " FROM runs WHERE as_of <= ? ORDER BY as_of"
        )
        rows = {
            as_of: {"as_of": as_of, "assets": count}
            for as_of, count in self._database.execute(query, (until,))
        }
        query = f"SELECT as_of, name, {', '.join(_INDEX_NUMBERS)} FROM indices ORDER BY rowid"
        for as_of, name, *numbers in self._database.execute(query):
            for end, number in zip(("", "_std_error", "_ci95_low", "_ci95_high"), numbers, strict=True):
                if as_of in rows and number is not None:
                    rows[as_of][name + end] = number
        return pd.DataFrame(rows.values())

    def _rows(self, table: str, texts: tuple[str, ...], numbers: tuple[str, ...], as_of: str) -> pd.DataFrame:
        """Return these columns of text and of numbers from one table, for the run of this ISO date."""
        query = f"SELECT {', '.join(texts + numbers)} FROM {table} WHERE as_of = ? ORDER BY rowid"
        rows = self._database.execute(query, (as_of,)).fetchall()
        return pd.DataFrame(rows, columns=texts + numbers).astype(dict.fromkeys(numbers, float))


def storable(cell: Any) -> Any:
    """Return the cell as SQLite can hold it: a name from a file name that is not UTF-8 has its odd bytes spelt out."""
    return cell.encode(errors="backslashreplace").decode() if isinstance(cell, str) else cell


@contextmanager
def open_history(path: Path, keep: bool = True) -> Iterator[History]:
    """Yield the history in one transaction, for which other runs wait. A missing file is created.

    Changes are kept if the block calls `commit`, or if it ends without an error and `keep` is true.
    """
    if path.is_dir() or any(place.is_file() for place in path.parents):
        raise _refusal(path, "this cannot be a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    with _connected(path, "rwc") as database:
        size = path.stat().st_size
        _begin(database, path, "BEGIN EXCLUSIVE")  # waits for readers now, and not at the commit
        _prepare(database, path, size)
        yield History(database)
        if keep:
            database.commit()


@contextmanager
def read_history(path: Path) -> Iterator[History]:
    """Yield a private copy of the history, so that the file may be read-only, and no run waits for the reader."""
    if not path.is_file():
        raise InputError(Problem("there is no such file", "Name the history that `report` keeps", str(path)))
    with _connected(path, "rw") as source, closing(sqlite3.connect("", isolation_level=None)) as database:
        _begin(source, path, "BEGIN")
        source.backup(database)
        source.close()
        _prepare(database, path, path.stat().st_size)
        yield History(database)


@contextmanager
def _connected(path: Path, mode: str) -> Iterator[sqlite3.Connection]:
    """Yield a connection, and turn SQLite's errors into ones that name the file and a remedy."""
    address = f"{path.absolute().as_uri()}?mode={mode}"
    try:
        with closing(sqlite3.connect(address, timeout=_TRY_S, isolation_level=None, uri=True)) as database:
            yield database
    except sqlite3.DatabaseError as error:
        damage = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR)
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) in damage:
            found = f"this is not a gridrisk history, or it is damaged ({error})"
            raise InputError(
                Problem(found, "Restore it from a backup, or name another file", str(path))
            ) from None
        remedy = "Check that its disk has room, and that the file and its folder may be written to"
        raise OSError(f"Cannot use the history {path}: {error}. It is as it was. {remedy}.") from error


def _begin(database: sqlite3.Connection, path: Path, statement: str) -> None:
    """Begin a transaction. If another program has the file locked, say so, and wait."""
    deadline_s, has_said = time.monotonic() + _WAIT_S, False
    while True:
        try:
            database.execute(statement)
            database.execute("PRAGMA schema_version").fetchall()  # a reader takes its lock only now
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise
            database.rollback()
        if not has_said:
            text = "The history %s is locked by another program. Waiting up to %g s for it; Ctrl-C stops."
            logging.getLogger("gridrisk").warning(text, path, _WAIT_S)
            has_said = True
        if time.monotonic() > deadline_s:
            remedy = "Close the program that has it open, and run again"
            raise OSError(f"The history {path} stayed locked for {_WAIT_S:g} s. It is as it was. {remedy}.")


def _prepare(database: sqlite3.Connection, path: Path, size: int) -> None:
    """Create the tables in an empty database, or check an existing history and migrate it to today's schema."""
    owner, version, tables = (
        database.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if version > SCHEMA_VERSION and owner == _APPLICATION_ID:
        found = f"the history has schema version {version}, from a newer gridrisk; this one knows {SCHEMA_VERSION}"
        raise InputError(Problem(found, "Upgrade gridrisk", str(path)))
    # SQLite takes any file of one byte for an empty database.
    if not (owner or version or tables) and size != 1:
        for statement in _SCHEMA:
            database.execute(statement)
    elif owner != _APPLICATION_ID:
        raise _refusal(path, "this is not a gridrisk history")
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(verdict)
    for step in range(max(version, 1) + 1, SCHEMA_VERSION + 1):
        for statement in (*_MIGRATIONS[step], f"PRAGMA user_version = {step}"):
            database.execute(statement)


def _refusal(path: Path, found: str) -> InputError:
    return InputError(Problem(found, "Name another file for the history", str(path)))
