"""Networks, through pandapower's own loaders."""

import inspect
import json
import re
import sqlite3
from collections.abc import Callable
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.core.shipped import shipped_folder
from gridrisk.files.encoding import read_text
from gridrisk.files.network_vetting import UnsafeContentError, vet_cell, vet_json
from gridrisk.files.quiet import quiet_pandapower
from gridrisk.files.size_limits import check_file, refusal
from gridrisk.files.table_workbook import scan_sheets

_PICKLES = (".p", ".pkl", ".pickle")
_FROM_PYTHON = "If you trust the file, open it with pandapower yourself and pass the net to gridrisk.assess"
# The matrices are read as they stand, so a script that goes on to convert their units would be misread.
_MATPOWER_CODE = re.compile(r"^[ \t]*mpc\.(?:bus|gen|branch)\s*\(.*=", re.MULTILINE)


def is_named_network(source: str) -> bool:
    return source.startswith(("pandapower:", "simbench:", "shipped:"))


def network_files(source: str) -> list[Path]:
    """The files that a network is read from; a CGMES model may be a folder of them."""
    if source.startswith("shipped:"):
        name = source.removeprefix("shipped:")
        files = {path.stem: path for path in sorted(shipped_folder("networks").glob("*.json"))}
        if name not in files:
            raise refusal(source, "no such network is shipped", suggest(name, files))
        return [files[name]]
    if is_named_network(source):
        return []
    path = Path(source)
    parts = sorted(part for part in path.glob("*") if part.suffix.lower() in (".xml", ".zip"))
    return parts or [path]


def load_network(source: str | Path) -> Any:
    """A file, a folder of CGMES files, "pandapower:NAME", "simbench:CODE" or "shipped:NAME"."""
    source = str(source)
    files = network_files(source)
    for file in files:
        check_file(file)
    try:
        with quiet_pandapower():
            net = _from_files(files) if files else _from_library(source)
    except InputError:
        raise
    except UnsafeContentError as error:
        raise refusal(source, f"the file is not opened, because it {error}", _FROM_PYTHON) from None
    except Exception as error:  # pandapower's loaders fail with errors of any class
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        remedy = "Check that the file is whole, and that pandapower can open it"
        raise refusal(source, f"the network cannot be read ({cause})", remedy) from None
    check_network(net, source)
    return net


def check_network(net: Any, label: str) -> None:
    if not isinstance(net, dict) or not len(getattr(net.get("bus"), "columns", ())) or net["bus"].empty:
        raise refusal(
            label, "this is not a pandapower network, or it has no buses", "Check that it is the right one"
        )
    repeated = [
        Problem(
            f"net.{name} repeats the index {table.index[table.index.duplicated()][0]}", "Re-index it", label
        )
        for name, table in net.items()
        if "in_service" in getattr(table, "columns", ()) or name == "switch"
        if not table.index.is_unique
    ]
    if repeated:
        raise InputError(repeated)


def _from_library(source: str) -> Any:
    library, _, name = source.partition(":")
    if library == "simbench":
        _need(source, "simbench", "simbench")
        import simbench

        if name not in (codes := simbench.collect_all_simbench_codes()):
            raise refusal(source, "there is no such SimBench code", suggest(name, codes))
        return simbench.get_simbench_net(name)
    builders = example_networks()
    if name not in builders:
        raise refusal(source, "pandapower.networks has no such network", suggest(name, builders))
    return builders[name]()


