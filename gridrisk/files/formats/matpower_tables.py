"""The tables of a MATPOWER case, from a .mat file or from a script that is never run."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.core.errors import InputError, Problem
from gridrisk.files.encoding import read_text
from gridrisk.files.size_limits import refusal

Case = dict[str, Any]  # matrices, and rows of texts for cell arrays
NUMERIC = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17}  # with the columns that each must have
NAMES = ("bus_name", "gen_name", "branch_name")
_PD, _QD, _BASE_KV, _R, _X = 2, 3, 9, 2, 3  # columns of the bus and branch tables, from 0
_SAVECASE = "Load it in MATPOWER, and save it with savecase"
_TEXT = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_TEXT})|^[ \t]*%\{{[ \t]*$(?s:.*?)^[ \t]*%\}}|[%#].*|(\.\.\.).*\n", re.MULTILINE)
_STATEMENT = re.compile(
    rf"[\s;,]*+(?:(?P<name>[\w.]+)\s*=\s*(?P<table>\[[^\]]*\]|\{{(?:{_TEXT}|[^}}'\"])*\}})[ \t]*(?=[;,\n])"
    rf"|(?P<code>(?:{_TEXT}|[^;\n])++))"
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUOTIENT = re.compile(rf"({_NUMBER})/(?:({_NUMBER})|sqrt\(({_NUMBER})\))")
_HARMLESS = re.compile(r"function.*|\[[\w,]*\]=idx_\w+|define_constants|end|endfunction|return|")


def read_case(path: Path) -> Case:
    """Return a case's tables by name, or raise if one that is needed is missing or too narrow."""
    case = _from_mat(path) if path.suffix.lower() == ".mat" else _Script(path).case
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in case or not np.size(case[name]):
            raise refusal(path, f"this is not a MATPOWER case that can be used: it has no {name}", "Add it")
    for name, columns in NUMERIC.items():
        if name in case and len(case[name]) and case[name].shape[1] < columns:
            found = f"mpc.{name} has {case[name].shape[1]} columns"
            raise refusal(path, found, f"Give at least the first {columns}")
    return case


def _from_mat(path: Path) -> Case:
    """Return the tables of a case in a .mat file, by name."""
    from scipy.io import loadmat

    content = {name: value for name, value in loadmat(path, simplify_cells=True).items() if name[0] != "_"}
    structs = [value for value in content.values() if isinstance(value, dict) and "bus" in value]
    case = dict(content.get("mpc", structs[0] if structs else content))
    for name, value in case.items():
        if name in NUMERIC:
            case[name] = np.array(value, float, ndmin=2) if np.size(value) else np.zeros((0, NUMERIC[name]))
        elif name in NAMES:
            case[name] = [[str(text) for text in np.ravel(row)] for row in np.atleast_1d(value)]
    return case


