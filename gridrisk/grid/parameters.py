"""Branch impedances, ratios and shifts, as pandapower itself computes them."""

import copy
from typing import Any

import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem

WINDINGS = ("hv", "mv", "lv")  # in the order of the branch matrix
_WITH_HIDDEN_BUSES = ("xward", "ssc", "vsc")
_READ = ("bus", "line", "trafo", "trafo3w", "impedance")


def pandapower_branches(net: Any) -> dict[str, Floats]:
    """Rows of pandapower's branch matrix (columns: `pandapower.pypower.idx_brch`) by table.

    No bus is fused and no switch applied, so its bus numbers are the grid's nodes. Three-winding
    transformers come as all high, then all medium, then all low windings.
    """
    from pandapower.auxiliary import _init_rundcpp_options
    from pandapower.build_branch import _build_branch_ppc
    from pandapower.build_bus import _build_bus_ppc
    from pandapower.pd2ppc import _init_ppc

    work = copy.copy(net)  # pandapower writes into what it converts
    for name, value in net.items():
        if isinstance(value, pd.DataFrame) and name in _READ + _WITH_HIDDEN_BUSES:
            work[name] = value.copy() if name in _READ else value.iloc[:0]
    work["_pd2ppc_lookups"] = {}
    work["user_pf_options"] = {}
    work.pop("_impedance_bb_switches", None)
    _init_rundcpp_options(work, "t", "current", None, False, 2, "hv")
    try:
        work._options["mode"] = "nx"
        ppc = _init_ppc(work, mode="nx")
        _build_bus_ppc(work, ppc)
        work._options["mode"] = "dc"
        _build_branch_ppc(work, ppc)
    except (UserWarning, ValueError, KeyError, TypeError, FloatingPointError) as error:
        message = f"pandapower cannot compute the branch parameters ({error})"
        raise InputError(
            Problem(message, "Mend the net until pandapower.rundcpp accepts it", "net")
        ) from error
    return {
        table: ppc["branch"][first:last] for table, (first, last) in work._pd2ppc_lookups["branch"].items()
    }
