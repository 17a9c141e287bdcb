"""External grids that are generating units. Converters from MATPOWER make one of the unit at the reference bus."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.fleet.asset import Asset

# A radial net below this voltage counts as a feeder. Both thresholds only steer a guess, which `is_unit` overrules.
# Chosen by judgement.
_DISTRIBUTION_KV = 60
_LARGEST_UNIT_MW = 1e5  # beyond this, max_p_mw stands for no limit


def lacks_lengths(net: Any) -> bool:
    """Return whether every line is 1 km long and has no standard type, as in a converted case."""
    lines = net.line
    typed = "std_type" in lines and lines.std_type.notna().any()
    return bool(len(lines) and (lines.length_km == 1).all() and not typed)


def is_unit(net: Any) -> pd.Series:
    """Return a mask, by index of `net.ext_grid`, of those that are generating units: by `is_unit`, or else by a guess.

    In a converted case it is a unit, unless it is the only kind of source or feeds a radial distribution grid.
    """
    limit_mw = pd.to_numeric(net.ext_grid.reindex(columns=["max_p_mw"]).max_p_mw, errors="coerce")
    others_are_unlimited = "max_p_mw" in net.gen and (net.gen.max_p_mw >= _LARGEST_UNIT_MW).any()
    guess = ((limit_mw < _LARGEST_UNIT_MW) | others_are_unlimited) & (
        _is_converted(net) and _has_units(net) and not _is_feeder(net)
    )
    return _stated(net).fillna(guess).astype(bool)


def reference_notes(net: Any, assets: Sequence[Asset]) -> list[Note]:
    """Return notes on what was guessed of the external grids that take generic rates or none."""
    if not _is_converted(net):
        return []
    listed = [asset.index for asset in assets if asset.element == "ext_grid" and not asset.generic]
    guessed = _stated(net).isna() & net.ext_grid.in_service.astype(bool) & ~net.ext_grid.index.isin(listed)
    units = is_unit(net)
    texts = (
        (
            units,
            "the generating unit at the reference bus, which fails like the others",
            "an infeed",
            "false",
        ),
        (~units, "an infeed that never fails", "a generating unit", "true"),
    )
    return [
        Note(
            Code.REFERENCE_ASSUMED,
            f"ext_grid {some_of(rows)}: taken as {taken}. If it is {other}, list it in the fleet with its own rate, "
            f"or set its is_unit to {flag}.",
        )
        for chosen, taken, other, flag in texts
        if len(rows := net.ext_grid.index[guessed & chosen])
    ]


def _stated(net: Any) -> pd.Series:
    """Return the column `is_unit` of the external grids as true, false or missing."""
    words = net.ext_grid.reindex(columns=["is_unit"]).is_unit.astype(str).str.strip().str.lower()
    truth = dict.fromkeys(("true", "1", "1.0", "yes"), True) | dict.fromkeys(
        ("false", "0", "0.0", "no"), False
    )
    return words.map(truth).astype("boolean")


def _is_converted(net: Any) -> bool:
    """Return whether the net was converted from a case file.

    A CGMES model tells its infeeds from its units, even if it gives no lengths.
    """
    return "_from_ppc_lookups" in net or (lacks_lengths(net) and "origin_id" not in net.ext_grid)


def _has_units(net: Any) -> bool:
    """Return whether the net has a gen or a controllable sgen."""
    return bool(len(net.gen) or ("controllable" in net.sgen and net.sgen.controllable.isin([True]).any()))


def _is_feeder(net: Any) -> bool:
    """Return whether the net looks like a feeder: at a distribution voltage, with fewer branches than buses."""
    branches = sum(net[table].in_service.astype(bool).sum() for table in ("line", "trafo", "impedance"))
    return bool(1 < net.bus.vn_kv.max() < _DISTRIBUTION_KV and branches < len(net.bus))
