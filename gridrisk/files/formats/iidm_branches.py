"""The lines and transformers of a pypowsybl network, with their taps where they stand.

There, an ideal transformer of ratio `rho` and angle `alpha` is at side 1, and the impedance in ohms at side 2.
"""

from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats, Ints
from gridrisk.files.formats.iidm_injections import add_wards
from gridrisk.files.formats.iidm_topology import Topology, labels, table_of
from gridrisk.files.formats.read_net import ReadNet

_BASE_MVA = 100.0  # of what has no rating; max_loading_percent = 0 then says so
_SIDES = {"1": ("ONE", "NONE"), "2": ("TWO",), "3": ("THREE",)}


class Ratings:
    """Permanent limits, as power at the nominal voltage. NaN where there is none."""

    def __init__(self, network: Any) -> None:
        limits = network.get_operational_limits().reset_index()
        self._limits = limits[(limits.acceptable_duration == -1) & limits.value.between(0, 1e30, "neither")]

    def mva(self, ids: pd.Index, side: str, kv: Floats) -> Floats:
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
    net, ratings = read.net, Ratings(network)

    def placed(name: str, sides: str) -> pd.DataFrame:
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
    if len(transformers := placed("2_windings_transformers", "12")):
        _add_transformers(net, transformers)
        _add_tap_changers(net, network, transformers)
    for _, row in (three := placed("3_windings_transformers", "123")).iterrows():
        _add_three_windings(
            net, row, {name: column[0] for name, column in labels(three.loc[[row.name]]).items()}
        )


def _boundary_lines(net: Any, network: Any, topology: Topology, ratings: Ratings) -> pd.DataFrame:
    """Each ends at a bus of its own, or of its pair. Beyond one that has no pair, the other grid is an equivalent."""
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
    return labels(frame) | {
        "in_service": (frame.attached1 & frame.attached2).to_numpy(bool),
        "max_loading_percent": np.where(np.isnan(rating_mva), 0.0, 100.0),
    }


def _arrays(**columns: Any) -> dict[str, Any]:
    return {name: np.asarray(column) for name, column in columns.items()}


def _add_lines(net: Any, frame: pd.DataFrame) -> None:
    """A line between two nominal voltages is an impedance, whose ends can differ."""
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


def _percent(r_ohm: Any, x_ohm: Any, sn_mva: Any, kv: Any) -> tuple[Any, Any]:
    """vk and vkr. The sign of vk is that of the reactance."""
    return np.copysign(np.hypot(r_ohm, x_ohm), x_ohm) * sn_mva / kv**2 * 100, r_ohm * sn_mva / kv**2 * 100


def _add_transformers(net: Any, frame: pd.DataFrame) -> None:
    import pandapower

    rating_mva = np.fmin(frame.mva1, frame.mva2).fillna(frame.rated_s).to_numpy()
    sn_mva, steps_down = np.nan_to_num(rating_mva, nan=_BASE_MVA), frame.kv1 >= frame.kv2
    vk, vkr = _percent(frame.r_at_current_tap, frame.x_at_current_tap, sn_mva, frame.kv2)
    iron_mva = (frame.g_at_current_tap.clip(lower=0) + 1j * frame.b_at_current_tap.clip(upper=0)).to_numpy()
    iron_mva = iron_mva * frame.kv2.to_numpy() ** 2
    columns = _arrays(
        hv_buses=frame.bus1.where(steps_down, frame.bus2),
        lv_buses=frame.bus2.where(steps_down, frame.bus1),
        vn_hv_kv=(frame.kv2 / frame.rho).where(steps_down, frame.kv2),
        vn_lv_kv=frame.kv2.where(steps_down, frame.kv2 / frame.rho),
        shift_degree=(-frame.alpha).where(steps_down, frame.alpha),
        sn_mva=sn_mva,
        vk_percent=vk,
        vkr_percent=vkr,
        pfe_kw=iron_mva.real * 1e3,
        i0_percent=np.abs(iron_mva) / sn_mva * 100,
    )
    pandapower.create_transformers_from_parameters(net, **columns, **_common(frame, rating_mva))


def _add_tap_changers(net: Any, network: Any, frame: pd.DataFrame) -> None:
    """The present position is the neutral one, and the steps are even."""
    taps = network.get_ratio_tap_changers()
    taps = taps[taps.index.isin(frame.index) & (taps.high_tap > taps.low_tap)]
    if not len(taps):
        return
    turns = 1 / network.get_ratio_tap_changer_steps().rho

    def turns_at(positions: pd.Series) -> Floats:
        return turns.loc[list(positions.items())].to_numpy()

    rows: Ints = frame.index.get_indexer(taps.index)
    step = (
        (turns_at(taps.high_tap) - turns_at(taps.low_tap))
        / (taps.high_tap - taps.low_tap)
        / turns_at(taps.tap)
    )
    columns = _arrays(
        tap_side=np.where((frame.kv1 >= frame.kv2).to_numpy()[rows], "hv", "lv"),
        tap_changer_type="Ratio",
        tap_pos=taps.tap,
        tap_neutral=taps.tap,
        tap_min=taps.low_tap,
        tap_max=taps.high_tap,
        tap_step_percent=100 * step,
    )
    for name, values in columns.items():
        net.trafo.loc[rows, name] = values


def _add_three_windings(net: Any, row: pd.Series, own: dict[str, Any]) -> None:
    import pandapower

    legs = sorted("123", key=lambda leg: -row[f"kv{leg}"])
    limits_mva = np.array(
        [row[f"mva{leg}"] if row[f"mva{leg}"] > 0 else row[f"rated_s{leg}"] for leg in legs]
    )
    is_rated = not np.isnan(limits_mva).all()
    # A winding with no rating carries at most what the others do together.
    sn_mva = np.nan_to_num(limits_mva, nan=np.nansum(limits_mva) * 2 if is_rated else _BASE_MVA)
    columns = {}
    for position, side in enumerate(("hv", "mv", "lv")):
        leg, pair = legs[position], [position, (position + 1) % 3]
        r_ohm, x_ohm = (sum(row[f"{part}{legs[one]}_at_current_tap"] for one in pair) for part in "rx")
        columns[f"vk_{side}_percent"], columns[f"vkr_{side}_percent"] = _percent(
            r_ohm, x_ohm, sn_mva[pair].min(), row.rated_u0
        )
        columns[f"{side}_bus"], columns[f"sn_{side}_mva"] = row[f"bus{leg}"], sn_mva[position]
        columns[f"vn_{side}_kv"] = row.rated_u0 / row[f"rho{leg}"]
        if position:
            columns[f"shift_{side}_degree"] = row[f"alpha{leg}"] - row[f"alpha{legs[0]}"]
    loose = [leg for leg in legs if not row[f"attached{leg}"]]
    index = pandapower.create_transformer3w_from_parameters(
        net,
        **columns,
        pfe_kw=0,
        i0_percent=0,
        in_service=len(loose) < 2,
        max_loading_percent=100 * is_rated,
        **own,
    )
    if len(loose) == 1:
        pandapower.create_switch(net, row[f"bus{loose[0]}"], index, "t3", closed=False, type="DS")
