import math
import tomllib
from pathlib import Path

import pandapower as pp
import pytest
from scipy.stats import binom

import gridrisk as gr
from gridrisk.core.shipped import shipped_folder
from gridrisk.inputs.gather import gather

CASE = tomllib.loads(Path(__file__).with_name("case.toml").read_text(encoding="utf-8"))
EXPECTED, TOLERANCE = CASE["eens_mwh_per_year"], CASE["tolerance"]
FLEETS = {age: shipped_folder("scenarios") / "hvdc_link" / f"fleet_{age}.csv" for age in EXPECTED}


@pytest.mark.parametrize("age", EXPECTED)
def test_the_scenario_holds_the_figures_of_the_hand_calculation(age):
    inputs = gather("hvdc_link", fleet=FLEETS[age])
    net, (valves,) = inputs.net, inputs.conditions
    (mode,) = valves.modes
    assert mode.rate_per_year == pytest.approx(12 * CASE["block_rate_per_million_h"][age] * 8760e-6, rel=1e-5)
    down = mode.rate_per_year * mode.stages[0].duration_h / 8760
    link_mw = net.dcline.max_p_mw[0] * (1 - net.dcline.loss_percent[0] / 100)
    eens = 8760 * sum(
        binom.pmf(out, valves.units, down / (1 + down))
        * max(0, net.load.p_mw[0] - net.gen.max_p_mw[0] - link_mw * (1 - out * mode.stages[0].lost_fraction))
        for out in range(valves.units + 1)
    )
    assert eens == pytest.approx(EXPECTED[age], rel=TOLERANCE["relative"])
    pp.runpp(net, numba=False)
    assert net.res_gen.p_mw[0] == pytest.approx(400 - 0.98 * 360)


def test_new_valves_save_the_energy_that_the_hand_calculation_gives():
    found = {
        age: gr.assess("hvdc_link", fleet=fleet, seed=seed, rel_error=0.005).indices.loc["eens_mwh_per_year"]
        for seed, (age, fleet) in enumerate(FLEETS.items(), 1)
    }

    def within(expected, *estimates):
        std_error = math.hypot(*(estimate["std_error"] for estimate in estimates))
        assert std_error < 0.01 * expected
        return pytest.approx(expected, abs=TOLERANCE["std_errors"] * std_error, rel=TOLERANCE["relative"])

    for age, estimate in found.items():
        assert estimate["value"] == within(EXPECTED[age], estimate)
    saved = found["old"]["value"] - found["new"]["value"]
    assert saved == within(EXPECTED["old"] - EXPECTED["new"], *found.values())
