"""Files to start from: a new study for a network, or a copy of a shipped scenario."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.interrupts import interrupts_held
from gridrisk.core.shipped import scenario_names, shipped_folder
from gridrisk.files.network import is_named_network, load_network, network_files
from gridrisk.fleet.workbook import fleet_workbook
from gridrisk.inputs.study_file import STUDY_FILE, Study, load_study, named_files
from gridrisk.settings.validation import sections_of

_FLEET_FILE = "fleet.xlsx"
_EXAMPLES = {  # for keys whose default is to be absent
    "year_weights": "{ 2010 = 1, 2011 = 2 }",
    "area_growth_percent_per_year": "{ North = 2 }",
    "outage_log": '"outages.csv"',
    "observed_from": "2016-01-01",
    "observed_to": "2025-12-31",
    "where": '{ OutageType = "Auto" }',
    "causes": '{ "Foreign trouble" = "external" }',
    "covers": '["trafo"]',
    "spares": "{ transformers = 1 }",
    "parallel_share": "0.15",
    "planned_causes": '["Revision"]',
    "objective": '"value"',
    "kind": '"component"',
    "element": '"unit"',
    "GridSettings.areas": '"zone"',
    "LimitSettings.areas": '{ "*" = { lole_h_per_year = 3 } }',
    "as_of": "2026-12-20",
    "name": '"My grid"',
    "profile": '"load.csv"',
    "unit": '"mw"',
    "step_minutes": "15",
    "implied_breakers": "true",
    "samples": "100000",
    "max_samples": "10000000",
    "WeatherSettings.areas": '["North"]',
    "WeatherSettings.assets": '["Line 1"]',
    "periods_per_year": "10",
    "duration_h": "2",
    "rate_factor": "50",
    "voll_per_mwh": "10000",
    "damage_per_kw": "{ default = [[1, 5], [4, 20]] }",
    "machines": '"machines.csv"',
    "cost_per_event": "50000000",
    "load_factors": "[0.8, 1.0]",
    "budget": "1000000",
    "years": "3",
    "horizon_years": "15",
    "decimal": '","',
    "date_order": '"dmy"',
    "encoding": '"cp1251"',
    "sheet": '"Fleet"',
    "time_zone": '"Europe/Berlin"',
    "columns": '{ "Asset no." = "id" }',
    "kinds": '{ "SF6 CB" = "sf6_breaker" }',
    "elements": '{ "Cable" = "line" }',
}


def start_study(network: str, folder: Path) -> list[Path]:
    """Write a commented study file and a fleet workbook, and return their paths."""
    _check_free(folder, [STUDY_FILE, _FLEET_FILE])
    workbook = fleet_workbook(load_network(network))
    if not is_named_network(network):
        try:
            network = Path(os.path.relpath(Path(network).resolve(), folder.resolve())).as_posix()
        except ValueError:  # on another drive
            network = Path(network).resolve().as_posix()
    if network != network.encode(errors="replace").decode():
        found = "the path is not UTF-8, so a study file cannot name it"
        raise InputError(Problem(found, "Rename the file or its folder", network))
    return _write_new(folder, {STUDY_FILE: study_text(network).encode(), _FLEET_FILE: workbook})


def study_text(network: str) -> str:
    """Return the text of a new study file for this network, with the other settings as comments."""
    lines = [
        "# A gridrisk study. Paths are relative to this file. Remove the # before a key to set it.",
        "",
        f"network = {_toml(network)}",
        f'fleet = "{_FLEET_FILE}"',
        "defaults = true  # rows left blank, and elements not listed, take generic rates",
        "catalogue = 2  # the latest figures",
        *_commented(Study, ("as_of", "name")),
    ]
    for name, section in sections_of(Study):
        optional = Study.model_fields[name].default is None
        lines += ["", f"{'# ' * optional}[{name}]", *_commented(section, tuple(section.model_fields))]
    return "\n".join(lines) + "\n"


def copy_scenario(name: str, folder: Path) -> list[Path]:
    """Copy a scenario with its network and every file that it names, so that all of it can be edited."""
    if name not in scenario_names():
        raise InputError(Problem(f"there is no scenario {name!r}", suggest(name, scenario_names())))
    home = shipped_folder("scenarios") / name
    study = load_study(home / STUDY_FILE)
    files = {
        path.relative_to(home).as_posix(): path.read_bytes() for path in home.rglob("*") if path.is_file()
    }
    text = files[STUDY_FILE].decode()
    for _, path in named_files(study):
        written = path.relative_to(home).as_posix()
        if written not in files:  # it is shared with another scenario
            files[path.name] = path.read_bytes()
            text = text.replace(f'"{written}"', f'"{path.name}"')
    network = study.network or ""
    if is_named_network(network) or Path(network).relative_to(home).as_posix() not in files:
        files["network.json"] = _network_json(network)
        text = re.sub(r'(?m)^network\s*=\s*"[^"]*"', 'network = "network.json"', text, count=1)
    return _write_new(folder, files | {STUDY_FILE: text.encode()})


def _network_json(network: str) -> bytes:
    """Return a network's own file, or else its pandapower JSON."""
    import pandapower

    files = network_files(network)
    return files[0].read_bytes() if files else pandapower.to_json(load_network(network)).encode()


def _commented(model: type[BaseModel], keys: tuple[str, ...]) -> Iterator[str]:
    """Yield a comment line for each key, with its default or an example, and its description."""
    for key in keys:
        field = model.model_fields[key]
        absent = field.is_required() or field.default_factory is not None or field.default in (None, ())
        value = (
            _EXAMPLES.get(f"{model.__name__}.{key}", _EXAMPLES.get(key, "1"))
            if absent
            else _toml(field.default)
        )
        yield f"# {f'{key} = {value}':<32}  # {field.description}"


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)  # JSON spells text, numbers, truth and lists as TOML does


def _check_free(folder: Path, names: list[str]) -> None:
    """Raise `InputError` if the folder is a file, or has any of these names already."""
    if folder.exists() and not folder.is_dir():
        raise InputError(Problem("this is a file, not a folder", "Name another folder", str(folder)))
    if taken := [folder / name for name in names if os.path.lexists(folder / name)]:
        remedy = "Move it away, or name another folder"
        raise InputError(
            Problem("the file exists, and is not overwritten", remedy, str(path)) for path in taken
        )


def _write_new(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """Write all of the files or none, so that nothing is in the way of another try."""
    _check_free(folder, list(files))
    with interrupts_held(), ExitStack() as undo:
        for name, content in files.items():
            path = folder / name
            try:
                for parent in reversed([parent for parent in path.parents if not parent.exists()]):
                    parent.mkdir(exist_ok=True)
                    undo.callback(_remove_if_empty, parent)
                with path.open("xb") as file:
                    undo.callback(path.unlink, missing_ok=True)
                    file.write(content)
            except OSError as error:
                raise OSError(f"Cannot write {path}: {error.strerror}. Nothing was written.") from error
        undo.pop_all()
    return [folder / name for name in files]


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
