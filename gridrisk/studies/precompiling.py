"""Short runs of the shipped scenarios that between them call all compiled code."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.core.code_cache import writable_folder
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.studies.assessment import assess
from gridrisk.transient.study import stability

_STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "sampling": ("rts79", {"samples": 20_000}),
    "wind and solar farms": ("rbts", {"samples": 2000, "profile": pd.DataFrame({"gen:1": [0.2, 1] * 4380})}),
    "protection and costs": ("mixed_fleet", {"samples": 2000, "flow": "dc"}),
    "radial grids": ("pandapower:mv_oberrhein", {"samples": 2000}),
    "AC flow": ("rbts", {"samples": 300, "flow": "ac"}),
    "stores": ("two_areas", {"samples": 20}),
    "sequential years": ("rbts", {"samples": 20, "method": "sequential", "voll_per_mwh": 1}),
}


def compile_everything(tell: Callable[[str], None]) -> Path:
    """Compile all code by short runs, saying each step to `tell`. Return the folder that holds the code."""
    if (folder := writable_folder()) is None:
        raise OSError("No folder can keep the compiled code: set NUMBA_CACHE_DIR to one that can be written.")
    for purpose, (source, settings) in _STUDIES.items():
        tell(f"Compiling for {purpose}.")
        assess(source, **settings)
    tell("Compiling for states that go to HiGHS.")
    grid = prepare(gather("rbts")).model.grid
    DcSolver(grid).solve(grid.intact, grid.peak_hour, by_highs=True)
    tell("Compiling for stability.")
    stability("ieee39_stability", samples=200)
    return folder
