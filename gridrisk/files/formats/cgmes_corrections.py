"""pandapower's conversion of a CGMES model, and the correction of what it gets wrong for a study of risk."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code
from gridrisk.files.formats.iidm_topology import TYPE_BY_CLASS
from gridrisk.files.formats.iidm_transformers import WINDINGS, take_transformers
from gridrisk.files.formats.read_net import ReadNet

Cim = dict[str, dict[str, pd.DataFrame]]

_BRANCHES = ("ACLineSegment", "PowerTransformer", "SeriesCompensator", "EquivalentBranch")
_SWITCHES = ("Breaker", "Disconnector", "LoadBreakSwitch", "Switch")
_INJECTIONS = (
    *("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply"),
    *("SynchronousMachine", "AsynchronousMachine", "ExternalNetworkInjection"),
)
_OTHER_SWITCHES = [kind for kind in TYPE_BY_CLASS if kind not in ("Switch", "GroundDisconnector")]


class DroppedEquipmentError(Exception):
    """The error raised when pandapower's converter leaves out equipment of the model."""

    pass


def corrected_conversion(parser: Any, version: str, network: Any) -> ReadNet:
    """Return pandapower's conversion, mended. `network` is pypowsybl's reading of the model, or None."""
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict

    whole = {profile: dict(tables) for profile, tables in parser.get_cim_dict().items()}
    other_switches = _as_plain_switches(parser.get_cim_dict())
    parser.prepare_cim_net().set_cim_data_types()
    parser.set_cim_dict(cim := {profile: dict(tables) for profile, tables in parser.get_cim_dict().items()})
    is_idle = out_of_service(whole)
    for kind in ("ACLineSegment", "DCLineSegment"):
        cim["eq"][kind] = cim["eq"][kind].assign(inService=True)
    # A base voltage that the boundary set repeats would double each branch, which the converter then drops.
    shared = cim["eq_bd"]["BaseVoltage"].drop_duplicates("rdfId")
    own = cim["eq"]["BaseVoltage"].drop_duplicates("rdfId")
    cim["eq"]["BaseVoltage"], cim["eq_bd"]["BaseVoltage"] = own[~own.rdfId.isin(shared.rdfId)], shared
    read = ReadNet(net := from_cim_dict(parser, cim_version=version, ignore_errors=False))
    if dropped := dropped_equipment(net, cim):
        raise DroppedEquipmentError(f"it drops {some_of(dropped, most=3)}")
    _restore_switch_types(net, other_switches)
    _correct_lines(net, whole)
    _correct_ratings(net, whole)
    _correct_sources(read)
    _correct_motors(net, cim)
    _correct_links(read, whole)
    if network is not None:
        take_transformers(net, network, but=with_unread_taps(whole, network))
    _correct_transformers(read)
    net.bus["implied_breakers"] = (net.bus.origin_class == "TopologicalNode") & (
        net.bus.origin_profile != "tp_bd"
    )
    for table in net.values():
        if isinstance(table, pd.DataFrame) and {"in_service", "origin_id"} <= set(table.columns):
            table["in_service"] = table.in_service.fillna(True).astype(bool) & ~table.origin_id.isin(is_idle)
    return read


def objects_of(cim: Cim, profile: str, kind: str, *columns: str) -> pd.DataFrame:
    """Return these columns of a CIM class's objects, indexed by rdfId. A column that the model lacks is NaN."""
    found = cim.get(profile, {}).get(kind, pd.DataFrame()).reindex(columns=["rdfId", *columns])
    return found.drop_duplicates("rdfId").astype({"rdfId": object}).set_index("rdfId")


def out_of_service(cim: Cim) -> list[str]:
    """Return the ids of the equipment that the model declares to be out of service."""
    states = [table for table in cim.get("ssh", {}).values() if "inService" in table]
    return [id for table in states for id in table.rdfId[table.inService.astype(str).str.lower() == "false"]]


