"""The corrections that all exchange formats need: they hold a snapshot, with the parts that were off at the time."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk.core.arrays import Ints
from gridrisk.core.notes import Code
from gridrisk.files.formats.iidm_transformers import bare
from gridrisk.files.formats.read_net import ReadNet

BRANCH_ENDS = {
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_SOURCES = ("ext_grid", "gen", "sgen")
CONSUMERS = ("load", "motor", "ward", "xward")
_PER_KM = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]


def set_frequency(net: Any, f_hz: float) -> None:
    """Set the net's frequency, and keep the charging of its lines."""
    net.line["c_nf_per_km"] *= net.f_hz / f_hz
    net.f_hz = f_hz


def set_lengths(read: ReadNet, length_km: pd.Series) -> None:
    """Give the lines their lengths, and keep their impedances. One with none gets 1 km, and `has_length` False."""
    lines, is_known = read.net.line, length_km.astype(float) > 0
    length_km = length_km.astype(float).where(is_known, 1.0)
    lines[_PER_KM] = lines[_PER_KM].mul(lines.length_km / length_km, axis=0)
    lines["length_km"], lines["has_length"] = length_km, is_known
    if is_known.any():  # otherwise the warning of generic rates says it
        read.warn(
            "line", ~is_known, Code.NETWORK_CONVERTED, "no length, so a generic rate goes by the circuit."
        )


def correct_snapshot(read: ReadNet, unavailable: Collection[str] = ()) -> None:
    """Adapt the net of one operating moment, in place, for a study of a whole year, and add warnings to `read`.

    Disconnected loads go out of service, idle units are marked, and a slack is chosen if there is none. `unavailable`
    has the ids of what the file declares out of service.
    """
    _leave_out_switched_off(read)
    _mark_idle_units(read.net, unavailable)
    _name_equivalents(read)
    _lift_limits_of_zero(read)
    _choose_slack(read.net)


def _leave_out_switched_off(read: ReadNet) -> None:
    """Take out of service the loads that closed switches join to no branch or source, where switches are modelled.

    They were switched off on purpose, and are not loads that the grid fails to serve.
    """
    net = read.net
    part = joined_by_switches(net)
    reached = [net[table][end] for table, ends in BRANCH_ENDS.items() for end in ends]
    reached += [net[table].bus for table in _SOURCES]
    is_reached = np.isin(part, part[net.bus.index.get_indexer(pd.concat(reached))])
    has_switch = np.isin(
        part, part[net.bus.index.get_indexer(_bus_switches(net)[["bus", "element"]].stack())]
    )
    is_drawn = net.bus.reindex(columns=["implied_breakers"]).implied_breakers.isin([False]).to_numpy()
    for table in CONSUMERS:
        is_off = ((has_switch | is_drawn) & ~is_reached)[net.bus.index.get_indexer(net[table].bus)] & net[
            table
        ].in_service
        read.warn(
            table,
            is_off,
            Code.NETWORK_CONVERTED,
            "switched off or loose in the file, so left out of the study.",
        )
        net[table].loc[is_off, "in_service"] = False


def _mark_idle_units(net: Any, unavailable: Collection[str]) -> None:
    """Mark as `is_idle` the available units that are off, or that closed switches join to no branch and no load."""
    yard = pd.Series(joined_by_switches(net), net.bus.index)
    reached = [net[table][end] for table, ends in BRANCH_ENDS.items() for end in ends]
    used = yard[pd.concat(reached + [net[table].bus for table in CONSUMERS])]
    for table in (net.gen, net.sgen):
        own = table.reindex(columns=["controllable", "is_unit", "origin_id"]).astype(object)
        is_unit = own.controllable.isin([True]) & ~own.is_unit.isin([False])
        is_off = ~table.in_service.astype(bool) | ~table.bus.map(yard).isin(used)
        table["is_idle"] = is_unit & is_off & ~bare(own.origin_id.fillna("")).isin(list(unavailable))


def _bus_switches(net: Any) -> pd.DataFrame:
    return net.switch[net.switch.et == "b"]


def joined_by_switches(net: Any) -> Ints:
    """Return a group number for each row of `net.bus`, by position. Buses that closed switches join share one."""
    closed = _bus_switches(net).query("closed")
    ends = tuple(net.bus.index.get_indexer(closed[end]) for end in ("bus", "element"))
    return connected_components(sparse.coo_array((np.ones(len(closed)), ends), (len(net.bus),) * 2))[1]


def _name_equivalents(read: ReadNet) -> None:
    """Warn of the wards that stand for an exchange with another grid."""
    for table in ("ward", "xward"):
        read.warn(
            table,
            read.net[table].in_service & (read.net[table].ps_mw != 0),
            Code.NETWORK_CONVERTED,
            "the exchange with a grid that is not in the file. An export counts as load, and an import as a source "
            "of that size that never fails.",
        )


def _lift_limits_of_zero(read: ReadNet) -> None:
    """Make an infeed unlimited if both its limits are zero. CGMES demands both limits of an infeed, so exporters
    that know none write zeros."""
    for table in _SOURCES:
        own = read.net[table].reindex(columns=["origin_class", "min_p_mw", "max_p_mw"])
        is_blank = (
            (own.origin_class == "ExternalNetworkInjection") & (own.min_p_mw == 0) & (own.max_p_mw == 0)
        )
        read.warn(
            table, is_blank, Code.LIMIT_MISSING, "min_p_mw and max_p_mw are both 0, and taken as not given."
        )
        if is_blank.any():
            read.net[table].loc[is_blank, ["min_p_mw", "max_p_mw"]] = -np.inf, np.inf


def _choose_slack(net: Any) -> None:
    """Make the largest unit the slack if the net has none, since AC flow needs one. A slack with no limit would be
    taken as unlimited, so a unit with one is chosen."""
    own = net.gen.reindex(columns=["max_p_mw", "follows_weather"])
    limit_mw = own.max_p_mw.mask(own.follows_weather.isin([True]), 0)[net.gen.in_service].dropna()
    if len(limit_mw) and not (net.ext_grid.in_service.any() or net.gen.slack[net.gen.in_service].any()):
        net.gen.loc[limit_mw.idxmax(), "slack"] = True
