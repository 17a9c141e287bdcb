"""A result as the contents of its folder, and back."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.core.indices import Risk, index_named
from gridrisk.core.notes import Code, Note, code_of
from gridrisk.files.result_folder import RECORD, REPORT, WORKBOOK, read_folder, write_folder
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
    return {
        str(name): {
            "value": row["value"],
            "std_error": row["std_error"],
            "ci95": [row["ci95_low"], row["ci95_high"]],
            "unit": row["unit"],
        }
        for name, row in indices.iterrows()
    }


def save(result: ResultData, folder: Path) -> None:
    if clashing := [name for name in result.tables if name.lower() in _MAIN_TABLES]:
        raise InputError(Problem(f"`tables` cannot have an entry {clashing[0]!r}", "Rename it"))
    record = {
        "indices": index_records(result.indices),
        "partial": result.partial,
        "risks": result.risks,
        "warnings": result.warnings,
        "assumptions": result.assumptions,
        **{key: getattr(result, key) for key in _AS_THEY_ARE},
        "diagnostics": result.diagnostics
        | {key: list(map(code_of, getattr(result, name))) for name, key in _CODES.items()},
    }
    tables = {name: getattr(result, name) for name in _MAIN_TABLES} | result.tables
    sections = build_sections(result)
    documents = {
        REPORT: report_page(result, sections).encode(errors="replace"),
        WORKBOOK: result_workbook(
            result, tables, [section.lead for section in sections.values() if section.lead]
        ),
    }
    write_folder(folder, record, tables, documents)


def load(folder: Path) -> dict[str, Any]:
    """The fields of the result."""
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
        )
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        found = f"{RECORD} is damaged ({error!r})"
        raise InputError(Problem(found, "Restore it, or run the study again", str(folder))) from error


def _risks_of(keys: Iterable[str]) -> list[Risk]:
    measured = {index_named(key).risk for key in keys if not index_named(key).is_money}
    return [risk for risk in Risk if risk in measured]


def _notes(texts: list[str], codes: list[str] | None) -> tuple[Note, ...]:
    if codes is None:
        codes = [
            next((code for words, code in _UNCODED.items() if words in text), Code.OTHER) for text in texts
        ]
    return tuple(Note(code, text) for code, text in zip(codes, texts, strict=True))
