"""A study's gathered inputs as named parts of plain data, which a history keeps, and back."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import PydanticSerializationError, to_jsonable_python

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note, code_of
from gridrisk.core.profiles import Profiles, WeatherYear
from gridrisk.equipment.base import Equipment
from gridrisk.equipment.kinds import known_kinds
from gridrisk.files.formats.vetting import UnsafeContentError
from gridrisk.files.net_parts import net_from, net_parts, table_from, table_part
from gridrisk.fleet.asset import Asset, Spread, Update
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.keys import MIN_RANDOM_KEY, holders_of, keyed_tables, keys_of
from gridrisk.fleet.outage_classes import OutageClass
from gridrisk.fleet.stored import followed, without_keys
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.net_edits import Numbers
from gridrisk.inputs.study_file import Study, named_files

_FILE, _TABLE = "file/", "table/"
KEYS = "keys"  # the part with the elements' keys, which are random, and play no part in the risk
_SERIES = tuple(each.name for each in fields(Profiles) if each.name not in ("hours", "factor", "years"))


def stored_parts(inputs: Inputs) -> tuple[dict[str, bytes], list[Note]]:
    """Return all that a run of these inputs needs, as bytes by name, and a warning if something cannot be stored."""
    parts, left_out = net_parts(without_keys(inputs.net, followed(inputs.net)))
    # A profile's files can be vast, and its series are stored instead.
    names_only = {path for key, path in named_files(inputs.study) if key == "load.profile"}

    @cache
    def file_part(path: Path) -> str:
        content = b"" if path in names_only else path.read_bytes()
        parts[key := _FILE + hashlib.sha256(content).hexdigest()] = content
        return key

    def plain(value: object) -> Any:
        if isinstance(value, Path):
            return {_FILE: file_part(value), "name": value.name}
        return value.item() if isinstance(value, np.generic) else to_jsonable_python(value, fallback=str)

    def series_part(values: Any) -> str:
        content = np.ascontiguousarray(values, "<f8").tobytes()
        parts[key := f"series/{hashlib.sha256(content).hexdigest()}"] = content
        return key

    documents: dict[str, Any] = {
        "study": inputs.study.model_dump(exclude_unset=True),
        "assets": [_asset_record(asset) for asset in inputs.assets],
        "about": {
            "name": inputs.name,
            "hashes": inputs.hashes,
            "warnings": [(code_of(text), text) for text in inputs.warnings],
            "assumptions": [(code_of(text), text) for text in inputs.assumptions],
        },
    }
    if tables := keyed_tables(inputs.net):
        documents[KEYS] = {table: holders_of(keys_of(inputs.net, table)) for table in tables}
    if (profiles := inputs.profiles) is not None:
        documents["profiles"] = {
            "hours": profiles.hours,
            "years": [asdict(year) for year in profiles.years],
            "factor": None if profiles.factor is None else series_part(profiles.factor),
        } | {
            name: [(key, series_part(values)) for key, values in getattr(profiles, name).items()]
            for name in _SERIES
        }
    for name, document in documents.items():
        parts[name] = json.dumps(document, default=plain).encode()
    parts |= {_TABLE + name: table_part(table) for name, table in inputs.tables.items()}
    text = (
        f"{some_of(left_out)}: not of pandapower's own classes, so the history cannot hold them. This report has them, "
        "but running it again, and the split of a change in risk, go without."
    )
    return parts, [Note(Code.CHANGE_UNEXPLAINED, text)] * bool(left_out)


def kept_keys(earlier: Mapping[str, bytes], later: Mapping[str, bytes]) -> Numbers:
    """Return the later index of each element whose key is in both stored inputs, and is no other element's."""
    then, now = (json.loads(parts.get(KEYS, b"{}")) for parts in (earlier, later))
    return {
        (table, was[0]): now[table][key][0]
        for table in then.keys() & now.keys()
        for key, was in then[table].items()
        if len(was) == len(now[table].get(key, ())) == 1 and int(key) >= MIN_RANDOM_KEY
    }