def _as_plain_switches(cim: Cim) -> dict[str, str]:
    """Add fuses, jumpers and the like to the model's plain switches, and return their types by id. The converter
    would leave a gap where they are."""
    types: dict[str, str] = {}
    for profile in ("eq", "ssh"):
        for kind in _OTHER_SWITCHES:
            if (found := cim.get(profile, {}).get(kind)) is not None:
                cim[profile]["Switch"] = pd.concat([cim[profile].get("Switch"), found], ignore_index=True)
                types |= dict.fromkeys(found.rdfId, TYPE_BY_CLASS[kind])
    return types


def _restore_switch_types(net: Any, types: dict[str, str]) -> None:
    """Give the switches in `types` their own types back, and put them last, so that the others keep their indices."""
    added = net.switch.origin_id.map(types)
    net.switch["type"] = added.fillna(net.switch["type"])
    net.switch = net.switch.iloc[np.argsort(added.notna().to_numpy(), kind="stable")].reset_index(drop=True)


def dropped_equipment(net: Any, cim: Cim) -> list[str]:
    """Return the class and the id of each branch, switch, load and source that is no element of the net."""
    tables = [table for table in net.values() if isinstance(table, pd.DataFrame) and "origin_id" in table]
    converted = {str(id).removeprefix("_") for table in tables for id in table.origin_id}
    return [
        f"{kind} {id}"
        for kind in (*_BRANCHES, *_SWITCHES, *_INJECTIONS)
        for id in objects_of(cim, "eq", kind).index
        if id.removeprefix("_") not in converted
    ]


def with_unread_taps(cim: Cim, network: Any) -> list[str]:
    """Return the ids of the transformers with a tap changer that pypowsybl passes over, as it does an incomplete one.

    With no `network`, these are all that have a phase tap changer, which pandapower's converter often gets wrong.
    """
    kinds = [
        kind
        for kind in cim.get("eq", {})
        if re.fullmatch(r"RatioTapChanger|PhaseTapChanger(?!Table)\w+", kind)
    ]
    owner = objects_of(cim, "eq", "PowerTransformerEnd", "PowerTransformer").PowerTransformer
    read = set() if network is None else set(network.get_aliases().alias)
    if network is not None:  # one that it has merged with another of its kind
        read |= set(network.get_elements_properties().value)
    return sorted(
        {
            str(owner.get(end)).removeprefix("_")
            for kind in kinds
            for id, end in objects_of(cim, "eq", kind, "TransformerEnd").TransformerEnd.items()
            if id.removeprefix("_") not in read and (network is not None or kind != "RatioTapChanger")
        }
    )


def _correct_lines(net: Any, cim: Cim) -> None:
    """Set the lines' lengths and impedances from the model. The converter makes up missing lengths, turns a negative
    reactance round, and sees only one end's voltage."""
    given = (
        objects_of(cim, "eq", "ACLineSegment", "r", "x", "bch", "gch", "length")
        .reindex(net.line.origin_id)
        .astype(float)
    )
    net.line["length_km"] = length_km = given.length.where(given.length > 0, 1.0).to_numpy()
    ratio = net.bus.vn_kv[net.line.from_bus].to_numpy() / net.bus.vn_kv[net.line.to_bus].to_numpy()
    net.line["r_ohm_per_km"], net.line["x_ohm_per_km"] = (
        given[part].to_numpy() * ratio / length_km for part in "rx"
    )
    net.line["c_nf_per_km"] = given.bch.fillna(0).to_numpy() / (2 * np.pi * net.f_hz * length_km) * 1e9
    net.line["g_us_per_km"] = given.gch.fillna(0).to_numpy() / length_km * 1e6


