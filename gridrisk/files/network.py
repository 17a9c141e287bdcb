"""Finding a network, and choosing its reader."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError, suggest
from gridrisk.core.shipped import shipped_folder
from gridrisk.files.formats import foreign, native
from gridrisk.files.formats.cgmes import read_cgmes
from gridrisk.files.formats.checks import check_network
from gridrisk.files.formats.matpower import read_matpower
from gridrisk.files.formats.net_workbook import read_net_workbook
from gridrisk.files.formats.opendss.feeder import read_opendss, script_files
from gridrisk.files.formats.powsybl import read_by_powsybl
from gridrisk.files.formats.read_net import ReadNet, cause_of, need
from gridrisk.files.formats.vetting import UnsafeContentError
from gridrisk.files.quiet import quiet_pandapower
from gridrisk.files.size_limits import check_file, refusal

_PICKLES = (".p", ".pkl", ".pickle")
_FROM_PYTHON = "If you trust the file, open it with pandapower yourself and pass the net to gridrisk.assess"
_READERS: dict[str, Callable[[Path], ReadNet]] = {
    ".json": native.read_json,
    **dict.fromkeys((".xlsx", ".xls", ".ods"), read_net_workbook),
    **dict.fromkeys((".db", ".sqlite", ".sqlite3"), native.read_sqlite),
    **dict.fromkeys((".m", ".mat"), read_matpower),
    **dict.fromkeys((".raw", ".rawx", ".uct", ".ucte", ".xiidm"), read_by_powsybl),
    ".dss": read_opendss,
}


def is_named_network(source: str) -> bool:
    """Return whether a source names a pandapower, SimBench or shipped network, and is no path."""
    return source.startswith(("pandapower:", "simbench:", "shipped:"))


def network_files(source: str) -> list[Path]:
    """Return the files that a network is read from. A CGMES model may be a folder of them, and a script may include
    others."""
    if source.startswith("shipped:"):
        name = source.removeprefix("shipped:")
        files = {path.stem: path for path in sorted(shipped_folder("networks").glob("*.json"))}
        if name not in files:
            raise refusal(source, "no such network is shipped", suggest(name, files))
        return [files[name]]
    if is_named_network(source):
        return []
    path = Path(source)
    if path.suffix.lower() == ".dss":
        return script_files(path)
    parts = sorted(part for part in path.glob("*") if part.suffix.lower() in (".xml", ".zip"))
    return parts or [path]


def load_network(source: str | Path) -> Any:
    """Return the pandapower net that `read_network` reads, without the reader's notes."""
    return read_network(source).net


def read_network(source: str | Path) -> ReadNet:
    """Return the checked net of a source, with the reader's notes. The source is a file, a folder of CGMES files,
    "pandapower:NAME", "simbench:CODE" or "shipped:NAME"."""
    source = str(source)
    files = network_files(source)
    for file in files:
        foreign.refuse_known(file)
        check_file(file)
    try:
        with quiet_pandapower():
            read = _from_files(source, files) if files else ReadNet(_from_library(source))
    except InputError:
        raise
    except UnsafeContentError as error:
        raise refusal(source, f"the file is not opened, because it {error}", _FROM_PYTHON) from None
    except Exception as error:  # loaders fail with errors of any class
        remedy = "Check that the file is whole, and that the program that wrote it can open it"
        raise refusal(source, f"the network cannot be read ({cause_of(error)})", remedy) from None
    check_network(read, source)
    return read


def _from_library(source: str) -> Any:
    """Return the SimBench or pandapower example network that a "library:name" source names."""
    library, _, name = source.partition(":")
    if library == "simbench":
        need(source, "simbench", "simbench")
        import simbench

        if name not in (codes := simbench.collect_all_simbench_codes()):
            raise refusal(source, "there is no such SimBench code", suggest(name, codes))
        return simbench.get_simbench_net(name)
    builders = example_networks()
    if name not in builders:
        raise refusal(source, "pandapower.networks has no such network", suggest(name, builders))
    return builders[name]()


def example_networks() -> dict[str, Callable[[], Any]]:
    """Return the functions of pandapower.networks that need no argument."""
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


def _from_files(source: str, files: list[Path]) -> ReadNet:
    """Return the net that the reader for the first file's ending gives. Pickle files are refused."""
    path, suffix = files[0], files[0].suffix.lower()
    with path.open("rb") as file:
        pickled = re.fullmatch(rb"\x80[\x02-\x05]", file.read(2))
    if suffix in _PICKLES or pickled:
        remedy = "If you trust it, open it with pandapower.from_pickle and save it with pandapower.to_json"
        raise refusal(path, "pickle files are refused, because opening one can run any code", remedy)
    if suffix in (".xml", ".zip"):
        return read_cgmes(source, files)
    if suffix not in _READERS:
        remedy = f"Use {', '.join(_READERS)}, or CGMES as .zip, .xml or a folder"
        raise refusal(path, f"the ending {suffix!r} is not that of a network file", remedy)
    return _READERS[suffix](path)
