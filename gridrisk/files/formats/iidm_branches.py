"""The lines and transformers of a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.files.formats.iidm_injections import add_wards
from gridrisk.files.formats.iidm_topology import Topology, labels, table_of
from gridrisk.files.formats.iidm_transformers import FRAMES, by_winding, electrical_columns, set_tap_changers
from gridrisk.files.formats.read_net import ReadNet

_BASE_MVA = 100.0  # stands in for a missing rating, which max_loading_percent = 0 then marks
_SIDES = {"1": ("ONE", "NONE"), "2": ("TWO",), "3": ("THREE",)}


class Ratings:
    """The permanent limits of a pypowsybl network's branches."""

    def __init__(self, network: Any) -> None:
        limits = network.get_operational_limits().reset_index()
        self._limits = limits[(limits.acceptable_duration == -1) & limits.value.between(0, 1e30, "neither")]

    def mva(self, ids: pd.Index, side: str, kv: Floats) -> Floats:
        """Return the limit at one side of these branches, in MVA at the nominal voltage; NaN where there is none."""
        own = self._limits[self._limits.side.isin(_SIDES[side])]
        amperes, power = (
            own[(own.type == "CURRENT") == is_current]
            .groupby("element_id")
            .value.min()
            .reindex(ids)
            .to_numpy()
            for is_current in (True, False)
        )
        return np.fmin(amperes * kv * np.sqrt(3) / 1e3, power)


def add_branches(read: ReadNet, network: Any, topology: Topology) -> None:
    """Add the network's lines, boundary lines and transformers to the net."""
    net, ratings = read.net, Ratings(network)

    def placed(name: str, sides: str) -> pd.DataFrame:
        """Return one of the network's branch tables, with `bus`, `kv`, `attached` and `mva` columns for each side."""
        frame = table_of(network, name)
        for side in sides:
            frame[f"bus{side}"] = buses = topology.buses(frame, side)
            frame[f"kv{side}"], frame[f"attached{side}"] = (
                topology.kv(buses),
                topology.is_attached(frame, side),
            )
            frame[f"mva{side}"] = ratings.mva(frame.index, side, topology.kv(buses))
        return frame

    lines = [placed("lines", "12"), _boundary_lines(net, network, topology, ratings)]
    _add_lines(net, pd.concat([part for part in lines if len(part)] or lines))
    for table, sides in (("trafo", "12"), ("trafo3w", "123")):
        if len(frame := placed(FRAMES[table], sides)):
            _add_transformers(net, table, frame, network)


def _boundary_lines(net: Any, network: Any, topology: Topology, ratings: Ratings) -> pd.DataFrame:
    """Add a bus at the far end of each boundary line, and return the boundary lines as a table of ordinary lines.

    The two halves of a tie line share that bus. An unpaired line gets a ward there, which stands for the other grid.
    """
    import pandapower

    frame = table_of(network, "boundary_lines")
    if not len(frame):
        return frame
    near = topology.buses(frame)
    keys = frame.tie_line_id.where(frame.paired, frame.index)
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    names = frame.pairing_key.where(frame.pairing_key != "", keys).to_numpy()[first]
    far = pandapower.create_buses(
        net, len(first), topology.kv(near)[first], name=names, implied_breakers=False
    )[number]
    given = network.get_boundary_lines_generation().reindex(frame.index)
    p0, q0 = frame.p0.fillna(0) - given.target_p.fillna(0), frame.q0.fillna(0) - given.target_q.fillna(0)
    attached = topology.is_attached(frame)
    add_wards(net, frame.assign(bus=far, p0=p0, q0=q0, in_service=attached)[~frame.paired])
    return frame.assign(
        **{"bus1": near, "kv1": topology.kv(near), "attached1": attached, "g1": frame.g, "b1": frame.b},
        **{"bus2": far, "kv2": topology.kv(far), "attached2": True, "g2": 0.0, "b2": 0.0, "mva2": np.nan},
        mva1=ratings.mva(frame.index, "1", topology.kv(near)),
    )


def _common(frame: pd.DataFrame, rating_mva: Floats) -> dict[str, Any]:
    """Return the labels, service state and loading limit that every branch gets."""
    return labels(frame) | {
        "in_service": (frame.attached1 & frame.attached2).to_numpy(bool),
        "max_loading_percent": np.where(np.isnan(rating_mva), 0.0, 100.0),
    }


