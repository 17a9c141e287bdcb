"""Candidate AC engines on the same single line outages, without reactive limits or tap control.

Run from the repository's root: python -m benchmarks.ac_engines
It measures lightsim2grid and power-grid-model if they are installed; gridrisk needs neither.
"""

import copy
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from pandapower.pypower import idx_brch, idx_bus

from benchmarks.common import timed
from tests.support.ac import Study, runpp

Engine = Callable[[list[int]], list[np.ndarray]]  # from lines that are out, to bus voltages


def runpp_loop(net: Any) -> Engine:
    def solve(line: int) -> np.ndarray:
        net.line.loc[line, "in_service"] = False
        pp.runpp(net)
        net.line.loc[line, "in_service"] = True
        return net.res_bus.vm_pu.to_numpy()

    return lambda lines: [solve(line) for line in lines]


def reused_matrices(net: Any) -> Engine:
    from pandapower.pf.makeYbus_numba import makeYbus
    from pandapower.pypower.newtonpf import newtonpf

    pp.runpp(net, lightsim2grid=False)
    case = net._ppc["internal"]
    ppci = (
        case | {"internal": {}} | {name: np.zeros((0, 30)) for name in ("bus_dc", "branch_dc", "source_dc")}
    )

    def solve(line: int) -> np.ndarray:
        branch = case["branch"].copy()
        branch[line, idx_brch.BR_STATUS] = 0
        matrix = makeYbus(case["baseMVA"], case["bus"], branch)[0]
        types = case["ref"], case["pv"], case["pq"]
        return np.abs(newtonpf(matrix, case["Sbus"], case["V"].copy(), *types, ppci, net._options)[0])

    return lambda lines: [solve(line) for line in lines]


def lightsim(net: Any) -> Engine:
    from lightsim2grid.network import init_from_pandapower

    pp.runpp(net)
    model, start = init_from_pandapower(net), net._ppc["internal"]["V"]
    model.change_algorithm("NRSing_KLU")

    def solve(line: int) -> np.ndarray:
        model.deactivate_powerline(line)
        voltage = model.ac_pf(start.copy(), 20, 1e-8)
        model.reactivate_powerline(line)
        return np.abs(voltage)

    return lambda lines: [solve(line) for line in lines]


def power_grid_model(net: Any) -> Engine:
    import power_grid_model as pgm

    if len(net.gen) or len(net.trafo):
        raise NotImplementedError("measured only on lines and loads: version 1.12 has no PV bus")

    def table(kind: str, first_id: int, count: int, **columns: Any) -> np.ndarray:
        rows = pgm.initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            rows[name] = values
        return rows

    pp.runpp(net)
    bus, line = net._ppc["bus"], net.line
    ends = {"from_node": line.from_bus, "to_node": line.to_bus, "from_status": 1, "to_status": 1}
    ohm = {"r1": line.r_ohm_per_km * line.length_km, "x1": line.x_ohm_per_km * line.length_km}
    watts = {"p_specified": 1e6 * bus[:, idx_bus.PD], "q_specified": 1e6 * bus[:, idx_bus.QD]}
    model = pgm.PowerGridModel(
        {
            "node": table("node", 0, len(bus), u_rated=1e3 * net.bus.vn_kv),
            "line": table("line", 1000, len(line), c1=0, tan1=0, **ends, **ohm),
            "sym_load": table("sym_load", 2000, len(bus), node=net.bus.index, status=1, type=0, **watts),
            "source": table("source", 3000, 1, node=net.ext_grid.bus, status=1, u_ref=1, sk=1e20),
        }
    )

    def solve(lines: list[int]) -> list[np.ndarray]:
        update = pgm.initialize_array("update", "line", (len(lines), 1))
        update["id"][:, 0], update["from_status"], update["to_status"] = 1000 + np.array(lines), 0, 0
        return list(model.calculate_power_flow(update_data={"line": update})["node"]["u_pu"])

    return solve


def own_newton(net: Any) -> Engine:
    """With all that a state needs: its islands, the balance of each, and the layout of its matrix."""
    study = Study(net)

    def solve(line: int) -> np.ndarray:
        state = study.checker.state(study.available([("line", line)]), 0)
        return state.as_scheduled().vm[state.circuit.bus]

    return lambda lines: [solve(line) for line in lines]


def measure(name: str) -> None:
    net = getattr(pn, name)()
    net.line["in_service"] = True
    net.gen[["min_q_mvar", "max_q_mvar"]] = np.nan
    net.ext_grid["max_p_mw"] = np.nan
    solved = {line: runpp(net, ("line", line)).res_bus.vm_pu.to_numpy() for line in net.line.index[:60]}
    lines = [line for line, vm in solved.items() if np.isfinite(vm).all()]
    engines = {
        "runpp loop": runpp_loop,
        "pandapower, reused matrices": reused_matrices,
        "gridrisk": own_newton,
    }
    optional = {"lightsim2grid": lightsim, "power_grid_model": power_grid_model}
    engines |= {module: engine for module, engine in optional.items() if find_spec(module)}
    print(f"{name}, {len(lines)} outages")
    for label, build in engines.items():
        try:
            engine = build(copy.deepcopy(net))
        except NotImplementedError as error:
            print(f"  {label}: {error}")
            continue
        engine(lines[:2])
        voltages, seconds = timed(lambda engine=engine: engine(lines))
        error = max(np.abs(vm - solved[line]).max() for line, vm in zip(lines, voltages, strict=True))
        print(f"  {label}: {len(lines) / seconds:,.0f} states/s, within {error:.0e} pu of runpp")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for network in ("case33bw", "case118"):
        measure(network)
