"""A CGMES model as a net.

pypowsybl converts version 3.0. Version 2.4.15 takes its tables and indices, by which fleets are written, from
pandapower's converter, and its transformers' values from pypowsybl. Each reader steps in where the other fails.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.formats import powsybl
from gridrisk.files.formats.cgmes_classes import CLASSES, classes_in
from gridrisk.files.formats.cgmes_corrections import (
    corrected_conversion,
    dropped_equipment,
    objects_of,
    out_of_service,
    with_unread_taps,
)
from gridrisk.files.formats.cgmes_files import as_archive, check_whole, model_parts, version_of
from gridrisk.files.formats.exchange import correct_snapshot, set_frequency, set_lengths
from gridrisk.files.formats.iidm_transformers import WINDINGS, bare
from gridrisk.files.formats.read_net import ReadNet, cause_of, need
from gridrisk.files.size_limits import refusal


def read_cgmes(source: str, files: list[Path]) -> ReadNet:
    """Return the net of the CGMES model in these files, or raise if no reader can convert it."""
    need(source, "lxml")
    need(source, "pypowsybl")
    parts = model_parts(source, files)
    check_whole(source, parts)
    parser, version, causes = _parsed(parts), version_of(parts), {}
    cim = {
        profile: {kind: table.copy() for kind, table in own.items()}
        for profile, own in parser.get_cim_dict().items()
    }
    network = read = None
    try:
        network = powsybl.opened("model.zip", as_archive(parts))
    except Exception as error:  # converters fail with errors of any class
        causes["pypowsybl"] = cause_of(error)
    readers = {
        "pandapower": lambda: corrected_conversion(parser, version, network),
        "pypowsybl": lambda: powsybl.converted(network),
    }
    order = sorted(readers, reverse=version == "3.0")
    for name in (name for name in order if name not in causes):
        try:
            read = readers[name]()
            break
        except Exception as error:
            causes[name] = cause_of(error)
    if read is None:
        why = "; ".join(f"{name}: {cause}" for name, cause in causes.items())
        raise refusal(source, f"no reader can convert the model ({why})", "Validate it, and export it again")
    if order[0] in causes:
        text = (
            f"The model is read by {order[1]}, since the usual reader fails ({order[0]}: {causes[order[0]]}). Indices "
            "differ between readers, so name elements by cim_id."
        )
        read.warnings.append(Note(Code.NETWORK_CONVERTED, text))
    read.account("The model's classes", classes_in(parts), CLASSES[order[order[0] in causes]])
    _complete(read, cim, parts)
    unread = with_unread_taps(cim, network)
    for table in WINDINGS:
        text = (
            "pypowsybl does not read its tap changer, so its ratio or its shift may be wrong. Check its flow."
        )
        read.warn(table, _ids_in(read.net[table]).isin(unread), Code.CONVERSION_DIFFERS, text)
    if network is None:
        text = (
            f"The conversion is not checked, since pypowsybl cannot open the model ({causes['pypowsybl']})."
        )
        read.warnings.append(Note(Code.CONVERSION_DIFFERS, text))
    else:
        powsybl.add_reference(read, network)
    return read


def _parsed(parts: list[bytes]) -> Any:
    """Return pandapower's `CimParser`, which holds a table of the model's objects for each profile and class."""
    from pandapower.converter.cim.cim_classes import CimParser

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.xml") for number in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            path.write_bytes(part)
        return CimParser(cgmes_version=version_of(parts), ignore_errors=True).parse_files(
            [str(p) for p in paths]
        )


def _ids_in(table: pd.DataFrame) -> pd.Series:
    """Return each row's CGMES id without its leading underscore, or an empty text."""
    return bare(table.reindex(columns=["origin_id"]).origin_id.astype(object).fillna(""))


def _complete(read: ReadNet, cim: Any, parts: list[bytes]) -> None:
    """Add line lengths, the frequency and wind and solar flags, warn of dropped equipment, and mend the snapshot."""

    def by_id(kind: str, column: str) -> pd.Series:
        values = objects_of(cim, "eq", kind, column)[column]
        return values.set_axis(bare(values.index.to_series()))

    set_lengths(read, _ids_in(read.net.line).map(pd.to_numeric(by_id("ACLineSegment", "length"))))
    if hertz := re.search(rb"BaseFrequency.frequency>\s*([1-9][\d.]*)", b"".join(parts)):
        set_frequency(read.net, float(hertz[1]))
    plants = [id for kind in ("Wind", "Solar") for id in objects_of(cim, "eq", f"{kind}GeneratingUnit").index]
    machines = by_id("SynchronousMachine", "GeneratingUnit")
    for table in ("gen", "sgen"):
        read.net[table]["follows_weather"] = _ids_in(read.net[table]).isin(
            machines.index[machines.isin(plants)]
        )
    if dropped := dropped_equipment(read.net, cim):
        text = f"The model's {some_of(dropped)}: left out or, with no impedance, joined like a wire. Validate it."
        read.warnings.append(Note(Code.ELEMENT_SIMPLIFIED, text))
    correct_snapshot(read, [id.removeprefix("_") for id in out_of_service(cim)])
