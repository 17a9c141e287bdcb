"""Helpers for AC tests: a checker for a net, and pandapower's own answer for the same state."""

import copy
import warnings

import numpy as np
import pandapower as pp

from gridrisk.consequence.ac import compile_ac
from gridrisk.consequence.ac.checker import AcChecker
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.grid.compile import compile_grid
from gridrisk.settings.grid import GridSettings


class Study:
    def __init__(self, net, profiles=None, regulating=(), **settings):
        self.net, self.grid = net, compile_grid(net, profiles).grid
        self.model, self.warnings, self.assumptions = compile_ac(
            net, self.grid, GridSettings(flow="ac", **settings), regulating
        )
        self.checker = AcChecker(self.model, DcSolver(self.grid))

    def available(self, out=(), locked=()):
        grid, available = self.grid, self.grid.intact.copy()
        blocks = (0, grid.branches), (grid.first_source, grid.sources), (grid.first_link, grid.links)
        for element in out:
            available[[first + row for first, rows in blocks for row in rows.rows_of.get(element, ())]] = 0
        for element in locked:
            available[grid.first_tap + np.array(grid.branches.rows_of[element])] = 0
        return available

    def check(self, *out, locked=(), hour=0):
        return self.checker.check(self.available(out, locked), hour)


def runpp(net, *out, **options):
    """A solved copy of the net, without these elements."""
    net = copy.deepcopy(net)
    for table, index in out:
        net[table].at[index, "closed" if table == "switch" else "in_service"] = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp(
            net,
            **{"enforce_q_lims": True, "numba": False, "lightsim2grid": False, "max_iteration": 30} | options,
        )
    return net


def feeder(p_mw, q_mvar, r_ohm, x_ohm, max_i_ka=10.0, gen_mw=None):
    """One 10 kV line from a source at 1 pu, which is an external grid or else a generator, to one load."""
    net = pp.create_empty_network()
    start, end = pp.create_buses(net, 2, 10)
    if gen_mw is None:
        pp.create_ext_grid(net, start)
    else:
        pp.create_gen(net, start, 0, max_p_mw=gen_mw, min_q_mvar=-99, max_q_mvar=99)
    pp.create_line_from_parameters(net, start, end, 1, r_ohm, x_ohm, 0, max_i_ka)
    pp.create_load(net, end, p_mw, q_mvar)
    return net
