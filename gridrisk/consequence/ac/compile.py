"""The conversion of a pandapower net to an `AcModel`, and a check of its intact state."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.consequence.ac.checker import AcChecker
from gridrisk.consequence.ac.compile_machines import compile_machines
from gridrisk.consequence.ac.compile_powers import compile_powers
from gridrisk.consequence.ac.compile_wiring import Element, compile_wiring, dead_end_charging, rated_voltages
from gridrisk.consequence.ac.model import AcModel
from gridrisk.consequence.ac.outcome import AcOutcome
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.core.arrays import Floats
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.grid.flow_options import unfollowed_options
from gridrisk.grid.model import Grid
from gridrisk.grid.net_tables import NetTables
from gridrisk.settings.grid import GridSettings

_NO_LIMITS_PU = 0.0, 2.0  # what pandapower writes for a bus that was given none
_METHOD = Note(
    Code.METHOD,
    "Power flow is AC, from the net's own dispatch scaled to the hour's load. Violations are counted before "
    "correction. Outputs, voltage set-points and taps are then moved, and load is shed where it helps most.",
)


def compile_ac(
    net: Any, grid: Grid, settings: GridSettings, regulating: Collection[Element] = ()
) -> tuple[AcModel, list[Note], list[Note]]:
    """Return the AC model of a net, with warnings and assumptions. Raises `InputError` if its intact flow diverges.

    The transformers in `regulating` control their voltage even if the net has no tap controller for them.
    """
    tables = NetTables(net)
    tables.assumptions.append(_METHOD)
    tables.warnings += unfollowed_options(net, is_ac=True)
    wards = np.flatnonzero(tables.in_service("xward"))
    low, high = _voltage_limits(tables, settings)
    wiring, regulators = compile_wiring(tables, grid, wards, regulating, (low + high) / 2)
    controls, fixed, schedule = compile_powers(tables, grid, dead_end_charging(tables, grid))
    others = len(wiring.position) - len(low)
    model = AcModel(
        wiring,
        regulators,
        controls,
        schedule,
        fixed,
        compile_machines(tables, grid, wards),
        grid_node=np.append(np.arange(len(grid.nodes)), tables.nodes("xward", "bus")[wards]),
        min_vm_pu=np.append(low, np.full(others, -np.inf)),
        max_vm_pu=np.append(high, np.full(others, np.inf)),
        rated_pu=rated_voltages(tables, grid),
    )
    if (unknown := np.isnan(wiring.stiffness[: len(grid.branches)])).any():
        names = some_of(map(grid.branches.label, np.flatnonzero(unknown).tolist()))
        tables.problems.append(Problem(f"{names}: no resistance, which AC flow needs", "Give it", "net"))
    if tables.problems:
        raise InputError(dict.fromkeys(tables.problems))
    for table in ("svc", "ssc"):
        tables.warn(
            table,
            tables.in_service(table),
            Note(Code.ELEMENT_SIMPLIFIED, "its reactive power is left out of the AC flow."),
        )
    solver = DcSolver(grid)
    if len(regulators.node):
        model = _with_taps_at_mean_load(model, solver)
        tables.assumptions.append(
            Note(
                Code.METHOD,
                "A locked tap stays where it stands in the intact network at the year's mean load.",
            )
        )
    return model, _intact_warnings(model, solver) + tables.warnings, tables.assumptions


def _voltage_limits(tables: NetTables, settings: GridSettings) -> tuple[Floats, Floats]:
    """Return each bus's lower and upper voltage limit in pu, from the settings where the net has none."""
    low, high = tables.numbers("bus", "min_vm_pu"), tables.numbers("bus", "max_vm_pu")
    has_low, has_high = low > _NO_LIMITS_PU[0], np.isfinite(high) & (high != _NO_LIMITS_PU[1])
    low, high = np.where(has_low, low, settings.min_vm_pu), np.where(has_high, high, settings.max_vm_pu)
    tables.refuse(
        "bus", low > high, "min_vm_pu", "above max_vm_pu", "Correct the bus's limits, or those of [grid]"
    )
    if without := np.count_nonzero(~(has_low & has_high)):
        tables.assumptions.append(
            Note(
                Code.DEFAULT_USED,
                f"{without} buses lack voltage limits and take {settings.min_vm_pu:g} to {settings.max_vm_pu:g} pu, "
                "from [grid].",
            )
        )
    return low, high


def _with_taps_at_mean_load(model: AcModel, solver: DcSolver) -> AcModel:
    """Return the model with its taps starting where they settle in the intact grid at mean load."""
    flow = AcChecker(model, solver).state(solver.grid.intact, solver.grid.time.mean_row).as_scheduled()
    return model if flow is None else replace(model, regulators=model.regulators._replace(home=flow.taps))


def _intact_warnings(model: AcModel, solver: DcSolver) -> list[Note]:
    """Return warnings of intact violations at the lightest and the peak load. Raise if either has no solution."""
    grid, checker = solver.grid, AcChecker(model, solver)
    hours = {int(np.argmin(grid.stress_mw)): " at the lightest load", grid.peak_hour: " at peak load"}
    warnings = []
    for hour, when in reversed(hours.items()):
        outcome = checker.check(grid.intact, hour)
        if not outcome.converged:
            message = f"the AC power flow of the intact network has no solution{when}, even with less load"
            remedy = 'Mend the net until pandapower.runpp converges (pandapower.diagnostic helps), or use flow = "dc"'
            raise InputError(Problem(message, remedy, "net"))
        if outcome.findings:
            warnings.append(_intact_warning(outcome, when if len(hours) > 1 else ""))
    return warnings


def _intact_warning(outcome: AcOutcome, when: str) -> Note:
    """Return the warning that the intact network breaks an AC limit, with what that costs."""
    lost_mw = outcome.lost_mw.sum()
    ending = f"The indices include the {lost_mw:,.4g} MW lost." if lost_mw else "It costs no load."
    sentences = f"The intact network is outside its AC limits{when}.", *outcome.findings, ending
    return Note(Code.INTACT_AC_VIOLATION, " ".join(sentences))
