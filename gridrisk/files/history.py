"""The history of a periodic report: a SQLite file with one run for each date."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem

SCHEMA_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"grsk")
_WAIT_S = 600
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
    "PRAGMA user_version = 2",
)
_ALL_TEXTS, _ALL_NUMBERS = (*_ASSET_TEXTS, "data"), (*_ASSET_NUMBERS, "outage_h_per_year")
_AREA_COLUMNS = ("area", "name", "value", "std_error")


@dataclass(frozen=True)
class Run:
    """`as_of` is an ISO date. `indices` is indexed by name. An asset's `data` is JSON; runs of version 1 lack it."""

    as_of: str
    name: str
    settings: Mapping[str, Any]
    hashes: Mapping[str, str]
    versions: Mapping[str, str]
    indices: pd.DataFrame
    assets: pd.DataFrame
    areas: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each area and index


class History:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def dates(self) -> list[str]:
        return [as_of for (as_of,) in self._database.execute("SELECT as_of FROM runs ORDER BY as_of")]

    def put(self, run: Run) -> None:
        """Takes the place of any run for the same date."""
        for table in ("areas", "assets", "indices", "runs"):
            self._database.execute(f"DELETE FROM {table} WHERE as_of = ?", (run.as_of,))
        now = datetime.now(UTC).isoformat(timespec="seconds")
        described = (json.dumps(part) for part in (run.settings, run.hashes, run.versions))
        self._database.execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?)", (run.as_of, run.name, now, *described)
        )
        for table, frame in (
            ("indices", run.indices[list(_INDEX_NUMBERS)].rename_axis("name").reset_index()),
            ("assets", run.assets.reindex(columns=[*_ALL_TEXTS, *_ALL_NUMBERS])),
            ("areas", run.areas.reindex(columns=_AREA_COLUMNS)),
        ):
            rows = ((run.as_of, *row) for row in frame.itertuples(index=False))
            places = f"(as_of, {', '.join(frame.columns)}) VALUES (?{', ?' * frame.shape[1]})"
            self._database.executemany(f"INSERT INTO {table} {places}", rows)

    def run(self, as_of: str) -> Run:
        query = "SELECT name, settings, hashes, versions FROM runs WHERE as_of = ?"
        name, *described = self._database.execute(query, (as_of,)).fetchone()
        settings, hashes, versions = map(json.loads, described)
        indices = self._rows("indices", ("name",), _INDEX_NUMBERS, as_of).set_index("name")
        assets = self._rows("assets", _ALL_TEXTS, _ALL_NUMBERS, as_of)
        areas = self._rows("areas", _AREA_COLUMNS[:2], _AREA_COLUMNS[2:], as_of)
        return Run(as_of, name, settings, hashes, versions, indices, assets, areas)

    def area_trend(self, until: str) -> pd.DataFrame:
        """A row for each run and area, with each index and its error."""
        rows: dict[tuple[str, str], dict[str, Any]] = {}
        query = "SELECT as_of, area, name, value, std_error FROM areas WHERE as_of <= ? ORDER BY as_of, rowid"
        for as_of, area, name, value, error in self._database.execute(query, (until,)):
            row = rows.setdefault((as_of, area), {"as_of": as_of, "area": area})
            row |= {} if value is None else {name: value, f"{name}_std_error": error}
        return pd.DataFrame(rows.values())

    def trend(self, until: str) -> pd.DataFrame:
        """A row for each run: its date, its number of assets, and each index with its error and interval."""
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
        query = f"SELECT {', '.join(texts + numbers)} FROM {table} WHERE as_of = ? ORDER BY rowid"
        rows = self._database.execute(query, (as_of,)).fetchall()
        return pd.DataFrame(rows, columns=texts + numbers).astype(dict.fromkeys(numbers, float))


@contextmanager
def open_history(path: Path) -> Iterator[History]:
    """One transaction, for which other runs wait. Nothing is kept unless the block ends well."""
    if path.is_dir() or any(place.is_file() for place in path.parents):
        raise _refusal(path, "this cannot be a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path.absolute(), timeout=_WAIT_S, isolation_level=None)) as database:
            size = path.stat().st_size
            database.execute("BEGIN EXCLUSIVE")  # waits for readers now, and not at the commit
            _prepare(database, path, size)
            yield History(database)
            database.execute("COMMIT")
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorcode", 0) in (
            sqlite3.SQLITE_NOTADB,
            sqlite3.SQLITE_CORRUPT,
            sqlite3.SQLITE_ERROR,
        ):
            raise _refusal(path, f"this is not a gridrisk history, or it is damaged ({error})") from None
        raise OSError(f"Cannot write the history {path}: {error}. It is as it was.") from error


def _prepare(database: sqlite3.Connection, path: Path, size: int) -> None:
    owner, version, tables = (
        database.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if version > SCHEMA_VERSION and owner == _APPLICATION_ID:
        found = f"the history has schema version {version}, from a newer gridrisk; this one knows {SCHEMA_VERSION}"
        raise InputError(Problem(found, "Upgrade gridrisk", str(path)))
    if (
        not (owner or version or tables) and size != 1
    ):  # SQLite takes any file of one byte for an empty database
        for statement in _SCHEMA:
            database.execute(statement)
    elif owner != _APPLICATION_ID:
        raise _refusal(path, "this is not a gridrisk history")
    for statement in _TO_VERSION_2 if version < 2 else ():
        database.execute(statement)


def _refusal(path: Path, found: str) -> InputError:
    return InputError(Problem(found, "Name another file for the history", str(path)))
