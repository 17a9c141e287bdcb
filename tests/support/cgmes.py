"""A synthetic CGMES 2.4.15 model: a grid feeds one load through one line."""

import zipfile

_PROFILES = {"EQ": "EquipmentCore/3/1", "TP": "Topology/4/1", "SSH": "SteadyStateHypothesis/1/1"}
_SPACES = (
    'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
    'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"'
)
_TERMINALS = (("grid", "a", 1), ("line", "a", 1), ("line", "b", 2), ("load", "b", 1))


def _entry(tag, id, values, defines=True):
    body = "".join(
        f'<cim:{key} rdf:resource="{value}"/>'
        if str(value).startswith("#")
        else f"<cim:{key}>{value}</cim:{key}>"
        for key, value in values.items()
    )
    label = f'rdf:ID="_{id}"' if defines else f'rdf:about="#_{id}"'
    return f"<cim:{tag} {label}>{body}</cim:{tag}>"


def write_cgmes(path):
    name = "IdentifiedObject.name"
    line = {f"ACLineSegment.{key}": value for key, value in (("r", 1), ("x", 4), ("bch", 0), ("gch", 0))}
    line |= {name: "North", "Conductor.length": 12, "ConductingEquipment.BaseVoltage": "#_kv"}
    parts = {
        "EQ": [
            _entry("BaseVoltage", "kv", {name: "110", "BaseVoltage.nominalVoltage": 110}),
            _entry("Substation", "station", {name: "S"}),
            _entry(
                "VoltageLevel",
                "level",
                {name: "V", "VoltageLevel.BaseVoltage": "#_kv", "VoltageLevel.Substation": "#_station"},
            ),
            _entry("ACLineSegment", "line", line),
            _entry("EnergyConsumer", "load", {name: "Town"}),
            _entry("ExternalNetworkInjection", "grid", {name: "Grid"}),
        ],
        "TP": [
            _entry(
                "TopologicalNode",
                bus,
                {
                    name: bus,
                    "TopologicalNode.BaseVoltage": "#_kv",
                    "TopologicalNode.ConnectivityNodeContainer": "#_level",
                },
            )
            for bus in "ab"
        ],
        "SSH": [
            _entry("EnergyConsumer", "load", {"EnergyConsumer.p": 20, "EnergyConsumer.q": 5}, False),
            _entry(
                "ExternalNetworkInjection",
                "grid",
                {"ExternalNetworkInjection.referencePriority": 1, "RegulatingCondEq.controlEnabled": "true"},
                False,
            ),
        ],
    }
    for owner, bus, end in _TERMINALS:
        ends = {"Terminal.ConductingEquipment": f"#_{owner}", "ACDCTerminal.sequenceNumber": end}
        parts["EQ"].append(_entry("Terminal", owner + bus, {name: owner + bus} | ends))
        parts["TP"].append(_entry("Terminal", owner + bus, {"Terminal.TopologicalNode": f"#_{bus}"}, False))
        parts["SSH"].append(_entry("Terminal", owner + bus, {"ACDCTerminal.connected": "true"}, False))
    with zipfile.ZipFile(path, "w") as archive:
        for part, entries in parts.items():
            profile = f"<md:Model.profile>http://entsoe.eu/CIM/{_PROFILES[part]}</md:Model.profile>"
            model = f'<md:FullModel rdf:about="urn:uuid:{part}">{profile}</md:FullModel>'
            archive.writestr(f"model_{part}.xml", f"<rdf:RDF {_SPACES}>{model}{''.join(entries)}</rdf:RDF>")
    return path
