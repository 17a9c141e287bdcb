"""Nodal prices of curtailment, read from the simplex's duals."""

import numpy as np

from gridrisk.consequence.dc.factors import Factors, solve, update
from gridrisk.consequence.dc.loop import tolerance_mw
from gridrisk.consequence.dc.network import Network, Point
from gridrisk.consequence.dc.program import BALANCE, Columns, add_columns, solve_within_limits
from gridrisk.consequence.dc.screen import dispatch_plainly, energise
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.arrays import Floats


def simplex_prices(
    net: Network, f: Factors, point: Point, p: Program, c: Columns, hour: int
) -> Floats | None:
    """For the state in `point.available`, in elimination order. None if the optimum is not confirmed."""
    if not update(f, net.susceptance, point.available):
        return None
    tolerance = tolerance_mw(energise(net, f.island, point, hour))
    dispatch_plainly(net, f.island, point, hour)
    add_columns(net, f.island, point, p, c)
    if not solve_within_limits(net, f, point, p, c, tolerance):
        return None
    nodes, first_slack = len(f.island), len(p.nonbasic)
    places = np.flatnonzero(p.nonbasic[: p.size[0]] >= first_slack)
    meaning, dual = c.row_branch[p.nonbasic[places] - first_slack], p.reduced[places]
    is_limit = meaning >= 0
    branch = meaning[is_limit]
    push = dual[is_limit] * f.susceptance[branch]
    by_limits = np.zeros(nodes)
    np.add.at(by_limits, net.from_node[branch], push)
    np.add.at(by_limits, net.to_node[branch], -push)
    solve(f, by_limits)
    return by_limits + np.bincount(BALANCE - meaning[~is_limit], dual[~is_limit], nodes)[f.island]