def _arrays(**columns: Any) -> dict[str, Any]:
    return {name: np.asarray(column) for name, column in columns.items()}


def _add_lines(net: Any, frame: pd.DataFrame) -> None:
    """Add the lines. One between two nominal voltages becomes an impedance, whose ends can differ."""
    import pandapower

    if len(lines := frame[frame.kv1 == frame.kv2]):
        rating_mva = np.fmin(lines.mva1, lines.mva2).to_numpy()
        columns = _arrays(
            from_buses=lines.bus1,
            to_buses=lines.bus2,
            r_ohm_per_km=lines.r,
            x_ohm_per_km=lines.x,
            c_nf_per_km=(lines.b1 + lines.b2) / (2 * np.pi * net.f_hz) * 1e9,
            g_us_per_km=(lines.g1 + lines.g2) * 1e6,
            max_i_ka=np.nan_to_num(rating_mva, nan=_BASE_MVA) / lines.kv1 / np.sqrt(3),
        )
        pandapower.create_lines_from_parameters(net, length_km=1.0, **columns, **_common(lines, rating_mva))
    if len(lines := frame[frame.kv1 != frame.kv2]):
        rating_mva = np.fmin(lines.mva1, lines.mva2).to_numpy()
        sn_mva, z_ohm = np.nan_to_num(rating_mva, nan=_BASE_MVA), (lines.r + 1j * lines.x).to_numpy()
        kv1, kv2, y_s = lines.kv1.to_numpy(), lines.kv2.to_numpy(), 1 / np.where(z_ohm == 0, np.inf, z_ohm)
        z_pu = z_ohm * sn_mva / (kv1 * kv2)
        near = ((y_s + (lines.g1 + 1j * lines.b1).to_numpy()) * kv1**2 - y_s * kv1 * kv2) / sn_mva
        far = ((y_s + (lines.g2 + 1j * lines.b2).to_numpy()) * kv2**2 - y_s * kv1 * kv2) / sn_mva
        columns = _arrays(
            from_buses=lines.bus1, to_buses=lines.bus2, sn_mva=sn_mva, rft_pu=z_pu.real, xft_pu=z_pu.imag
        )
        columns |= _arrays(gf_pu=near.real, bf_pu=near.imag, gt_pu=far.real, bt_pu=far.imag)
        pandapower.create_impedances(net, **columns, **_common(lines, rating_mva))


def _add_transformers(net: Any, table: str, frame: pd.DataFrame, network: Any) -> None:
    """Add the transformers to this table of the net, with their windings in order of falling voltage."""
    import pandapower

    sides = 1 + np.argsort(-frame.filter(regex=r"^kv\d$").to_numpy(), axis=1, kind="stable")
    buses, kv, limits_mva, attached = (
        by_winding(frame, n, sides) for n in ("bus{}", "kv{}", "mva{}", "attached{}")
    )
    if table == "trafo":
        rating_mva = np.fmin(frame.mva1, frame.mva2).fillna(frame.rated_s).to_numpy()
        columns = electrical_columns(frame, sides, kv, np.nan_to_num(rating_mva, nan=_BASE_MVA)[:, None])
        rows = pandapower.create_transformers_from_parameters(
            net, *buses.T, **columns, **_common(frame, rating_mva)
        )
    else:
        limits_mva = np.where(limits_mva > 0, limits_mva, by_winding(frame, "rated_s{}", sides))
        is_rated = ~np.isnan(limits_mva).all(axis=1)
        # A winding with no rating carries at most what the others do together.
        ample_mva = np.where(is_rated, 2 * np.nansum(limits_mva, axis=1), _BASE_MVA)[:, None]
        columns = electrical_columns(frame, sides, kv, np.where(np.isnan(limits_mva), ample_mva, limits_mva))
        loose = np.sum(~attached, axis=1)
        columns |= labels(frame) | {"in_service": loose < 2, "max_loading_percent": 100.0 * is_rated}
        rows = pandapower.create_transformers3w_from_parameters(
            net, *buses.T, pfe_kw=0.0, i0_percent=0.0, **columns
        )
        for at in np.flatnonzero(loose == 1):
            pandapower.create_switch(
                net, buses[at][~attached[at]][0], rows[at], "t3", closed=False, type="DS"
            )
    set_tap_changers(net[table], pd.Series(frame.index, rows), sides, network)
