"""The statements of an OpenDSS script and of those that it includes. Nothing here is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from gridrisk.core.errors import InputError, Problem
from gridrisk.files.encoding import read_text
from gridrisk.files.size_limits import (
    MAX_FILE_BYTES,
    MAX_MEMBERS,
    MAX_NESTING,
    MAX_STATEMENTS,
    check_file,
)

# A name in small letters, which is empty if the value stands alone, and the value.
Parameter = tuple[str, str]
_VALUE = r"""\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|"[^"]*"?|'[^']*'?|(?:[^\s,=!/]|/(?!/))+"""
_PARAMETER = re.compile(rf"\s*(?:([^\s,=!\"'(\[{{/]+)\s*=\s*)?({_VALUE})?\s*,?")
_QUOTES = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}


@dataclass(frozen=True)
class Statement:
    """One statement of a script, with its file and line."""

    file: Path
    line: int
    parameters: list[Parameter]

    def error(self, message: str, remedy: str = "Correct it") -> InputError:
        """Return an error that names this statement's file and line."""
        return InputError(Problem(message, remedy, str(self.file), self.line))


def abbreviated(word: str, names: list[str]) -> str | None:
    """Return the name that OpenDSS takes this word for: itself, or else the first that starts with it."""
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)


class Script:
    """A script with all that it includes, which yields its statements in order. `files` then has every file that was
    read."""

    def __init__(self, path: Path) -> None:
        self.files: list[Path] = []
        self._path, self._bytes, self._count = path, 0, 0
        self._variables: dict[str, str] = {}

    def __iter__(self) -> Iterator[Statement]:
        return self._statements(self._path, ())

    def _statements(self, path: Path, outer: tuple[Path, ...]) -> Iterator[Statement]:
        """Yield the statements of a script and of the files that it includes. `outer` are those that include it."""
        check_file(path)
        self.files.append(path)
        self._bytes += path.stat().st_size
        folder, in_comment = path.parent, False
        for number, line in enumerate(read_text(path)[0].splitlines(), 1):
            in_comment |= line.lstrip().startswith("/*")
            if in_comment:
                in_comment = "*/" not in line
            elif parameters := self._parameters(line):
                statement, (name, word) = Statement(path, number, parameters), parameters[0]
                verb = "" if name else word.lower()
                self._count += 1
                if self._count > MAX_STATEMENTS:
                    raise statement.error(
                        f"the script has more statements than the limit of {MAX_STATEMENTS:,}"
                    )
                if verb == "var":
                    self._variables |= {name: value for name, value in parameters[1:] if name}
                elif len(verb) > 2 and ("redirect".startswith(verb) or "compile".startswith(verb)):
                    inner = self._included(statement, folder, (*outer, path.resolve()))
                    yield from self._statements(inner, (*outer, path.resolve()))
                    folder = inner.parent if verb[0] == "c" else folder
                else:
                    yield statement

    def _parameters(self, line: str) -> list[Parameter]:
        """Return a line's names and values, with quotes removed and variables replaced."""
        found, position, line = [], 0, re.sub(r"^\s*~", "~ ", line)
        while (match := _PARAMETER.match(line, position)) and match.end() > position:
            name, value, position = (match[1] or "").lower(), match[2] or "", match.end()
            if value[:1] in _QUOTES:
                value = value[1:].removesuffix(_QUOTES[value[0]])
            elif value.startswith("@"):
                variable, dot, rest = value.partition(".")
                value = self._variables.get(variable.lower(), variable) + dot + rest
            if name or value or "," in match[0]:
                found.append((name, value))
        return found

    def _included(self, statement: Statement, folder: Path, outer: tuple[Path, ...]) -> Path:
        """Return the file that a redirect or compile names, or raise if it is missing, circular or beyond a limit."""
        given = statement.parameters[1][1] if len(statement.parameters) > 1 else ""
        if PureWindowsPath(given).drive.startswith("\\\\"):
            raise statement.error(
                f"{given!r} is on another computer, and is not opened", "Copy it beside the script"
            )
        path = _found(folder, given) or _found(folder, given + ".dss")
        if path is None:
            raise statement.error(
                f"the file {given!r} does not exist", "Give its path from the script's folder"
            )
        if path.resolve() in outer:
            raise statement.error(f"the file {given!r} includes itself", "Remove that line")
        if len(outer) >= MAX_NESTING or len(self.files) >= MAX_MEMBERS or self._bytes > MAX_FILE_BYTES:
            limits = f"{MAX_NESTING} levels, {MAX_MEMBERS:,} files and {MAX_FILE_BYTES >> 20} MB"
            raise statement.error(f"the script includes more than the limits of {limits}", "Include less")
        return path


def _found(folder: Path, given: str) -> Path | None:
    """Return the file at this path from `folder`, or None. As on Windows, case and the kind of slash do not count."""
    for part in Path(given.replace("\\", "/")).parts:
        if not (folder / part).exists() and folder.is_dir():
            part = next(
                (entry.name for entry in folder.iterdir() if entry.name.lower() == part.lower()), part
            )
        folder /= part
    return folder if folder.is_file() else None
