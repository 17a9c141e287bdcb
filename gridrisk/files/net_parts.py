"""A net as named blocks of bytes, one for each table, as the history stores it; and back.

`pandapower.to_json` rounds to 15 decimals, which would change a run's digits, and makes one file of all tables.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.files.formats.read_net import empty_net
from gridrisk.files.formats.vetting import UnsafeContentError, vet_json
from gridrisk.files.typed_csv import from_csv, to_csv

_NET, _OBJECT = "net/", "object"


def table_part(table: pd.DataFrame) -> bytes:
    """Return a line of JSON with the table's types, and then the table as CSV."""
    content, schema = to_csv(table)
    return json.dumps(schema).encode() + b"\n" + content


def table_from(part: bytes) -> pd.DataFrame:
    """Return the table that `table_part` wrote."""
    schema, _, content = part.partition(b"\n")
    return from_csv(content, json.loads(schema))


def net_parts(net: Any) -> tuple[dict[str, bytes], list[str]]:
    """Return the net as bytes by part name, and the "table:index" of each object that cannot be stored safely."""
    parts, values, left_out = {}, {}, []
    for name, value in net.items():
        if name.startswith(("_", "res_")):
            continue
        if not isinstance(value, pd.DataFrame):
            # The rest, such as SimBench's profiles, has been read by now.
            with suppress(TypeError, ValueError):
                values[name] = json.loads(json.dumps(value, default=np.generic.item))
        elif len(value):
            if _holds_objects(value):
                texts = value[_OBJECT].map(_object_text)
                left_out += [f"{name}:{index}" for index in value.index[texts.isna()]]
                value = value.assign(**{_OBJECT: texts})[texts.notna()]
                name = f"{name}/{_OBJECT}"
            parts[_NET + name] = table_part(value)
    return parts | {"net": json.dumps(values).encode()}, left_out


def net_from(parts: Mapping[str, bytes]) -> Any:
    """Return the net that `net_parts` wrote."""
    net = empty_net(**json.loads(parts["net"]))
    for key in (key for key in parts if key.startswith(_NET)):
        name, _, objects = key.removeprefix(_NET).partition("/")
        table = table_from(parts[key])
        net[name] = table.assign(**{_OBJECT: table[_OBJECT].map(_object_from)}) if objects else table
    return net


def _holds_objects(table: pd.DataFrame) -> bool:
    """Return whether the table has a column of Python objects, as that of the controllers has."""
    return _OBJECT in table and all(hasattr(cell, "__dict__") for cell in table[_OBJECT])


def _object_text(item: object) -> str | None:
    """Return an object as pandapower's JSON, or None if it cannot be written, or read back safely."""
    from pandapower.io_utils import PPJSONEncoder

    try:
        vet_json(text := json.dumps(item, cls=PPJSONEncoder))
    except (UnsafeContentError, TypeError, ValueError):
        return None
    return text


def _object_from(text: str) -> object:
    """Return the object that `_object_text` wrote, after vetting its JSON."""
    from pandapower.io_utils import PPJSONDecoder

    vet_json(text)
    return json.loads(text, cls=PPJSONDecoder)
