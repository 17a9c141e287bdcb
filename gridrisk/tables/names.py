"""Calling elements by their names in the net, wherever a person reads."""

import re
from collections.abc import Callable

from gridrisk.tables.data import ResultData

# Such as "line:3", unless it is a part of a longer key, or already follows its name in brackets.
_REFERENCE = re.compile(r"(?<![\w:(])[a-z][a-z0-9_]*:\d+(?![\w:])")


def namer(result: ResultData) -> Callable[[str], str]:
    """Return a function that writes each "line:3" in a text as "North cable (line:3)", if that line has a name."""
    names: dict[str, str] = {}
    for table in (result.tables[key] for key in ("buses", "branches", "connections") if key in result.tables):
        if {"element", "index", "name"} <= set(table):
            rows = zip(
                table["element"].tolist(), table["index"].tolist(), table["name"].tolist(), strict=True
            )
            names |= {
                f"{element}:{index}": name
                for element, index, name in rows
                if isinstance(name, str) and name and not name.isdecimal()
            }

    def named(text: str) -> str:
        def with_name(found: re.Match[str]) -> str:
            name = names.get(found[0], "")
            return found[0] if name in text else f"{name} ({found[0]})"

        return _REFERENCE.sub(with_name, text) if names and ":" in text else text

    return named
