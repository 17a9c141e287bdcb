"""The result folder: result.json, a CSV file for each table, the report and the workbook."""

import hashlib
import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.files.folder_swap import FolderSwap, write_durably
from gridrisk.files.typed_csv import from_csv, to_csv

FORMAT = 1  # the version of result.json; a result with a higher one is refused
RECORD, REPORT, WORKBOOK = "result.json", "report.html", "result.xlsx"
_USUAL_TABLES = (
    "loads",
    "assets",
    "events",
    "convergence",
    "buses",
    "branches",
    "connections",
    "contingencies",
)
_FILE_NAME = re.compile(r"\w[\w-]*\.\w+", re.ASCII)


def strict_json(value: Any) -> Any:
    """Return a value as plain JSON values, with null for what is not a finite number."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def check_folder(folder: str | os.PathLike[str]) -> None:
    """Refuse, before a run, a folder that could not take its result. Nothing is left behind."""
    nearest = _check_place(Path(folder))
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=nearest) as trial:
            write_durably(Path(trial, RECORD), b"{}")
    except OSError as error:
        raise InputError(
            Problem(f"the folder cannot be written to ({error.strerror})", "Name another", str(nearest))
        ) from None


def _check_place(path: Path) -> Path:
    """Return `path` or its nearest ancestor that exists. Raise if saving there would overwrite another's file."""
    nearest = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise InputError(
            Problem("this is a file, not a folder", "Name a folder for the results", str(nearest))
        )
    names = [RECORD, REPORT, WORKBOOK, *(f"{name}.csv" for name in _USUAL_TABLES)]
    if any((path / name).exists() for name in names):
        with _swap(path).held():
            _own_files(path, names)
    return nearest


def folder_files(
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    documents: Mapping[str, bytes],
) -> dict[str, bytes]:
    """Return the bytes of each file of a result folder, by file name. `documents` has the report and the workbook."""
    files, schemas = dict(documents), {}
    for name, table in tables.items():
        if not _FILE_NAME.fullmatch(f"{name}.csv"):
            raise InputError(Problem(f"the table {name!r} cannot name a file", "Use letters, digits and _"))
        files[f"{name}.csv"], schemas[name] = to_csv(table)
    digests = {name: _digest(content) for name, content in files.items()}
    whole = strict_json({"format": FORMAT, **record, "files": digests, "tables": schemas})
    files[RECORD] = (json.dumps(whole, indent=1, allow_nan=False) + "\n").encode()
    return files


def write_folder(
    folder: Path,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    documents: Mapping[str, bytes],
) -> None:
    """Replace the folder's result by this one: all of its files, or none. A file edited since is copied first."""
    files = folder_files(record, tables, documents)
    _check_place(folder)
    folder.mkdir(parents=True, exist_ok=True)
    swap = _swap(folder)
    with swap.held():
        own = _own_files(folder, files)
        for name, digest in own.items():
            if name != RECORD and _digest((folder / name).read_bytes()) != digest:
                _keep_copy(folder / name)
        try:
            swap.replace(files, own)
        except OSError as error:
            cause = error.strerror or error
            if isinstance(error, PermissionError):
                cause = f"{cause} ({error.filename}). Close the file if another program has it open"
            raise OSError(error.errno, f"Cannot save in {folder}: {cause}.") from error


def read_folder(folder: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Return the contents of result.json, and the tables."""
    folder = folder.parent if folder.name == RECORD and folder.is_file() else folder
    swap = _swap(folder)
    if not (swap.unfinished or (folder / RECORD).is_file() or (folder / REPORT).is_file()):
        raise _no_result(folder)
    with ExitStack() as stack:
        try:
            stack.enter_context(swap.held())
        except OSError:  # a read-only folder has no writer to wait for, and the digests tell if it had
            if swap.unfinished:
                raise
        record = _record(folder)
        if record is None:
            raise _no_result(folder)
        return record, {name: _table(folder, name, record) for name in record["tables"]}


def _swap(folder: Path) -> FolderSwap:
    return FolderSwap(folder, anchor=REPORT, seal=RECORD)


def _digest(content: bytes) -> str:
    """Return a file's SHA-256 without regard to line endings, which version control changes."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _no_result(folder: Path) -> InputError:
    found = f"there is no {RECORD} of gridrisk here, or it is damaged"
    return InputError(Problem(found, "Name the folder that a run was saved in", str(folder)))


def _record(folder: Path) -> dict[str, Any] | None:
    """Return the contents of result.json, or None if it is absent or not ours. Raise if its format is newer."""
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes()) if path.is_file() else None
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return None
    if record["format"] > FORMAT:
        found = (
            f"the result has format {record['format']}, from a newer gridrisk; this one knows format {FORMAT}"
        )
        raise InputError(Problem(found, "Upgrade gridrisk", str(path)))
    files, tables = record.get("files"), record.get("tables")
    if not (isinstance(files, dict) and isinstance(tables, dict) and all(map(_FILE_NAME.fullmatch, files))):
        return None
    return record if all(f"{name}.csv" in files for name in tables) else None


def _own_files(folder: Path, incoming: Iterable[str]) -> dict[str, str]:
    """Return the last result's files with their digests, or raise if an incoming file would replace any other."""
    record = _record(folder)
    listed = {} if record is None else record["files"] | {RECORD: ""}
    own = {name: digest for name, digest in listed.items() if (folder / name).is_file()}
    found = "the result would replace this file, which no saved result lists as its own"
    problems = [
        Problem(found, "Move it, or save in another folder", str(folder / name))
        for name in incoming
        if name not in own and os.path.lexists(folder / name)
    ]
    if problems:
        raise InputError(problems)
    return own


def _keep_copy(path: Path) -> None:
    """Copy a file to NAME.edited-N, since one that was edited after we wrote it holds somebody's work."""
    for number in count(1):
        copy = path.with_name(f"{path.stem}.edited-{number}{path.suffix}")
        if not copy.exists():
            try:
                shutil.copy2(path, copy)
            except OSError:
                copy.unlink(missing_ok=True)
                raise
        if copy.read_bytes() == path.read_bytes():
            return


def _table(folder: Path, name: str, record: Mapping[str, Any]) -> pd.DataFrame:
    """Return a saved table, or raise if its file is missing or has changed."""
    path = folder / f"{name}.csv"
    content = path.read_bytes() if path.is_file() else None
    if content is None or _digest(content) != record["files"][path.name]:
        found = (
            "the file is missing" if content is None else "the file has changed since the result was saved"
        )
        raise InputError(Problem(found, "Restore it, or run the study again", str(path)))
    return from_csv(content, record["tables"][name])