class _Script:
    """The parser of a case's script. It reads assignments, and refuses code, except the changes of unit that
    MATPOWER's own feeders make."""

    def __init__(self, path: Path) -> None:
        self.case: Case = {}
        self._path, self._is_skipping = path, False
        text = read_text(path)[0].replace("\r\n", "\n").replace("\r", "\n") + "\n"
        text = _COMMENT.sub(lambda found: found[1] or (" " if found[2] else ""), text)
        own = re.search(r"^[ \t]*function\s+(\w+)\s*=", text, re.MULTILINE)
        self._prefix = f"{own[1]}." if own else "mpc."
        self._variables: dict[str, float] = {}
        for found in _STATEMENT.finditer(text.rstrip("; \t\n,") + "\n"):
            if self._is_skipping:
                self._is_skipping = not re.match(
                    r"(end|else|elseif|if|for|while|switch)\b", found["code"] or ""
                )
                if not self._is_skipping:  # all but "end" are refused, since another branch or block may run
                    self._run(found["code"], may_skip=False)
            elif found["table"]:
                name = found["name"].removeprefix(self._prefix)
                self.case[name] = self._table(name, found["table"][1:-1])
            else:
                self._run(found["code"])

    def _table(self, name: str, body: str) -> Any:
        """Return the rows between a table's brackets: as names, as an array of numbers, or else as plain text."""
        if name in NAMES:
            texts = re.sub(rf"({_TEXT})|;", lambda found: found[1] or "\n", body).splitlines()
            rows = [[text[1:-1].replace("''", "'") for text in re.findall(_TEXT, row)] for row in texts]
            return [row for row in rows if row]
        rows = [cells for row in re.split("[;\n]", body) if (cells := row.replace(",", " ").split())]
        if name not in NUMERIC:
            return [" ".join(row) for row in rows]
        try:
            return np.array(rows, dtype=float) if rows else np.zeros((0, NUMERIC[name]))
        except ValueError:
            return np.array(list(self._checked_rows(name, rows)))

    def _checked_rows(self, name: str, rows: list[list[str]]) -> Iterator[list[float]]:
        """Yield a table's rows as numbers, and raise at the first with a wrong length or a bad cell."""
        for number, row in enumerate(rows, 1):
            values = [_number(cell) for cell in row]
            place = f"{self._path}, mpc.{name}", number
            if len(row) != len(rows[0]):
                found = f"it has {len(row)} columns, and the first row {len(rows[0])}"
                raise InputError(Problem(found, "Give each row the same", *place))
            if None in values:
                raise InputError(
                    Problem(f"{row[values.index(None)][:40]!r} is not a number", _SAVECASE, *place)
                )
            yield [value for value in values if value is not None]

    def _run(self, statement: str, may_skip: bool = True) -> None:
        """Interpret a statement that is no table: a constant, a skipped `if` or a known change of unit. Refuse other
        code."""
        code = re.sub(r"\s+", "", re.sub(r"(?<=\w)[ \t]+(?=\w)", ",", statement))
        code = code.replace(self._prefix, "mpc.")
        constant = re.fullmatch(r"(mpc\.)?([\w.]+)=(.*)", code)
        if constant and (value := _number(constant[3])) is not None:
            (self.case if constant[1] or constant[2] == "baseMVA" else self._variables)[constant[2]] = value
        elif constant and re.fullmatch(_TEXT, constant[3]):
            self.case[constant[2]] = constant[3]
        elif may_skip and code.startswith("if,") and self._variables.get(code[3:]) == 0:
            self._is_skipping = True
        elif change := self._changes_of_unit().get(code):
            change()
        elif not _HARMLESS.fullmatch(code):
            found = f"the case works on its tables with code ({' '.join(statement.split())[:60]}), which is not run"
            raise refusal(self._path, found, _SAVECASE)

    def _changes_of_unit(self) -> dict[str, Callable[[], object]]:
        """Return the statements that are recognised, each with a function that does the same."""
        case, known = self.case, self._variables

        def set_columns(name: str, columns: list[int], sources: list[int], factor: float) -> None:
            case[name][:, columns] = case[name][:, sources] * factor

        return {
            "Vbase=mpc.bus(1,BASE_KV)*1e3": lambda: known.update(Vbase=case["bus"][0, _BASE_KV] * 1e3),
            "Sbase=mpc.baseMVA*1e6": lambda: known.update(Sbase=case["baseMVA"] * 1e6),
            "mpc.branch(:,[BR_R,BR_X])=mpc.branch(:,[BR_R,BR_X])/(Vbase^2/Sbase)": lambda: set_columns(
                "branch", [_R, _X], [_R, _X], known["Sbase"] / known["Vbase"] ** 2
            ),
            "mpc.bus(:,[PD,QD])=mpc.bus(:,[PD,QD])/1e3": lambda: set_columns(
                "bus", [_PD, _QD], [_PD, _QD], 1e-3
            ),
            "mpc.bus(:,QD)=mpc.bus(:,PD)*sin(acos(pf))": lambda: set_columns(
                "bus", [_QD], [_PD], math.sqrt(1 - known["pf"] ** 2)
            ),
            "mpc.bus(:,PD)=mpc.bus(:,PD)*pf": lambda: set_columns("bus", [_PD], [_PD], known["pf"]),
        }


def _number(text: str) -> float | None:
    """Return the value of a number, or of a quotient such as 50/3 or 12/sqrt(3); None for other text."""
    try:
        if found := _QUOTIENT.fullmatch(text):
            return float(found[1]) / (float(found[2]) if found[2] else math.sqrt(float(found[3])))
        return float(text)
    except (ValueError, ZeroDivisionError):
        return None