def _correct_transformers(read: ReadNet) -> None:
    """Take empty iron losses as zero, and stop using tap tables that lack the present step."""
    steps = read.net.get("trafo_characteristic_table", pd.DataFrame()).reindex(
        columns=["id_characteristic", "step"]
    )
    known = set(map(tuple, steps.astype(float).to_numpy().tolist()))
    for name in ("trafo", "trafo3w"):
        table = read.net[name]
        table[["pfe_kw", "i0_percent"]] = table[["pfe_kw", "i0_percent"]].fillna(0.0)
        own = table.reindex(columns=["id_characteristic_table", "tap_pos"]).astype(float).to_numpy().tolist()
        is_tabled = table.reindex(columns=["tap_dependency_table"]).tap_dependency_table.isin([True])
        lacking = is_tabled & np.array([tuple(step) not in known for step in own], dtype=bool)
        read.warn(
            name, lacking, Code.NETWORK_CONVERTED, "its tap table lacks the present step, and is not used."
        )
        table["tap_dependency_table"] = is_tabled & ~lacking


def _correct_ratings(net: Any, cim: Cim) -> None:
    """Rate each branch by the permanent limits at its ends. An impedance's sn_mva is only its per-unit base."""
    limits = _permanent_limits(cim)

    def rating_mva(table: pd.DataFrame, *sides: str) -> np.ndarray:
        """Return each branch's lowest limit at these sides, in MVA; NaN if it has none."""
        found = [np.full(len(table), np.nan)]
        for side in sides if len(table) else ():
            own, kv = (
                limits.reindex(table[f"terminal_{side}"]),
                net.bus.vn_kv[table[f"{side}_bus"]].to_numpy(),
            )
            found += [own.amperes.to_numpy() * kv * np.sqrt(3) / 1e3, own.power.to_numpy()]
        return np.fmin.reduce(found)

    line_kv = net.bus.vn_kv[net.line.from_bus].to_numpy()
    limit_ka = rating_mva(net.line, "from", "to") / line_kv / np.sqrt(3)
    net.line["max_i_ka"] = np.where(np.isnan(limit_ka), net.line.max_i_ka, limit_ka)
    for table, sides, otherwise in ((net.impedance, ("from", "to"), 0.0), (net.trafo, ("hv", "lv"), 100.0)):
        percent = 100 * rating_mva(table, *sides) / table.sn_mva.to_numpy(float)
        table["max_loading_percent"] = np.nan_to_num(percent, nan=otherwise)
    _rate_windings(
        net.trafo3w, np.column_stack([rating_mva(net.trafo3w, side) for side in WINDINGS["trafo3w"]])
    )


def _rate_windings(table: pd.DataFrame, limits_mva: np.ndarray) -> None:
    """Make `limits_mva` the rated powers of three-winding transformers, and keep their impedances in ohms.

    The windings share one max_loading_percent, so their limits can differ only by their rated powers.
    """
    columns = [f"sn_{side}_mva" for side in WINDINGS["trafo3w"]]
    before = table[columns].to_numpy(float)
    table[columns] = after = np.where(np.isnan(limits_mva), before, limits_mva)
    factors = np.minimum(after, np.roll(after, -1, axis=1)) / np.minimum(before, np.roll(before, -1, axis=1))
    for side, factor in zip(WINDINGS["trafo3w"], factors.T, strict=True):
        table[f"vk_{side}_percent"] *= factor
        table[f"vkr_{side}_percent"] *= factor
    table["i0_percent"] *= before[:, 0] / after[:, 0]
    table["max_loading_percent"] = 100.0


def _permanent_limits(cim: Cim) -> pd.DataFrame:
    """Return each terminal's lowest permanent limits (PATL), by its id: `amperes`, and `power` in MVA or MW."""
    types = objects_of(cim, "eq", "OperationalLimitType", "name", "limitType", "kind")
    words = types.limitType.fillna(types.kind).fillna(types["name"]).astype(str).str.lower()
    terminal = objects_of(cim, "eq", "OperationalLimitSet", "Terminal").Terminal
    columns = {}
    for column, kinds in (
        ("amperes", ["CurrentLimit"]),
        ("power", ["ApparentPowerLimit", "ActivePowerLimit"]),
    ):
        parts = []
        for kind in kinds:
            own = objects_of(
                cim, "eq", kind, "value", "normalValue", "OperationalLimitSet", "OperationalLimitType"
            )
            value = (
                objects_of(cim, "ssh", kind, "value")
                .value.reindex(own.index)
                .fillna(own.value)
                .fillna(own.normalValue)
            )
            parts.append(own.assign(value=pd.to_numeric(value)))
        own = pd.concat(parts)
        own = own[own.OperationalLimitType.isin(words.index[words.str.endswith("patl")]) & (own.value > 0)]
        columns[column] = own.value.groupby(own.OperationalLimitSet.map(terminal)).min()
    return pd.DataFrame(columns, dtype=float)


