"""The classes of a CGMES model: which are converted, and which cannot change the risk. Any other gets a warning."""

import re
from collections import Counter

from gridrisk.files.formats.cgmes_files import HEAD_BYTES
from gridrisk.files.formats.inventory import Ledger, words

_OBJECT = re.compile(rb"<\w+:([A-Z]\w*)\s+\w+:(?:ID|about)=")
_DEFINED = re.compile(rb"<\w+:([A-Z]\w*)\s+\w+:ID=")
_WITHOUT_GRID = re.compile(rb"profile>[^<]*(?:DiagramLayout|GeographicalLocation|StateVariables)")
_DYNAMICS = re.compile(rb"profile>[^<]*Dynamics")
_OF_BOTH = Ledger(
    words(
        "BaseVoltage BaseFrequency Substation VoltageLevel Bay Line Terminal ConnectivityNode TopologicalNode "
        "BusbarSection Junction BoundaryPoint Equipment "
        "ACLineSegment SeriesCompensator EquivalentBranch PowerTransformer PowerTransformerEnd RatioTapChanger "
        "RatioTapChangerTable RatioTapChangerTablePoint PhaseTapChangerLinear PhaseTapChangerSymmetrical "
        "PhaseTapChangerAsymmetrical PhaseTapChangerTabular PhaseTapChangerTable PhaseTapChangerTablePoint "
        "Breaker Disconnector LoadBreakSwitch Switch ProtectedSwitch Jumper Sectionaliser Fuse Recloser "
        "DisconnectingCircuitBreaker "
        "EnergyConsumer ConformLoad NonConformLoad StationSupply AsynchronousMachine EnergySource EquivalentInjection "
        "SynchronousMachine ExternalNetworkInjection GeneratingUnit ThermalGeneratingUnit HydroGeneratingUnit "
        "NuclearGeneratingUnit WindGeneratingUnit SolarGeneratingUnit ReactiveCapabilityCurve CurveData "
        "RegulatingControl LinearShuntCompensator NonlinearShuntCompensator NonlinearShuntCompensatorPoint "
        "CsConverter VsConverter DCLineSegment DCLine DCNode DCTerminal DCTopologicalNode ACDCConverterDCTerminal "
        "DCConverterUnit OperationalLimitSet OperationalLimitType CurrentLimit ApparentPowerLimit ActivePowerLimit"
    ),
    words(
        # groupings and labels
        "FullModel GeographicalRegion SubGeographicalRegion ControlArea ControlAreaGeneratingUnit TieFlow LoadArea "
        "SubLoadArea ConformLoadGroup NonConformLoadGroup BusNameMarker ReportingGroup EnergySchedulingType FossilFuel "
        "HydroPowerPlant WindPowerPlant SolarPowerPlant CogenerationPlant CombinedCyclePlant EquivalentNetwork Name "
        "NameType Location PositionPoint CoordinateSystem "
        # earthing, instruments and the parts of a DC station
        "Ground GroundDisconnector GroundingImpedance PetersenCoil MutualCoupling SurgeArrester WaveTrap "
        "CurrentTransformer PotentialTransformer PostLineSensor FaultIndicator Analog AnalogValue Discrete "
        "DiscreteValue Accumulator AccumulatorValue MeasurementValueSource DCGround DCBusbar DCSeriesDevice DCShunt"
    ),
)
CLASSES = {
    reader: _OF_BOTH._replace(used=_OF_BOTH.used | words(own))
    for reader, own in (("pandapower", "TapChangerControl"), ("pypowsybl", "VoltageLimit"))
}


def classes_in(parts: list[bytes]) -> Counter[str]:
    """Return the number of objects of each class. Drawings and results of a power flow do not count."""
    defined, described = Counter[bytes](), Counter[bytes]()
    for part in parts:
        if b"Equipment" not in b"".join(re.findall(rb"profile>([^<]+)<", head := part[:HEAD_BYTES])):
            defined[b"files of dynamics"] += bool(_DYNAMICS.search(head))
            if _DYNAMICS.search(head) or _WITHOUT_GRID.search(head):
                continue
        defined.update(_DEFINED.findall(part))
        described.update(_OBJECT.findall(part))
    return Counter({name.decode(): defined[name] or count for name, count in (described | defined).items()})
