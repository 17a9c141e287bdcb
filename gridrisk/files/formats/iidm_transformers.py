"""The transformers of a pypowsybl network as pandapower's columns, with their taps where they stand.

There, an ideal transformer of ratio `rho` and angle `alpha` is at side 1, and the impedance in ohms at side 2. With
three windings, each has its own ideal transformer, and its impedance is at the star point.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats, Ints

WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
FRAMES = {"trafo": "2_windings_transformers", "trafo3w": "3_windings_transformers"}
_SIDE_OF_TAPS = {"": 1, "ONE": 1, "TWO": 2, "THREE": 3}
_NO_TAPS = (
    "tap_side",
    "tap_changer_type",
    "tap_step_percent",
    "tap_step_degree",
    "tap2_side",
    "tap2_changer_type",
)


def by_winding(frame: pd.DataFrame, pattern: str, sides: Ints) -> np.ndarray:
    """Return an array of the columns that fit `pattern`, such as "bus{}", by transformer and winding from hv to lv.

    `sides` has the same shape, and holds pypowsybl's number of each winding, from 1.
    """
    columns = [pattern.format(side + 1) for side in range(sides.shape[1])]
    return np.take_along_axis(frame[columns].to_numpy(), sides - 1, axis=1)


def electrical_columns(frame: pd.DataFrame, sides: Ints, kv: Floats, sn_mva: Floats) -> dict[str, Floats]:
    """Return pandapower's columns of rated voltage, rated power, phase shift and impedance, by name.

    `sides`, `kv` and `sn_mva` have a row for each transformer, with its windings from hv to lv.
    """
    return (
        _two_winding_columns(frame, sides, kv, sn_mva[:, 0])
        if sides.shape[1] == 2
        else _three_winding_columns(frame, sides, sn_mva)
    )


def _short_circuit_voltages(r_ohm: Any, x_ohm: Any, sn_mva: Floats, kv: Any) -> tuple[Floats, Floats]:
    """Return the short-circuit voltage vk and its resistive part vkr, in percent. vk has the reactance's sign."""
    percent_per_ohm = np.asarray(100 * sn_mva / kv**2)
    return np.asarray(np.copysign(np.hypot(r_ohm, x_ohm), x_ohm)) * percent_per_ohm, np.asarray(
        r_ohm
    ) * percent_per_ohm


def _two_winding_columns(frame: pd.DataFrame, sides: Ints, kv: Floats, sn_mva: Floats) -> dict[str, Floats]:
    """Return the electrical columns of two-winding transformers."""
    steps_down = sides[:, 0] == 1
    kv2 = np.where(steps_down, kv[:, 1], kv[:, 0])
    vk, vkr = _short_circuit_voltages(frame.r_at_current_tap, frame.x_at_current_tap, sn_mva, kv2)
    iron_s = frame.g_at_current_tap.clip(lower=0) + 1j * frame.b_at_current_tap.clip(upper=0)
    iron_mva = iron_s.to_numpy() * kv2**2
    return {
        "vn_hv_kv": np.where(steps_down, kv2 / frame.rho, kv2),
        "vn_lv_kv": np.where(steps_down, kv2, kv2 / frame.rho),
        "shift_degree": np.where(steps_down, -frame.alpha, frame.alpha),
        "sn_mva": sn_mva,
        "vk_percent": vk,
        "vkr_percent": vkr,
        "pfe_kw": iron_mva.real * 1e3,
        "i0_percent": np.abs(iron_mva) / sn_mva * 100,
    }


def _three_winding_columns(frame: pd.DataFrame, sides: Ints, sn_mva: Floats) -> dict[str, Floats]:
    """Return the electrical columns of three-winding transformers."""
    patterns = ("r{}_at_current_tap", "x{}_at_current_tap", "rho{}", "alpha{}")
    r_ohm, x_ohm, rho, alpha = (by_winding(frame, pattern, sides) for pattern in patterns)
    columns, star_kv = {}, frame.rated_u0.to_numpy()
    for at, side in enumerate(WINDINGS["trafo3w"]):
        pair = [at, (at + 1) % 3]
        columns[f"vk_{side}_percent"], columns[f"vkr_{side}_percent"] = _short_circuit_voltages(
            r_ohm[:, pair].sum(axis=1), x_ohm[:, pair].sum(axis=1), sn_mva[:, pair].min(axis=1), star_kv
        )
        columns[f"sn_{side}_mva"], columns[f"vn_{side}_kv"] = sn_mva[:, at], star_kv / rho[:, at]
        if at:
            columns[f"shift_{side}_degree"] = alpha[:, at] - alpha[:, 0]
    return columns


