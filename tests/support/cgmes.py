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


def _entry(tag, id, values, defines=True):
    body = "".join(
        f'<cim:{key} rdf:resource="{value}"/>'
        if str(value).startswith("#")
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
            _entry("Substation", "station", {NAME: "S"}),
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
            model = f'<md:FullModel rdf:about="urn:uuid:{part}">{profile}</md:FullModel>'
            archive.writestr(f"model_{part}.xml", f"<rdf:RDF {spaces}>{model}{''.join(entries)}</rdf:RDF>")
    return path
