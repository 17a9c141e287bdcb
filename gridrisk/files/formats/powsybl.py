"""PSS/E RAW, UCTE and what else pypowsybl opens, as a net."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.exchange import correct_snapshot
from gridrisk.files.formats.iidm_branches import add_branches
from gridrisk.files.formats.iidm_injections import add_injections
from gridrisk.files.formats.iidm_topology import Topology
from gridrisk.files.formats.inventory import Ledger, words
from gridrisk.files.formats.powsybl_flow import reference_flow
from gridrisk.files.formats.raw_records import complete_from_records, raw_tables, rawx_tables
from gridrisk.files.formats.read_net import ReadNet, cause_of, empty_net, need
from gridrisk.files.quiet import quiet_native_code
from gridrisk.files.size_limits import refusal

_RAW_VERSIONS = (32, 33, 35)
_REMEDIES = {
    ".raw": "PSS/E RAW is read in versions 32, 33 and 35: export it as one of those",
    ".rawx": "PSS/E RAWX is read in version 35",
    ".uct": "UCTE-DEF is read in its version of 2007, with each field in its own columns",
}
TYPES = Ledger(
    words(
        "VOLTAGE_LEVEL BUS BUSBAR_SECTION SWITCH LINE TIE_LINE BOUNDARY_LINE TWO_WINDINGS_TRANSFORMER "
        "THREE_WINDINGS_TRANSFORMER GENERATOR LOAD BATTERY SHUNT_COMPENSATOR HVDC_LINE HVDC_CONVERTER_STATION AREA"
    ),
    words("NETWORK SUBSTATION GROUND"),
)
UCTE_BLOCKS = Ledger(words("##N ##Z ##L ##T ##R"), words("##C ##E"))  # comments, and scheduled exchanges


def read_by_powsybl(path: Path) -> ReadNet:
    """Return the net of a RAW, RAWX, UCTE or XIIDM file, with pypowsybl's own flow to check it by."""
    need(path, "pypowsybl")
    ending = path.suffix.lower().replace(".ucte", ".uct")
    if ending == ".raw":
        _check_raw_header(path)
    try:
        network = opened("network" + ending, path.read_bytes())
    except Exception as error:  # Java's errors come as any class
        remedy = _REMEDIES.get(ending, "Check that the file is whole")
        raise refusal(path, f"pypowsybl cannot read it ({cause_of(error)})", remedy) from None
    read = converted(network)
    read.account("The file's elements", Counter(network.get_identifiables()["type"]), TYPES)
    if ending in (".raw", ".rawx"):
        complete_from_records(
            read, (raw_tables if ending == ".raw" else rawx_tables)(_text(path.read_bytes()))
        )
        text = "RAW gives no rating, so its max_p_mw follows from its schedule."
        read.warn("dcline", read.net.dcline.in_service, Code.LIMIT_MISSING, text)
    elif ending == ".uct":
        read.account("The file's blocks", _ucte_blocks(_text(path.read_bytes())), UCTE_BLOCKS)
    correct_snapshot(read)
    add_reference(read, network)
    return read


def add_reference(read: ReadNet, network: Any) -> None:
    """Store pypowsybl's own DC flow in `read.reference`, to check the conversion by. Solving it changes `network`."""
    try:
        with quiet_native_code():
            read.reference = reference_flow(network)
    except Exception as error:  # Java's errors come as any class
        text = f"The conversion is not checked, since pypowsybl finds no DC flow ({cause_of(error)})."
        read.warnings.append(Note(Code.CONVERSION_DIFFERS, text))
        return
    solved = read.reference.branches.mw.notna().groupby("id").any()
    text = f"The conversion is held against pypowsybl's own DC flow, in {solved.sum():,} of {len(solved):,} branches."
    text += " The others are open, or in a part that it cannot balance." * (not solved.all())
    read.assumptions.append(Note(Code.NETWORK_CONVERTED, text))


def _ucte_blocks(text: str) -> Counter[str]:
    """Return the number of records in each kind of block."""
    parts = re.split(r"(?m)^(##(?:TT|[CNZLTRE]|\S*)).*$", text)
    found = Counter[str]()
    for name, records in zip(parts[1::2], parts[2::2], strict=True):
        found[name] += len(re.findall(r"(?m)^[ \t]*\S", records))
    return found


def opened(name: str, content: bytes) -> Any:
    """Return pypowsybl's network for a file's content. It loads from memory, so that no other file is taken along."""
    from io import BytesIO

    import pypowsybl

    if name.endswith(".zip"):
        return pypowsybl.network.load_from_binary_buffer(
            BytesIO(content), {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
        )
    return pypowsybl.network.load_from_string(name, _text(content))


def _text(content: bytes) -> str:
    """Return UTF-8 as such, and all else with one character for each byte, which keeps UCTE's columns in place."""
    return content.decode("utf-8-sig" if content.decode("utf-8", "ignore").encode() == content else "latin-1")


def converted(network: Any) -> ReadNet:
    """Return a pypowsybl network as a pandapower net. Each element has its id in `origin_id`, so a fleet can name it
    by `cim_id`."""
    read = ReadNet(empty_net(sn_mva=100))
    topology = Topology(network, read.net)
    if not len(read.net.bus):
        raise InputError("the network has no buses")
    add_injections(read, network, topology)
    add_branches(read, network, topology)
    return read


def _check_raw_header(path: Path) -> None:
    """Refuse a PSS/E RAW file of a version that cannot be read, or one that only changes another case."""
    found = re.search(r"(?m)^\s*(\d+)\s*,\s*[\d.]+\s*,\s*(\d+)", path.read_text("latin-1")[:2000])
    if found and int(found[2]) not in _RAW_VERSIONS:
        raise refusal(path, f"this is PSS/E RAW of version {found[2]}", _REMEDIES[".raw"])
    if found and int(found[1]):
        remedy = "If it is a whole case, set the first number of its header to 0"
        raise refusal(path, "its header marks it as changes to another case (IC = 1)", remedy)
