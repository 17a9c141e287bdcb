"""A third grouping of the loads is measured like the system and the single loads, by both methods."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from gridrisk.grid.groupings import Grouping
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.preparation.sequential import sequential_job
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.sampling.sampler import sample
from gridrisk.simulation.sequential.runs import simulate
from gridrisk.tables.indices import estimated_indices
from tests.support.studies import down, empty_net, fails, line

RATES, REPAIR_H, MW, CUSTOMERS = np.array([20, 30, 10]), 100, np.array([1, 2, 4]), np.array([1, 3, 5])


@pytest.mark.parametrize(("method", "samples"), [("sampling", 40_000), ("sequential", 300)])
def test_an_areas_hours_and_events_are_not_the_sum_of_its_loads(method, samples):
    net = empty_net(4)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3], MW, customers=CUSTOMERS)
    for bus, rate in enumerate(RATES, 1):
        fails(net, "line", line(net, 0, bus), rate, REPAIR_H)
    study = prepare(gather(net, method=method, samples=samples, voll_per_mwh=10))
    areas = Grouping.of("area.", study.model.grid.demands, np.array([0, 0, 1]))
    study = replace(study, model=replace(study.model, more_groupings=(areas,)))
    settings = study.inputs.study.simulation
    if method == "sampling":
        simulated = sample(study.model, settings, Execution())
    else:
        (simulated,) = simulate([sequential_job(study, False)], settings, Execution())
    out = down(RATES, REPAIR_H)
    served, cuts = np.array([(1 - out[0]) * (1 - out[1]), 1 - out[2]]), RATES * (1 - out)
    eens = 8760 * np.array([out[:2] @ MW[:2], out[2] * MW[2]])
    exact = {
        "eens_mwh_per_year": eens,
        "cost_per_year": 10 * eens,
        "lole_h_per_year": 8760 * (1 - served),
        "lolf_per_year": served * [RATES[:2].sum(), RATES[2]],
        "saifi_per_year": [cuts[:2] @ CUSTOMERS[:2] / 4, cuts[2]],
        "saidi_h_per_year": [8760 * out[:2] @ CUSTOMERS[:2] / 4, 8760 * out[2]],
    }
    exact["lold_h"] = exact["lole_h_per_year"] / exact["lolf_per_year"]
    found = estimated_indices(simulated, study.model, "area.")
    for key, expected in exact.items():
        assert np.all(np.abs(found[key].value - expected) < 4 * found[key].std_error + 1e-9), key
        assert np.all(found[key].std_error < 0.03 * np.array(expected)), key
