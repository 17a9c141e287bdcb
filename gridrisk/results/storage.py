"""A result as the contents of its folder, and back."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.indices import Risk, index_named
from gridrisk.core.notes import Code, Note, code_of
from gridrisk.files.result_folder import RECORD, REPORT, WORKBOOK, folder_files, read_folder, write_folder
from gridrisk.report.page import report_page
from gridrisk.report.sections import build_sections
from gridrisk.report.workbook import result_workbook
from gridrisk.tables.data import ResultData

_AS_THEY_ARE = ("name", "samples", "converged", "stop", "settings", "versions", "hashes", "diagnostics")
_CODES = {"warnings": "warning_codes", "assumptions": "assumption_codes"}
# Results that were saved without codes have these words in the notes that the report picks out.
_UNCODED = {
    "intact network already sheds": Code.INTACT_NETWORK_SHEDS,
    "input data are the same as on": Code.STALE_REGISTER,
}
_MAIN_TABLES = ("loads", "assets", "events")


def index_records(indices: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return each index's value, standard error, 95 % interval and unit, by its name."""
    return {
        str(name): {
            "value": row["value"],
            "std_error": row["std_error"],
            "ci95": [row["ci95_low"], row["ci95_high"]],
            "unit": row["unit"],
        }
        for name, row in indices.iterrows()
    }


def all_tables(result: ResultData) -> dict[str, pd.DataFrame]:
    """Return `loads`, `assets`, `events` and the further tables, by name."""
    return {name: getattr(result, name) for name in _MAIN_TABLES} | result.tables


def save(result: ResultData, folder: Path, element_keys: Mapping[str, str]) -> None:
    """Write a result's folder, all or none. An error in writing carries the result, so that it can be rescued."""
    if clashing := [name for name in result.tables if name.lower() in _MAIN_TABLES]:
        raise InputError(Problem(f"`tables` cannot have an entry {clashing[0]!r}", "Rename it"))
    with at_stake(result):
        write_folder(folder, _record(result, element_keys), all_tables(result), _documents(result))


@contextmanager
def at_stake(result: ResultData) -> Iterator[None]:
    """Attach `result` to any exception from the block, as `error.result`, so that a failed write does not lose it."""
    try:
        yield
    except Exception as error:
        error.__dict__.setdefault("result", result)
        raise


def rescue(result: ResultData) -> Path | None:
    """Keep a result that could not be saved in a new temporary folder, and return that; None if it fails too.

    Where there is no room for the report and the workbook, it keeps what `load_result` needs.
    """
    record = _record(result, getattr(result, "_element_keys", {}))
    for has_documents in (True, False):
        folder = None
        with suppress(Exception):  # the report itself may be what fails
            files = folder_files(record, all_tables(result), _documents(result) if has_documents else {})
            folder = Path(tempfile.mkdtemp(prefix="gridrisk-result-"))
            for name, content in files.items():
                (folder / name).write_bytes(content)
            return folder
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)
    return None


def _record(result: ResultData, element_keys: Mapping[str, str]) -> dict[str, Any]:
    """Return the contents of result.json, apart from what describes the tables."""
    return {
        "indices": index_records(result.indices),
        "partial": result.partial,
        "risks": result.risks,
        "warnings": result.warnings,
        "assumptions": result.assumptions,
        **{key: getattr(result, key) for key in _AS_THEY_ARE},
        "diagnostics": result.diagnostics
        | {key: list(map(code_of, getattr(result, name))) for name, key in _CODES.items()},
    } | ({"element_keys": element_keys} if element_keys else {})


def _documents(result: ResultData) -> dict[str, bytes]:
    """Return the report and the workbook, by their file names."""
    sections = build_sections(result)
    return {
        REPORT: report_page(result, sections).encode(errors="replace"),
        WORKBOOK: result_workbook(
            result, all_tables(result), [section.lead for section in sections.values() if section.lead]
        ),
    }


def load(folder: Path) -> dict[str, Any]:
    """Return the fields of the result that is saved in this folder."""
    try:
        record, tables = read_folder(folder)
        numbers = ["value", "std_error", "ci95_low", "ci95_high"]
        rows = [
            (name, e["value"], e["std_error"], *e["ci95"], e["unit"]) for name, e in record["indices"].items()
        ]
        indices = pd.DataFrame(rows, columns=["name", *numbers, "unit"]).astype(dict.fromkeys(numbers, float))
        return dict(
            indices=indices.set_index("name"),
            # A result that does not say what it measured shows it by its indices.
            risks=tuple(record.get("risks") or _risks_of(record["indices"])),
            **{
                name: _notes(record[name], record["diagnostics"].pop(key, None))
                for name, key in _CODES.items()
            },
            tables={name: table for name, table in tables.items() if name not in _MAIN_TABLES},
            **{name: tables[name] for name in _MAIN_TABLES},
            **{key: record[key] for key in _AS_THEY_ARE},
            _element_keys=dict(record.get("element_keys", {})),
        )
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        found = f"{RECORD} is damaged ({error!r})"
        raise InputError(Problem(found, "Restore it, or run the study again", str(folder))) from error


def _risks_of(keys: Iterable[str]) -> list[Risk]:
    """Return the kinds of risk that these indices measure. Those in money do not count."""
    measured = {index_named(key).risk for key in keys if not index_named(key).is_money}
    return [risk for risk in Risk if risk in measured]


def _notes(texts: list[str], codes: list[str] | None) -> tuple[Note, ...]:
    """Return saved texts as notes. If they were saved without codes, a few are known by their words."""
    if codes is None:
        codes = [
            next((code for words, code in _UNCODED.items() if words in text), Code.OTHER) for text in texts
        ]
    return tuple(Note(code, text) for code, text in zip(codes, texts, strict=True))
