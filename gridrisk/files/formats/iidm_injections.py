"""The loads, sources, shunts and DC links of a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.files.formats.iidm_topology import Topology, labels, table_of
from gridrisk.files.formats.read_net import ReadNet

_NO_LIMIT = 1e30  # pypowsybl writes the largest float


def add_injections(read: ReadNet, network: Any, topology: Topology) -> None:
    """Add the network's loads, generators, equivalents, shunts, batteries and DC links to the net."""
    net = read.net

    def placed(name: str) -> pd.DataFrame:
        """Return a table of injections with each one's bus, voltage and service state."""
        frame = table_of(network, name)
        buses = topology.buses(frame)
        return frame.assign(bus=buses, kv=topology.kv(buses), in_service=topology.is_attached(frame))

    loads, generators = placed("loads"), placed("generators")
    is_equivalent = generators.origin_class == "EquivalentInjection"
    _add_loads(net, loads[loads.origin_class != "EquivalentInjection"])
    _add_generators(net, generators[~is_equivalent])
    add_wards(net, loads[loads.origin_class == "EquivalentInjection"])
    equivalents = generators[is_equivalent]
    add_wards(net, equivalents.assign(p0=-equivalents.target_p, q0=-equivalents.target_q))
    _add_shunts(net, placed("shunt_compensators"))
    _add_batteries(net, placed("batteries"))
    stations = pd.concat([placed("vsc_converter_stations"), placed("lcc_converter_stations")])
    _add_links(net, table_of(network, "hvdc_lines"), stations)


def _common(frame: pd.DataFrame) -> dict[str, Any]:
    """Return the labels and the service state that every injection gets."""
    return labels(frame) | {"in_service": frame.in_service.to_numpy()}


def _limit(values: pd.Series) -> Floats:
    """Return limits with NaN where there is none."""
    return values.where(values.abs() < _NO_LIMIT).to_numpy()


def _known(values: pd.Series) -> Floats:
    """Return values with zero where they are missing."""
    return values.fillna(0.0).to_numpy()


def _add_loads(net: Any, frame: pd.DataFrame) -> None:
    """Add the loads to the net. One with a negative active power becomes an sgen."""
    import pandapower

    gives = frame.p0 < 0
    for create, part, sign in (
        (pandapower.create_loads, frame[~gives], 1),
        (pandapower.create_sgens, frame[gives], -1),
    ):
        if len(part):
            create(net, part.bus.to_numpy(), sign * _known(part.p0), sign * _known(part.q0), **_common(part))


def add_wards(net: Any, frame: pd.DataFrame) -> None:
    """Add wards as the equivalents of other grids, which take `p0` and `q0`."""
    import pandapower

    if len(frame):
        pandapower.create_wards(
            net,
            frame.bus.to_numpy(),
            _known(frame.p0),
            _known(frame.q0),
            0,
            0,
            index=len(net.ward) + np.arange(len(frame)),
            **_common(frame),
        )


def _add_generators(net: Any, frame: pd.DataFrame) -> None:
    """Add the generators as external grids, gens or sgens. A unit that holds a remote voltage holds its own bus to
    the same per-unit value, or else to the nominal."""
    import pandapower

    vm_pu = (frame.equivalent_local_target_v.fillna(frame.target_v) / frame.kv).where(
        lambda pu: pu.between(0.8, 1.2), 1.0
    )
    limits = pd.DataFrame(
        {
            "min_p_mw": _limit(frame.min_p),
            "max_p_mw": _limit(frame.max_p),
            "min_q_mvar": _limit(frame.min_q_at_target_p),
            "max_q_mvar": _limit(frame.max_q_at_target_p),
        },
        frame.index,
    )
    is_infeed = frame.origin_class == "ExternalNetworkInjection"
    for id, row in frame[is_infeed].iterrows():
        own = {name: column[0] for name, column in _common(frame.loc[[id]]).items()}
        pandapower.create_ext_grid(net, row.bus, vm_pu[id], **own, **limits.loc[id])
    for regulates in (True, False):
        if len(part := frame[~is_infeed & (frame.voltage_regulator_on == regulates)]):
            columns = {name: column.to_numpy() for name, column in limits.loc[part.index].items()}
            columns |= _common(part) | {"sn_mva": part.rated_s.to_numpy(), "controllable": True}
            columns["type"] = part.energy_source.str.lower().to_numpy()
            columns["follows_weather"] = part.energy_source.isin(["WIND", "SOLAR"]).to_numpy()
            if regulates:
                pandapower.create_gens(
                    net, part.bus.to_numpy(), _known(part.target_p), vm_pu[part.index].to_numpy(), **columns
                )
            else:
                pandapower.create_sgens(
                    net, part.bus.to_numpy(), _known(part.target_p), _known(part.target_q), **columns
                )


def _add_shunts(net: Any, frame: pd.DataFrame) -> None:
    import pandapower

    if len(frame):
        q_mvar, p_mw = _known(-frame.b * frame.kv**2), _known(frame.g * frame.kv**2)
        pandapower.create_shunts(net, frame.bus.to_numpy(), q_mvar, p_mw, **_common(frame))


def _add_batteries(net: Any, frame: pd.DataFrame) -> None:
    """Add the batteries as storage. The formats give no energy, so a battery keeps to its schedule."""
    import pandapower

    if len(frame):
        pandapower.create_storages(
            net,
            frame.bus.to_numpy(),
            -_known(frame.target_p),
            np.nan,
            -_known(frame.target_q),
            **_common(frame),
        )


def _add_links(net: Any, links: pd.DataFrame, stations: pd.DataFrame) -> None:
    """Add each HVDC link as a dcline, from its rectifier to its inverter."""
    import pandapower

    for id, link in links.iterrows():
        ends = stations.loc[[link.converter_station1_id, link.converter_station2_id]]
        ends = ends if link.converters_mode.startswith("SIDE_1_RECTIFIER") else ends[::-1]
        pandapower.create_dcline(
            net,
            *ends.bus,
            np.nan_to_num(link.target_p),
            ends.loss_factor.sum(),
            0.0,
            *(ends.target_v / ends.kv).where(lambda pu: pu.between(0.8, 1.2), 1.0),
            max_p_mw=link.max_p if link.max_p < _NO_LIMIT else np.nan,
            in_service=bool(ends.in_service.all()),
            **{name: column[0] for name, column in labels(links.loc[[id]]).items()},
        )
