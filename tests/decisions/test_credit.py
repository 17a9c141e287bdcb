"""Capacity credit, against convolution and closed forms."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import gridrisk as gr
from tests.support.adequacy import (
    DOWN,
    HOUR,
    SEASONAL,
    SIZES_MW,
    capacity_table,
    plant,
    shortfall,
)
from tests.support.studies import empty_net

SUN = np.clip(np.sin(2 * np.pi * (HOUR - 2) / 24), 0, None)


def exact_credit(load_mw, mwh_with):
    without = shortfall(load_mw)[0].sum()
    elcc_mw = brentq(lambda mw: mwh_with(load_mw + mw) - without, 0, 100)
    return elcc_mw, brentq(lambda mw: shortfall(load_mw - mw)[0].sum() - mwh_with(load_mw), 0, 100)


def assert_credit(credit, expected):
    for name, mw in zip(("elcc_mw", "efc_mw"), expected, strict=True):
        value, error = getattr(credit, name), getattr(credit, f"{name}_std_error")
        assert error < 0.03 * credit.capacity_mw
        assert abs(value - mw) < 4 * error + 1e-3 * mw, (name, value, error, mw)


@pytest.mark.parametrize("method", [{}, {"method": "sequential", "samples": 300}])
def test_the_credit_of_sun_and_of_a_unit_match_a_convolution(method):
    net, load_mw = plant(), 110 * SEASONAL
    pp.create_sgen(net, 1, 40)
    profile = pd.DataFrame({"factor": SEASONAL, "sgen:0_mw": 40 * SUN})
    assert_credit(
        gr.capacity_credit(net, ["sgen:0"], profile=profile, **method),
        exact_credit(load_mw, lambda mw: shortfall(mw - 40 * SUN)[0].sum()),
    )
    table = capacity_table([{mw: 1 - DOWN, 0: DOWN} for mw in (*SIZES_MW, 60)])
    credit = gr.capacity_credit(
        plant(sizes_mw=(*SIZES_MW, 60)),
        "gen:4",
        profile=SEASONAL,
        **method | ({"samples": 2000} if method else {}),
    )
    assert_credit(credit, exact_credit(load_mw, lambda mw: shortfall(mw, table)[0].sum()))


def test_the_credit_of_a_battery_is_its_energy_over_the_peak():
    """Each day 20 MW are short for four hours. 40 MWh carry 10 MW more through them."""
    net = plant(100, (100,), 0)
    pp.create_storage(net, 1, 0, 40, min_p_mw=-30, max_p_mw=30)
    is_peak = (HOUR % 24 >= 17) & (HOUR % 24 < 21) & (HOUR < 240)
    credit = gr.capacity_credit(net, ["storage:0"], profile=np.where(is_peak, 1.2, 0.5), samples=2)
    assert credit.diagnostics["method"] == "sequential"
    assert (credit.elcc_mw, credit.efc_mw) == pytest.approx((10, 10), abs=0.02)


def test_firm_capacity_shares_no_common_mode():
    """With a gas unit EENS is 0.66 MW. With x MW in its place it is 0.02 (33 - x) + 0.049 (40 - x)."""
    net = empty_net(1)
    pp.create_gens(net, [0, 0, 0], 30, max_p_mw=[50, 50, 60], slack=True)
    pp.create_load(net, 0, 90)
    fleet = pd.DataFrame(
        [
            {"id": "Coal", "kind": "component", "element": "gen", "index": 2, "forced_outage_rate": 0.05},
            {"id": "Pipeline", "kind": "common_mode", "members": "gen:0 gen:1", "forced_outage_rate": 0.02},
        ]
    )
    found = gr.capacity_credit(net, "gen:0", fleet=fleet.assign(repair_h=50), defaults=False, rel_error=0.02)
    assert found.efc_mw == pytest.approx(
        (0.02 * 33 + 0.049 * 40 - 0.66) / 0.069, abs=3.5 * found.efc_mw_std_error
    )


@pytest.mark.parametrize("profile", [None, SEASONAL])
def test_a_small_unit_behind_one_of_many_feeders_needs_few_samples(profile):
    """It saves its 0.2 MW while its line is down. Added load is shared by ten feeders, each down as often."""
    net = empty_net(11)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0] * 10, range(1, 11), 1, 0.1, 0.4, 0, 1)
    pp.create_loads(net, range(1, 11), 2)
    pp.create_gen(net, 1, 0, max_p_mw=0.2)
    row = {"kind": "component", "element": "line", "forced_outage_rate": 1e-3, "repair_h": 10}
    fleet = pd.DataFrame([row | {"id": f"L{index}", "index": index} for index in range(10)])
    found = gr.capacity_credit(net, "gen:0", fleet=fleet, profile=profile, defaults=False, samples=4000)
    for name in ("elcc_mw", "efc_mw"):
        value, error = getattr(found, name), getattr(found, f"{name}_std_error")
        assert error < 0.01
        assert value == pytest.approx(0.2, abs=4 * error)


def test_a_credit_that_cannot_be_measured_is_refused():
    with pytest.raises(gr.InputError, match="no load was lost"):
        gr.capacity_credit(plant(10, (100, 100), 0), ["gen:0"], samples=100)
    with pytest.raises(gr.InputError, match="none of the network's"):
        gr.capacity_credit(plant(), ["line:0"])
