"""Synthetic CGMES models, as small as can be: a grid feeds one load through one line."""

import zipfile

_PROFILES = {"EQ": "EquipmentCore/3/1", "TP": "Topology/4/1", "SSH": "SteadyStateHypothesis/1/1"}
_SPACES = (
    'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
    'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"'
)
_PROFILES_3 = {"EQ": "CoreEquipment-EU/3.0", "TP": "Topology-EU/3.0", "SSH": "SteadyStateHypothesis-EU/3.0"}
NAME = "IdentifiedObject.name"
LINE = {f"ACLineSegment.{key}": value for key, value in (("r", 1), ("x", 4), ("bch", 0), ("gch", 0))}
LEVEL = {"ConductingEquipment.BaseVoltage": "#_kv"}
# By id: the class, the buses, and the values of the EQ and the SSH profile.
EQUIPMENT = {
    "line": ("ACLineSegment", "ab", LINE | LEVEL | {"Conductor.length": 12}, None),
    "load": ("EnergyConsumer", "b", {}, {"EnergyConsumer.p": 20, "EnergyConsumer.q": 5}),
    "grid": (
        "ExternalNetworkInjection",
        "a",
        {"ExternalNetworkInjection.maxP": 100, "ExternalNetworkInjection.minP": -100},
        {
            "ExternalNetworkInjection.referencePriority": 1,
            "ExternalNetworkInjection.p": -5,
            "ExternalNetworkInjection.q": 0,
        },
    ),
}


def transformer(buses, x_ohm, limits_mva):
    """Return the entries of a transformer of 200 MVA, with a reactance and a permanent limit for each winding."""
    entries = {"T": ("PowerTransformer", buses, {"Equipment.EquipmentContainer": "#_station"}, None)}
    entries["PATL"] = ("OperationalLimitType", "", {}, None)
    for number, (bus, x, mva) in enumerate(zip(buses, x_ohm, limits_mva, strict=True), 1):
        own = {"PowerTransformer": "#_T", "ratedS": 200, "ratedU": 110, "r": 0, "x": x, "b": 0, "g": 0}
        end = {"endNumber": number, "Terminal": f"#_T{bus}", "BaseVoltage": "#_kv"}
        values = _of("PowerTransformerEnd", own) | _of("TransformerEnd", end)
        limit = _of(
            "OperationalLimit", {"OperationalLimitSet": f"#_set{bus}", "OperationalLimitType": "#_PATL"}
        )
        amperes = dict.fromkeys(("CurrentLimit.value", "CurrentLimit.normalValue"), mva / 110 / 3**0.5 * 1e3)
        entries[f"end{number}"] = ("PowerTransformerEnd", "", values, None)
        entries[f"set{bus}"] = (
            "OperationalLimitSet",
            "",
            {"OperationalLimitSet.Terminal": f"#_T{bus}"},
            None,
        )
        entries[f"limit{bus}"] = ("CurrentLimit", "", limit | amperes, None)
    return entries


def tap_changer(kind, step, values):
    """Return the entry of a tap changer on that transformer's first winding."""
    steps = {
        "lowStep": -10,
        "highStep": 10,
        "neutralStep": 0,
        "normalStep": step,
        "neutralU": 110,
        "ltcFlag": "false",
    }
    place = {f"{kind[:15]}.TransformerEnd": "#_end1"}
    return {
        kind: (
            kind,
            "",
            _of("TapChanger", steps) | place | values,
            _of("TapChanger", {"step": step, "controlEnabled": "false"}),
        )
    }


def _of(kind, values):
    return {f"{kind}.{name}": value for name, value in values.items()}


def _entry(tag, id, values, defines=True):
    body = "".join(
        f'<cim:{key} rdf:resource="{value}"/>'
        if str(value).startswith(("#", "http"))
        else f"<cim:{key}>{value}</cim:{key}>"
        for key, value in values.items()
    )
    label = f'rdf:ID="_{id}"' if defines else f'rdf:about="#_{id}"'
    return f"<cim:{tag} {label}>{body}</cim:{tag}>"


def write_cgmes(path, buses="ab", version=2, **more):
    """`more` adds to EQUIPMENT, or replaces its entries."""
    level = {"VoltageLevel.BaseVoltage": "#_kv", "VoltageLevel.Substation": "#_station"}
    node = {"TopologicalNode.BaseVoltage": "#_kv", "TopologicalNode.ConnectivityNodeContainer": "#_level"}
    parts = {
        "EQ": [
            _entry("BaseVoltage", "kv", {NAME: "110", "BaseVoltage.nominalVoltage": 110}),
            _entry("GeographicalRegion", "land", {NAME: "L"}),
            _entry("SubGeographicalRegion", "shire", {NAME: "R", "SubGeographicalRegion.Region": "#_land"}),
            _entry("Substation", "station", {NAME: "S", "Substation.Region": "#_shire"}),
            _entry("VoltageLevel", "level", {NAME: "V"} | level),
        ],
        "TP": [_entry("TopologicalNode", bus, {NAME: bus} | node) for bus in buses],
        "SSH": [],
    }
    for id, (kind, ends, fixed, state) in (EQUIPMENT | more).items():
        parts["EQ"].append(_entry(kind, id, {NAME: id} | fixed))
        if state:
            parts["SSH"].append(
                _entry(kind, id, state | {"Equipment.inService": "true"} if version == 3 else state, False)
            )
        for number, bus in enumerate(ends, 1):
            own = {
                NAME: id + bus,
                "Terminal.ConductingEquipment": f"#_{id}",
                "ACDCTerminal.sequenceNumber": number,
            }
            parts["EQ"].append(_entry("Terminal", id + bus, own))
            parts["TP"].append(_entry("Terminal", id + bus, {"Terminal.TopologicalNode": f"#_{bus}"}, False))
            parts["SSH"].append(_entry("Terminal", id + bus, {"ACDCTerminal.connected": "true"}, False))
    spaces = _SPACES.replace("2013/CIM-schema-cim16", "CIM100") if version == 3 else _SPACES
    with zipfile.ZipFile(path, "w") as archive:
        for part, entries in parts.items():
            address = (
                f"iec.ch/TC57/ns/CIM/{_PROFILES_3[part]}"
                if version == 3
                else f"entsoe.eu/CIM/{_PROFILES[part]}"
            )
            profile = f"<md:Model.profile>http://{address}</md:Model.profile>"
            profile += "<md:Model.modelingAuthoritySet>own</md:Model.modelingAuthoritySet>"
            model = f'<md:FullModel rdf:about="urn:uuid:{part}">{profile}</md:FullModel>'
            archive.writestr(f"model_{part}.xml", f"<rdf:RDF {spaces}>{model}{''.join(entries)}</rdf:RDF>")
    return path