def example_networks() -> dict[str, Callable[[], Any]]:
    """The functions of pandapower.networks that need no argument."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and not name.startswith(("_", "get_"))
        if all(
            p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            for p in inspect.signature(function).parameters.values()
        )
    }


def _from_files(files: list[Path]) -> Any:
    path, suffix = files[0], files[0].suffix.lower()
    with path.open("rb") as file:
        pickled = re.fullmatch(rb"\x80[\x02-\x05]", file.read(2))
    if suffix in _PICKLES or pickled:
        remedy = "If you trust it, open it with pandapower.from_pickle and save it with pandapower.to_json"
        raise refusal(path, "pickle files are refused, because opening one can run any code", remedy)
    if suffix in (".xml", ".zip"):
        _need(path, "lxml", "converters")
        from pandapower.converter.cim.cim2pp.from_cim import from_cim

        return from_cim(
            [str(file) for file in files], cgmes_version=_cgmes_version(files), ignore_errors=False
        )
    if suffix not in _LOADERS:
        remedy = f"Use {', '.join(_LOADERS)}, or CGMES as .zip, .xml or a folder"
        raise refusal(path, f"the ending {suffix!r} is not that of a network file", remedy)
    return _LOADERS[suffix](path)


def _cgmes_version(files: list[Path]) -> str:
    import zipfile

    if zipfile.is_zipfile(files[0]):
        with zipfile.ZipFile(files[0]) as archive:
            heads = [
                archive.open(name).read(4000) for name in archive.namelist() if name.lower().endswith(".xml")
            ]
    else:
        with files[0].open("rb") as file:
            heads = [file.read(4000)]
    return "3.0" if any(b"CIM100" in head for head in heads) else "2.4.15"


def _from_json(path: Path) -> Any:
    import pandapower

    text, _ = read_text(path)
    try:
        data = vet_json(text)
    except json.JSONDecodeError as error:
        raise refusal(
            path, f"the file is not valid JSON ({error})", "Save it again with pandapower.to_json"
        ) from None
    if not isinstance(data, dict) or not ("bus" in data or data.get("_class") == "pandapowerNet"):
        return None
    return pandapower.from_json_string(text, convert=True)


def _from_excel(path: Path) -> Any:
    import pandapower
    import pandas as pd

    scan_sheets(path)
    sheets = pd.read_excel(path, sheet_name=None, dtype=object, keep_default_na=False, engine="openpyxl")
    if "bus" not in sheets:
        return None
    for sheet in sheets.values():
        for cell in sheet.to_numpy().flat:
            vet_cell(cell)
    net = pandapower.from_excel(str(path))
    for name, sheet in sheets.items():  # pandapower reads the name "007" as 7, and "NA" as empty
        for column in {"id", "name"}.intersection(sheet.columns):
            if isinstance(net.get(name), pd.DataFrame) and len(net[name]) == len(sheet):
                net[name][column] = [None if cell == "" else cell for cell in sheet[column]]
    return net


def _from_sqlite(path: Path) -> Any:
    import pandapower

    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            for row in database.execute('SELECT * FROM "{}"'.format(name.replace('"', '""'))):
                for cell in row:
                    vet_cell(
                        cell.decode(json.detect_encoding(cell), "replace")
                        if isinstance(cell, bytes)
                        else cell
                    )
    net = pandapower.from_sqlite(str(path))
    pandapower.convert_format(net)
    return net


def _from_matpower(path: Path) -> Any:
    if not path.suffix.islower():
        raise refusal(path, "the MATPOWER converter needs the ending in lower case", "Rename the file")
    if path.suffix == ".m":
        _need(path, "matpowercaseframes", "converters")
        if statement := _MATPOWER_CODE.search(read_text(path)[0]):
            found = f"the case changes its tables with code ({statement.group().strip()[:60]} ...), which is not run"
            raise refusal(path, found, "Load it in MATPOWER, and save it with savecase")
    from pandapower.converter.matpower import from_mpc

    return from_mpc(str(path))


def _need(source: object, module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise refusal(
            source, f"this needs the package {module}", f'Install it with: pip install "gridrisk[{extra}]"'
        )


_LOADERS: dict[str, Callable[[Path], Any]] = {
    ".json": _from_json,
    ".xlsx": _from_excel,
    **dict.fromkeys((".db", ".sqlite", ".sqlite3"), _from_sqlite),
    **dict.fromkeys((".m", ".mat"), _from_matpower),
}
