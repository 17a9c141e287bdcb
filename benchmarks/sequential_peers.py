"""Times one peer on the generators and load of RTS-79. `benchmarks.sequential` runs it in the peers' environment."""

import contextlib
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

Simulate = Callable[[int], float]  # years to mean energy not served


def assetra(units: list[list[float]], load_mw: np.ndarray, hours: pd.DatetimeIndex) -> Simulate:
    import xarray as xr
    from assetra.metrics import ExpectedUnservedEnergy
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit

    def hourly(values: float | np.ndarray) -> xr.DataArray:
        return xr.DataArray(np.broadcast_to(values, len(hours)).astype(float), coords={"time": hours})

    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, hourly(load_mw)))
    for number, (mw, mttf_h, mttr_h) in enumerate(units, 1):
        builder.add_unit(StochasticUnit(number, mw, hourly(mw), hourly(mttr_h / (mttf_h + mttr_h))))
    system = builder.build()

    def simulate(years: int) -> float:
        simulation = ProbabilisticSimulation(hours[0], hours[-1], years)
        simulation.assign_energy_system(system)
        simulation.run()
        return float(ExpectedUnservedEnergy(simulation).evaluate())

    return simulate


def veragrid(units: list[list[float]], load_mw: np.ndarray, hours: pd.DatetimeIndex) -> Simulate:
    import VeraGridEngine as vg
    from VeraGridEngine.Simulations.Reliability.reliability_driver import ReliabilityStudyDriver

    grid = vg.MultiCircuit()
    bus = grid.add_bus(vg.Bus())
    load = grid.add_load(bus, vg.Load(P=load_mw.max()))
    for mw, mttf_h, mttr_h in units:
        generator = grid.add_generator(bus, vg.Generator(P=mw, Snom=mw, Pmin=0, Pmax=mw))
        generator.mttf, generator.mttr = mttf_h, mttr_h
    grid.format_profiles(hours)
    load.P_prof = load_mw

    def simulate(years: int) -> float:
        driver = ReliabilityStudyDriver(grid, vg.PowerFlowOptions(), n_sim=years)
        driver.run()
        return float(driver.results.LOLE_evolution[-1])

    return simulate


if __name__ == "__main__":
    case = json.loads(Path(sys.argv[2]).read_text(encoding="utf-8"))
    index = pd.date_range("2018-01-01", periods=len(case["load_mw"]), freq="h")
    with contextlib.redirect_stdout(sys.stderr):
        run = {"assetra": assetra, "veragrid": veragrid}[sys.argv[1]](
            case["units"], np.array(case["load_mw"]), index
        )
        run(2)
        start = time.process_time()
        mwh = run(case["years"])
    print(json.dumps({"seconds": time.process_time() - start, "mwh": mwh}))
