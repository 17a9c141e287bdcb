"""A CGMES model as a net.

Version 2.4.15 goes to pandapower's converter, by whose tables and indices fleets are written, and 3.0 to pypowsybl.
Each reader steps in where the other fails.
"""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.notes import Code, Note
from gridrisk.files.formats import powsybl
from gridrisk.files.formats.cgmes_files import as_archive, check_whole, model_parts, version_of
from gridrisk.files.formats.cgmes_mending import mended_conversion
from gridrisk.files.formats.exchange import mend_exchanged
from gridrisk.files.formats.read_net import ReadNet, cause_of, need
from gridrisk.files.size_limits import refusal

_PER_KM = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]


def read_cgmes(source: str, files: list[Path]) -> ReadNet:
    need(source, "lxml")
    parts = model_parts(source, files)
    check_whole(source, parts)
    readers = {"pandapower": _by_pandapower, "pypowsybl": _by_powsybl}
    causes = []
    for name in sorted(readers, reverse=version_of(parts) == "3.0"):
        try:
            read = readers[name](source, parts)
        except Exception as error:  # converters fail with errors of any class
            causes.append(f"{name}: {cause_of(error)}")
            continue
        if causes:
            text = (
                f"The model is read by {name}, since the usual reader fails ({causes[0]}). Indices differ between "
                "readers, so name elements by cim_id."
            )
            read.warnings.append(Note(Code.NETWORK_CONVERTED, text))
        _name_lines_without_length(read)
        mend_exchanged(read)
        return read
    raise refusal(
        source, f"no reader can convert the model ({'; '.join(causes)})", "Validate it, and export it again"
    )


def _parsed(parts: list[bytes]) -> Any:
    """pandapower's tables of the model's objects, by profile and class."""
    from pandapower.converter.cim.cim_classes import CimParser

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.xml") for number in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            path.write_bytes(part)
        return CimParser(cgmes_version=version_of(parts), ignore_errors=True).parse_files(
            [str(p) for p in paths]
        )


def _by_pandapower(source: str, parts: list[bytes]) -> ReadNet:
    return mended_conversion(_parsed(parts), version_of(parts))


def _by_powsybl(source: str, parts: list[bytes]) -> ReadNet:
    """It keeps no lengths, which generic rates need."""
    need(source, "pypowsybl")
    read = powsybl.converted(powsybl.opened("model.zip", as_archive(parts)))
    segments = _parsed(parts).get_cim_dict().get("eq", {}).get("ACLineSegment", pd.DataFrame())
    if len(lines := read.net.line):
        segments = segments.reindex(columns=["rdfId", "length"]).drop_duplicates("rdfId")
        length_km = pd.to_numeric(segments.length).set_axis(segments.rdfId.astype(str).str.lstrip("_"))
        lines["length_km"] = lines.origin_id.map(length_km)
        lines[_PER_KM] = lines[_PER_KM].div(lines.length_km.where(lines.length_km > 0, 1.0), axis=0)
    return read


def _name_lines_without_length(read: ReadNet) -> None:
    """Where no line has one, generic rates go by the circuit, and say so."""
    lacking = ~(read.net.line.length_km > 0)
    read.net.line.loc[lacking, "length_km"] = 1.0
    if not lacking.all():
        read.warn("line", lacking, Code.NETWORK_CONVERTED, "no length, so taken as 1 km for rates per km.")
