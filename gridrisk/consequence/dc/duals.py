"""The prices of curtailment at nodes and on ratings, read from the simplex's duals."""

import numpy as np

from gridrisk.consequence.dc.factors import Factors, solve
from gridrisk.consequence.dc.network import Network
from gridrisk.consequence.dc.program import BALANCE, Columns
from gridrisk.consequence.dc.simplex import Program
from gridrisk.core.arrays import Floats


def simplex_prices(net: Network, f: Factors, p: Program, c: Columns) -> tuple[Floats, Floats]:
    """Return the MW shed per MW more load, by node in elimination order, and saved per MW more rating, by branch."""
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
    by_balances = np.bincount(BALANCE - meaning[~is_limit], dual[~is_limit], nodes)[f.island]
    return by_limits + by_balances, np.bincount(branch, np.abs(dual[is_limit]), len(net.rating)).astype(float)