def set_tap_changers(table: pd.DataFrame, ids: pd.Series, sides: Ints, network: Any) -> None:
    """Write each transformer's first ratio tap changer to `table`, with equal steps and its present tap as neutral.

    `ids` has pypowsybl's id by pandapower index. Any earlier tap data of those rows are cleared.
    """
    table.loc[ids.index, table.columns.intersection(_NO_TAPS)] = np.nan
    table.loc[ids.index, table.columns.intersection(["tap_dependency_table", "tap_at_star_point"])] = False
    taps = network.get_ratio_tap_changers()
    taps = taps[taps.index.isin(ids) & (taps.high_tap > taps.low_tap)]
    if not len(taps := taps[~taps.index.duplicated()]):
        return
    steps = network.get_ratio_tap_changer_steps().set_index("side", append=True)

    def turns_at(positions: pd.Series) -> Floats:
        """Return the relative turns at these tap positions."""
        return 1 / steps.rho.loc[list(zip(taps.index, positions, taps.side, strict=True))].to_numpy()

    rows = pd.Index(ids).get_indexer(taps.index)
    step = (
        (turns_at(taps.high_tap) - turns_at(taps.low_tap))
        / (taps.high_tap - taps.low_tap)
        / turns_at(taps.tap)
    )
    winding = np.argmax(sides[rows] == taps.side.map(_SIDE_OF_TAPS).to_numpy()[:, None], axis=1)
    columns = {
        "tap_side": np.array(WINDINGS["trafo" if sides.shape[1] == 2 else "trafo3w"])[winding],
        "tap_changer_type": "Ratio",
        "tap_pos": taps.tap,
        "tap_neutral": taps.tap,
        "tap_min": taps.low_tap,
        "tap_max": taps.high_tap,
        "tap_step_percent": 100 * step,
    }
    for name, values in columns.items():
        table.loc[ids.index[rows], name] = np.broadcast_to(values, len(rows))


def take_transformers(net: Any, network: Any, but: Collection[str]) -> None:
    """Overwrite the net's transformer impedances, ratios and taps with pypowsybl's, except for the ids in `but`."""
    aliases = network.get_aliases()
    terminals = aliases[aliases.alias_type.str.fullmatch(r"CGMES\.Terminal[123]")].drop_duplicates("alias")
    side_of = terminals.set_index("alias").alias_type.str[-1].astype(int)
    for name, windings in WINDINGS.items():
        if not len(table := net[name]):
            continue
        frame = getattr(network, f"get_{FRAMES[name]}")(all_attributes=True)
        sides = pd.concat([bare(table[f"terminal_{side}"]).map(side_of) for side in windings], axis=1)
        ids = bare(table.origin_id)
        ids = ids[ids.isin(frame.index) & ~ids.isin(list(but)) & sides.notna().all(axis=1)]
        own, order = table.loc[ids.index], sides.loc[ids.index].to_numpy(np.int64)
        kv = np.column_stack([net.bus.vn_kv[own[f"{side}_bus"]] for side in windings])
        sn_mva = own[["sn_mva"] if name == "trafo" else [f"sn_{side}_mva" for side in windings]]
        for column, values in electrical_columns(frame.loc[ids], order, kv, sn_mva.to_numpy(float)).items():
            table.loc[ids.index, column] = values
        set_tap_changers(table, ids, order, network)


def bare(ids: pd.Series) -> pd.Series:
    """Return ids without the underscore before a CGMES id, which only pandapower keeps."""
    return ids.astype(object).str.removeprefix("_")
