"""Checking what a network file asks pandapower to build, before pandapower imports or calls anything."""

import json
import re
from typing import Any

from gridrisk.files.size_limits import MOST_NESTING

_MODULES = re.compile(
    r"builtins|numpy|networkx|shapely|geopandas\.geodataframe|pandas(\.core\.(frame|series|indexes\.[a-z]+))?"
    r"|pandapower\.(auxiliary|(control|timeseries|protection)(\.[A-Za-z]\w*)*)"
)
_BUILTINS = ("complex", "tuple", "set", "frozenset")
_TABLE_KEYS = {  # they are passed to pandas.read_json
    *("_module", "_class", "_object", "orient", "dtype", "typ"),
    *("is_multiindex", "is_multicolumn", "index_name", "index_names", "column_name", "column_names"),
}


class UnsafeContentError(Exception):
    pass


def vet_json(text: str, depth: int = 0) -> Any:
    """Parses as plain data, and follows the JSON that pandapower nests in strings."""

    def vet(entry: dict[str, Any]) -> dict[str, Any]:
        if "_module" in entry and "_class" in entry:
            _vet_object(entry, depth)
        return entry

    try:
        if depth > MOST_NESTING:
            raise RecursionError
        return json.loads(text, object_hook=vet)
    except RecursionError:
        raise UnsafeContentError("is nested more deeply than any network") from None


def vet_cell(cell: object) -> None:
    """A cell of a workbook or database, which pandapower may parse as JSON."""
    if isinstance(cell, str) and cell.lstrip().startswith(("{", "[")):
        try:
            vet_json(cell)
        except json.JSONDecodeError:
            return  # the objects before the fault have been vetted, and pandapower stops there too


def _vet_object(entry: dict[str, Any], depth: int) -> None:
    module, name, content = str(entry["_module"]), str(entry["_class"]), entry.get("_object")
    if (
        not _MODULES.fullmatch(module)
        or name == "function"
        or (module == "builtins" and name not in _BUILTINS)
    ):
        raise UnsafeContentError(
            f"asks for {module[:80]}.{name[:80]}, which is not one of pandapower's data types"
        )
    is_table = module.startswith("pandas") and name in ("DataFrame", "Series")
    if is_table and (entry.keys() - _TABLE_KEYS or not isinstance(content, str)):
        raise UnsafeContentError("holds a table that pandapower did not write")
    if isinstance(content, str) and (is_table or content.lstrip().startswith(("{", "["))):
        vet_json(content, depth + 1)  # a table must parse: pandas would take other text for a file's name