def restored_inputs(parts: Mapping[str, bytes], scratch: Path) -> Inputs:
    """Return the inputs that `stored_parts` wrote. The files that they name are written to the folder `scratch`."""

    def with_files(record: dict[str, Any]) -> Any:
        """Return a JSON object as it is or, if it stands for a file, the path of a copy of that file."""
        if record.keys() != {_FILE, "name"}:
            return record
        content = parts[record[_FILE]]
        path = scratch / hashlib.sha256(content).hexdigest() / Path(record["name"]).name
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
        return path

    try:
        study = Study.model_validate(json.loads(parts["study"], object_hook=with_files))
        net, about = net_from(parts), json.loads(parts["about"])
        devices: dict[str, Equipment] = {}  # assets that share a device are assessed once
        assets = [_asset(each, devices) for each in json.loads(parts["assets"], object_hook=with_files)]
        return Inputs(
            about["name"],
            study,
            net,
            tuple(assets),
            tuple(conditions_of(assets, net, study.as_of or date.min, switching_h=study.grid.switching_h)),
            _profiles(parts) if "profiles" in parts else None,
            tuple(Note(*pair) for pair in about["warnings"]),
            about["hashes"],
            tuple(Note(*pair) for pair in about["assumptions"]),
            {key.removeprefix(_TABLE): table_from(parts[key]) for key in parts if key.startswith(_TABLE)},
        )
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, UnsafeContentError) as error:
        found = f"the stored inputs cannot be read ({error!r})"
        raise InputError(Problem(found, "Restore the history from a backup")) from error


def _asset_record(asset: Asset) -> dict[str, Any]:
    """Return an asset as plain data, with what its device has learnt from the fleet."""
    device, learnt = asset.equipment, {}
    # What a device has learnt from its fleet rests on poles that the inputs no longer have.
    for name, value in (device.__pydantic_private__ or {}).items():
        with suppress(PydanticSerializationError):
            learnt[name] = to_jsonable_python(value)
    return {
        "id": asset.id,
        "device": (device.kind, device.model_dump(exclude_unset=True, exclude_none=True), learnt),
        "place": (asset.element, asset.index, asset.side),
        "extra": dict(asset.extra),
        "generic": asset.generic,
        "update": dict(asset.update),
        "joint_of": asset.joint_of,
    }


def _asset(record: Mapping[str, Any], devices: dict[str, Equipment]) -> Asset:
    """Return the asset that `_asset_record` wrote. Equal devices are shared through `devices`."""
    if (key := repr(record["device"])) not in devices:
        devices[key] = _device(*record["device"])
    update = {OutageClass(name): _update(Update(*figures)) for name, figures in record["update"].items()}
    element, index, side = record["place"]
    return Asset(
        record["id"],
        devices[key],
        element,
        index,
        side,
        record["extra"],
        record["generic"],
        update=update,
        joint_of=tuple(record["joint_of"]),
    )


def _update(stored: Update) -> Update:
    """Return an update with the tuples that JSON has turned into lists."""
    later = tuple((years, rate) for years, rate in stored.joint_later)
    return stored._replace(spread=stored.spread and Spread(*stored.spread), joint_later=later)


def _device(kind: str, cells: Mapping[str, Any], learnt: Mapping[str, Any]) -> Equipment:
    """Return a device of this kind from its fields, with the private attributes that it had learnt."""
    if kind not in known_kinds():
        raise InputError(Problem(f"the kind {kind!r} is not known", "Import the module that defines it"))
    device = known_kinds()[kind](**cells)
    for name, value in learnt.items():
        if to_jsonable_python(getattr(device, name, None), fallback=str) != value:
            setattr(device, name, _private_type(type(device), name).validate_python(value))
    return device


@cache
def _private_type(kind: type[Equipment], name: str) -> TypeAdapter[Any]:
    """Return the adapter that writes and reads one private attribute of a kind of equipment."""
    return TypeAdapter(get_type_hints(kind).get(name, Any))


def _profiles(parts: Mapping[str, bytes]) -> Profiles:
    """Return the profiles that `stored_parts` wrote."""
    record = json.loads(parts["profiles"])

    def series(key: str) -> Any:
        return np.frombuffer(parts[key], "<f8").copy()

    named: dict[str, Any] = {
        name: {
            key if isinstance(key, str) else tuple(key): series(part) for key, part in record.get(name, ())
        }
        for name in _SERIES
    }
    years = tuple(WeatherYear(**year) for year in record["years"])
    return Profiles(record["hours"], record["factor"] and series(record["factor"]), years=years, **named)
