"""PSS/E RAW, UCTE and what else pypowsybl opens, as a net."""

import re
from pathlib import Path
from typing import Any

from gridrisk.core.errors import InputError
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats.exchange import mend_exchanged
from gridrisk.files.formats.iidm_branches import add_branches
from gridrisk.files.formats.iidm_injections import add_injections
from gridrisk.files.formats.iidm_topology import Topology
from gridrisk.files.formats.read_net import ReadNet, cause_of, need
from gridrisk.files.size_limits import refusal

_RAW_VERSIONS = (32, 33, 35)
_REMEDIES = {
    ".raw": "PSS/E RAW is read in versions 32, 33 and 35: export it as one of those",
    ".rawx": "PSS/E RAWX is read in version 35",
    ".uct": "UCTE-DEF is read in its version of 2007, with each field in its own columns",
}
_MAY_BE_LEFT_OUT = {
    "static_var_compensators": "static var compensators",
    "dc_lines": "DC lines with a detailed model",
}


def read_by_powsybl(path: Path) -> ReadNet:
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
    if ending == ".raw":
        _name_unread_records(read, path)
        text = "RAW gives no rating, so its max_p_mw follows from its schedule."
        read.warn("dcline", read.net.dcline.in_service, Code.LIMIT_MISSING, text)
    mend_exchanged(read)
    return read


def opened(name: str, content: bytes) -> Any:
    """From memory, so that no other file of the folder is taken along."""
    from io import BytesIO

    import pypowsybl

    if name.endswith(".zip"):
        return pypowsybl.network.load_from_binary_buffer(
            BytesIO(content), {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
        )
    return pypowsybl.network.load_from_string(
        name, content.decode("utf-8-sig" if _is_utf8(content) else "latin-1")
    )


def _is_utf8(content: bytes) -> bool:
    return content.decode("utf-8", "ignore").encode() == content


def converted(network: Any) -> ReadNet:
    """Each element has its id in `origin_id`, so a fleet can name it by `cim_id`."""
    import pandapower

    read = ReadNet(pandapower.create_empty_network(sn_mva=100))
    topology = Topology(network, read.net)
    if not len(read.net.bus):
        raise InputError("the network has no buses")
    add_injections(read, network, topology)
    add_branches(read, network, topology)
    for table, words in _MAY_BE_LEFT_OUT.items():
        if count := len(getattr(network, f"get_{table}")()):
            read.warnings.append(Note(Code.ELEMENT_SIMPLIFIED, f"The file's {words} ({count}) are left out."))
    return read


def _check_raw_header(path: Path) -> None:
    found = re.search(r"(?m)^\s*(\d+)\s*,\s*[\d.]+\s*,\s*(\d+)", path.read_text("latin-1")[:2000])
    if found and int(found[2]) not in _RAW_VERSIONS:
        raise refusal(path, f"this is PSS/E RAW of version {found[2]}", _REMEDIES[".raw"])
    if found and int(found[1]):
        remedy = "If it is a whole case, set the first number of its header to 0"
        raise refusal(path, "its header marks it as changes to another case (IC = 1)", remedy)


def _name_unread_records(read: ReadNet, path: Path) -> None:
    """pypowsybl passes over these sections without a word. Writers label the line that ends each."""
    sections = re.split(r"(?im)^\s*0\s*/\s*END OF ([\w -]+?) DATA.*$", path.read_text("latin-1"))
    unread = [
        name.lower()
        for records, name in zip(sections[::2], sections[1::2], strict=False)
        if re.match("(?i)multi-terminal|induction|gne|impedance corr", name)
        and re.search(r"(?m)^\s*[^@\s]", records)
    ]
    if unread:
        text = f"The file's {' and '.join(unread)} data are not read, so that equipment is left out of the study."
        read.warnings.append(Note(Code.TABLE_UNUSED, text))
