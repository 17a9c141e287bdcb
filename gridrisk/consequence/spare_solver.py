"""The solver that checked a grid, kept for the run on it. Setting one up takes seconds in a large congested grid."""

import threading

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.grid.model import Grid

_local = threading.local()


def keep_spare(solver: DcSolver) -> None:
    """Keep a solver that its maker has finished with, in place of any earlier one."""
    _local.solver = solver


def solver_for(grid: Grid) -> DcSolver:
    """Return the kept solver if it was made for this very grid, and else a new one. A kept one is handed out once."""
    spare = getattr(_local, "solver", None)
    if spare is None or spare.grid is not grid:
        return DcSolver(grid)
    del _local.solver
    return spare
