"""The document that `--json` prints, and its schema. Tables and indices go by name, so new ones need nothing here."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from gridrisk.cli.outcome import Answer, Ending, Status
from gridrisk.core.notes import Severity, code_of, known_code
from gridrisk.files.result_folder import strict_json
from gridrisk.files.typed_csv import flattened
from gridrisk.report.answer import main_sentence
from gridrisk.report.sections import stability
from gridrisk.results.storage import all_tables, index_records
from gridrisk.tables.data import ResultData
from gridrisk.tables.provenance import versions
from gridrisk.tables.verdicts import verdicts

# The version of the document's layout.
FORMAT = 1
_OF_A_RESULT = ("samples", "converged", "stop", "partial", "risks", "settings", "hashes")


def document(ending: Ending) -> dict[str, Any]:
    """Return all that a command has found, and how it has ended, as plain JSON values."""
    found, result = ending.answer or Answer(""), ending.result
    content: dict[str, Any] = {
        "format": FORMAT,
        "command": ending.command,
        "status": int(ending.status),
        "problems": [asdict(problem) for problem in ending.problems],
        "folder": ending.folder,
        "name": found.name,
        "summary": found.summary,
        "indices": {},
        "limits": [],
        **{kind: list(map(_note, ending.notes(kind))) for kind in ("warnings", "assumptions")},
        "versions": versions(),
    }
    tables, diagnostics = dict(found.tables), dict(found.diagnostics)
    if result is not None:
        content |= {key: getattr(result, key) for key in _OF_A_RESULT} | {
            "name": result.name,
            "summary": found.summary or _summary(result),
            "indices": index_records(result.indices),
            "limits": [{"state": each.state, "text": each.sentence} for each in verdicts(result)],
        }
        tables, diagnostics = all_tables(result) | tables, result.diagnostics | diagnostics
    return strict_json(
        content
        | {"diagnostics": diagnostics, "tables": {name: _rows(table) for name, table in tables.items()}}
    )


def _summary(result: ResultData) -> str:
    """Return a result's answer in words: the sentences on stability, if any, and that on EENS."""
    section = stability.build(result)
    return " ".join(filter(None, (section.lead if section else "", main_sentence(result))))


def _note(text: str) -> dict[str, str]:
    """Return a warning or an assumption as a JSON record, with its code and severity."""
    return {"code": code_of(text), "severity": known_code(text).severity.name.lower(), "text": text}


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return a table as a list of records, with None for its empty cells."""
    flat = flattened(table if any(table.index.names) else table.reset_index(drop=True)).astype(object)
    return flat.where(flat.notna(), None).to_dict("records")


def _typed(types: str, description: str = "", **more: Any) -> dict[str, Any]:
    """Return the JSON Schema of a value that has one of these types, which are separated by spaces."""
    names = types.split()
    return (
        {"type": names if len(names) > 1 else types}
        | ({"description": description} if description else {})
        | more
    )


def _record(**properties: Any) -> dict[str, Any]:
    """Return the JSON Schema of an object that must have all these properties."""
    return _typed("object", properties=properties, required=list(properties))


def result_schema() -> dict[str, Any]:
    """Return the JSON Schema of the document. Later versions may add keys, but change none within a `format`."""
    figure, text = _typed("number null"), _typed("string")
    index = _record(
        value=figure, std_error=figure, ci95=_typed("array", items=figure, minItems=2, maxItems=2), unit=text
    )
    note = _record(code=text, severity={"enum": [level.name.lower() for level in Severity]}, text=text)
    place = _typed("string null")
    problem = _record(message=text, remedy=text, file=place, row=_typed("integer string null"), column=place)
    limit = _record(state={"enum": ["kept", "doubtful", "exceeded"]}, text=text)
    always = _record(
        format={"const": FORMAT},
        command=text,
        status={"description": "the exit status", "enum": [int(status) for status in Status]},
        problems=_typed("array", "why the command failed, if it did", items=problem),
        folder=_typed("string null", "where the result was saved"),
        name=_typed("string", "of the study, or of the file that was read"),
        summary=_typed("string", "the answer in words"),
        indices=_typed(
            "object", "by name; empty unless the study itself was run", additionalProperties=index
        ),
        limits=_typed("array", "how the result stands against the study's limits", items=limit),
        warnings=_typed("array", "what may make the numbers wrong", items=note),
        assumptions=_typed("array", "how the numbers were made", items=note),
        versions=_typed("object", "of gridrisk, Python and the libraries", additionalProperties=text),
        diagnostics=_typed("object", "the figures that are in no table"),
        tables=_typed(
            "object",
            "each table's rows, by its name; a column x has its standard error in x_std_error",
            additionalProperties=_typed("array", items=_typed("object")),
        ),
    )
    always["properties"] |= {
        "samples": _typed("integer", "the states or years that were drawn"),
        "converged": _typed("boolean", "whether rel_error was reached"),
        "stop": _typed("string", "why sampling ended"),
        "partial": _typed("boolean", "whether the run was interrupted"),
        "risks": _typed("array", "what was measured", items=text),
        "settings": _typed("object", "the study as it ran"),
        "hashes": _typed("object", "the SHA-256 of each input", additionalProperties=text),
    }
    return {
        "title": "gridrisk result",
        "description": "What a command prints with --json. A number that is not finite is null.",
    } | always