def _correct_sources(read: ReadNet) -> None:
    """Make machines and infeeds dispatchable, and tell the two apart. Whether a source holds a voltage has no
    bearing on whether it can be dispatched, or can fail."""
    net = read.net
    net.gen["controllable"] = True
    is_source = net.sgen.origin_class.isin(["SynchronousMachine", "ExternalNetworkInjection"])
    net.sgen["controllable"] = is_source
    for table in ("gen", "sgen"):
        is_infeed = net[table].origin_class == "ExternalNetworkInjection"
        net[table]["is_unit"] = ~is_infeed  # an infeed never fails
        net[table]["grid_forming"] = is_infeed.where(is_infeed)
        limit_mw = net[table].reindex(columns=["max_p_mw"]).max_p_mw.astype(float)
        is_unlimited = is_infeed & limit_mw.isna()
        net[table]["max_p_mw"] = limit_mw.mask(is_unlimited, np.inf)


def _correct_motors(net: Any, cim: Cim) -> None:
    """Set the motors' power from the model. The converter gives it the sign of generation, and none at all without a
    rated power."""
    p_mw = (
        objects_of(cim, "ssh", "AsynchronousMachine", "p")
        .p.reindex(net.motor.origin_id)
        .astype(float)
        .fillna(0)
    )
    rated_mw = net.motor.pn_mech_mw.where(net.motor.pn_mech_mw > 0, 1.0)
    net.motor["pn_mech_mw"], net.motor["loading_percent"] = rated_mw, 100 * p_mw.to_numpy() / rated_mw


def _correct_links(read: ReadNet, cim: Cim) -> None:
    """Set the DC links' power, losses and rating from their converter stations, and drop links that have none.

    pandapower takes a set point at the far end for a loss. Poles between the same converters share all three equally.
    """
    links = read.net.dcline
    is_loose = ~(links.from_bus.isin(read.net.bus.index) & links.to_bus.isin(read.net.bus.index))
    read.warn("dcline", is_loose, Code.NETWORK_CONVERTED, "its converters were not found, so it is left out.")
    links = read.net.dcline = links[~is_loose].copy()
    if not len(links):
        return
    owner = objects_of(cim, "eq", "Terminal", "ConductingEquipment").ConductingEquipment
    rated, state = (
        pd.concat(
            [objects_of(cim, profile, kind, *columns) for kind in ("CsConverter", "VsConverter")]
        ).astype(float)
        for profile, columns in (("eq", ["baseS"]), ("ssh", ["p", "targetPpcc"]))
    )
    ends = [links[f"terminal_{side}"].map(owner) for side in ("from", "to")]
    poles = links.groupby(ends, dropna=False).name.transform("size")
    taken_mw = [end.map(state.p).fillna(0) for end in ends]
    size_mw = np.fmax.reduce([end.map(state[column]).abs() for end in ends for column in state])
    links["p_mw"] = np.nan_to_num(size_mw) / poles * np.where(taken_mw[0] >= taken_mw[1], 1, -1)
    links["loss_mw"] = (taken_mw[0] + taken_mw[1]).clip(lower=0).where(
        taken_mw[0] * taken_mw[1] < 0, 0.0
    ) / poles
    base_mw = np.fmin(*(end.map(rated.baseS) for end in ends)) / poles
    links["max_p_mw"] = base_mw.where(base_mw > links.p_mw.abs())
    read.assume(
        "dcline", links.max_p_mw.notna(), Code.NETWORK_CONVERTED, "rated at its converters' base power."
    )
