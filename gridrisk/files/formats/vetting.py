"""Checking what a network file asks pandapower to build, before pandapower imports or calls anything.

Only the classes listed here pass, and what cannot be checked is refused.
"""

import json
import re
from collections.abc import Iterator
from enum import Enum
from functools import cache
from importlib import import_module
from typing import Any

from gridrisk.files.size_limits import MAX_NESTING

_SIGNATURE = ("_module", "_class", "_object")
_SCALARS = (
    *(f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
    *(
        "intc",
        "uintc",
        "longlong",
        "float16",
        "float32",
        "float64",
        "complex64",
        "complex128",
        "bool",
        "bool_",
    ),
)
_INDICES = ("Index", "RangeIndex", "Int64Index", "Float64Index", "DatetimeIndex", "MultiIndex")
_SHAPES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")
_VALUES = {
    *(("builtins", name) for name in ("complex", "tuple", "set", "frozenset")),
    *(("numpy", name) for name in ("array", *_SCALARS)),
    *(("pandas", name) for name in _INDICES),
    *(("shapely", name) for name in _SHAPES),
    ("networkx", "MultiGraph"),
}
_TABLES = {
    *(("pandas", name) for name in ("DataFrame", "Series")),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
    ("geopandas.geodataframe", "GeoDataFrame"),
}
_NET = ("pandapower.auxiliary", "pandapowerNet")
# Further keys are passed to the class, or to pandas.read_json, as arguments.
_VALUE_KEYS = {*_SIGNATURE, "dtype"}
_TABLE_KEYS = _VALUE_KEYS | {
    *("orient", "typ", "crs", "columns", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}
_PACKAGES = ("pandapower.control", "pandapower.timeseries", "pandapower.protection")
_MODULES_WITH_OBJECTS = (
    *("control", "timeseries", "timeseries.data_sources.frame_data", "timeseries.output_writer"),
    *("control.controller.DERController", "protection.protection_devices.fuse"),
    "protection.protection_devices.ocrelay",
)
_MAY_NAME_A_CLASS = re.compile(r"_class|_module|\\u")


class UnsafeContentError(Exception):
    """The error raised when a network file asks for something that is not known to be safe."""

    pass


def vet_json(text: str, depth: int = 0) -> Any:
    """Return JSON parsed as plain data, or raise if it, or the JSON nested in its strings, names an unsafe object."""

    def vet(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entry = dict(pairs)
        marks = [key for key, _ in pairs if key.startswith(_SIGNATURE)]
        # pandas has a parser of its own, which need not read such keys as this one does.
        if len(marks) > len(set(marks)) or any("\0" in key for key in marks):
            raise UnsafeContentError("names a class in a way that pandapower never writes")
        if "_module" in entry and "_class" in entry:
            _vet_object(entry, depth)
        return entry

    try:
        if depth > MAX_NESTING:
            raise RecursionError
        return json.loads(text, object_pairs_hook=vet)
    except RecursionError:
        raise UnsafeContentError("is nested more deeply than any network") from None


def vet_cell(cell: object) -> None:
    """Raise if a cell of a workbook or database, which pandapower may parse as JSON, names an unsafe object. Other
    text is the user's own."""
    if isinstance(cell, bytes):
        cell = cell.decode(json.detect_encoding(cell), "replace")
    if isinstance(cell, str) and "{" in cell and _MAY_NAME_A_CLASS.search(cell):
        _vet_nested(cell, 0)


def _vet_nested(text: str, depth: int) -> None:
    """Vet the JSON text inside an object, and refuse it as unsafe if it cannot be parsed."""
    try:
        vet_json(text, depth)
    except ValueError:
        raise UnsafeContentError(f"holds an object that cannot be checked ({text[:40]!r}...)") from None


def _vet_object(entry: dict[str, Any], depth: int) -> None:
    """Raise unless a serialised object is of a listed class, in the form that pandapower writes."""
    kind, content = (str(entry["_module"]), str(entry["_class"])), entry.get("_object")
    is_own = kind[0].startswith(_PACKAGES)
    if kind in _TABLES:
        is_plain = isinstance(content, str) and entry.keys() <= _TABLE_KEYS and entry.get("orient") != "table"
    elif kind in _VALUES or (is_own and kind in _own_classes(Enum)):
        is_plain = entry.keys() <= _VALUE_KEYS
        content = None  # a value's text is not parsed
    elif kind == _NET or (is_own and kind in _own_classes(_serializable())):
        is_plain = True
    else:
        raise UnsafeContentError(
            f"asks for {kind[0][:80]}.{kind[1][:80]}, which is not one of pandapower's data types"
        )
    if not is_plain:
        raise UnsafeContentError(f"holds a {kind[1]} that pandapower did not write")
    if isinstance(content, str):
        # A table too must parse: pandas would take other text for a file's name.
        _vet_nested(content, depth + 1)


def _serializable() -> type:
    """Return the base class of the objects that pandapower can write as JSON."""
    from pandapower.io_utils import JSONSerializableClass

    return JSONSerializableClass


@cache
def _own_classes(base: type) -> frozenset[tuple[str, str]]:
    """Return the module and name of each subclass of `base` in pandapower's control, time series and protection."""
    for name in _MODULES_WITH_OBJECTS:
        import_module(f"pandapower.{name}")
    return frozenset(
        (kind.__module__, kind.__name__)
        for kind in _subclasses(base)
        if kind.__module__.startswith(_PACKAGES)
    )


def _subclasses(base: type) -> Iterator[type]:
    """Yield all subclasses, at any depth."""
    kinds: list[type] = base.__subclasses__()
    for kind in kinds:
        yield kind
        yield from _subclasses(kind)
