"""Units with limited energy, against a plain simulation."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.adequacy import HOUR, plant

EVENING_MW = np.where((HOUR % 24 >= 17) & (HOUR % 24 < 21), 120.0, 98.0)  # 80 MWh short each day

MONTH = pd.date_range("2021", periods=8760, freq="h").month.to_numpy() - 1


def plainly(energy_mwh, stored_mwh, inflow_mw=0.0, budgets_mwh=None, period=MONTH, hours=np.inf):
    """Energy not served, hour by hour, with a 50 MW unit beside 100 MW that never fail."""
    lost_mwh, inflow_mw = 0.0, inflow_mw + np.zeros(8760)
    for hour in HOUR:
        if hour == 0 or period[hour] != period[hour - 1]:
            stored_mwh, left_h = stored_mwh if budgets_mwh is None else budgets_mwh[period[hour]], hours
        short_mw = max(EVENING_MW[hour] - 100, 0)
        given_mwh = min(short_mw * min(left_h, 1), stored_mwh + inflow_mw[hour])
        left_h -= min(left_h, 1) * (given_mwh > 0)
        stored_mwh, lost_mwh = (
            min(stored_mwh + inflow_mw[hour] - given_mwh, energy_mwh),
            lost_mwh + short_mw - given_mwh,
        )
    return lost_mwh


SPRING_MW = np.where((HOUR > 2000) & (HOUR < 4000), 9.0, 1.0)

BUDGETS = tuple(200.0 * month for month in range(1, 13))


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"reservoir_mwh": 5000}, lambda: 365 * 80 - 5000),
        ({"reservoir_mwh": 300, "initial_mwh": 100, "inflow_mw": 2}, lambda: plainly(300, 100, 2)),
        ({"reservoir_mwh": 3000, "inflow_from_profile": True}, lambda: plainly(3000, 3000, SPRING_MW)),
        ({"period": "month", "budget_mwh": BUDGETS}, lambda: plainly(np.inf, 0, budgets_mwh=BUDGETS)),
        (
            {"period": "month", "inflow_from_profile": True},
            lambda: plainly(np.inf, 0, budgets_mwh=np.bincount(MONTH, SPRING_MW)),
        ),
        ({"period": "day", "hours": 2.5}, lambda: 365 * 30),
        ({"period": "year", "hours": 100}, lambda: plainly(np.inf, np.inf, period=0 * HOUR, hours=100)),
    ],
)
def test_energy_limits_match_a_plain_simulation(limit, expected):
    net, profile = plant(100, (100,), 0), pd.DataFrame({"load_mw": EVENING_MW})
    pp.create_gen(net, 1, 5, max_p_mw=50, name="Hydro")
    profile = profile.assign(Hydro_mw=SPRING_MW) if "inflow_from_profile" in limit else profile
    result = gr.assess(
        net, profile=profile, energy_limit=[{"unit": "Hydro"} | limit], method="sequential", samples=2
    )
    assert result.indices.at["eens_mwh_per_year", "value"] == pytest.approx(expected(), rel=1e-6)


def test_demand_response_is_called_after_a_battery_and_a_store_that_cannot_charge_starts_full():
    net, settings = (
        plant(100, (100,), 0),
        {"profile": pd.DataFrame({"load_mw": EVENING_MW}), "method": "sequential", "samples": 2},
    )
    pp.create_storage(net, 1, 0, 5000, min_p_mw=-50, max_p_mw=0)
    assert gr.assess(net, **settings).indices.at["eens_mwh_per_year", "value"] == pytest.approx(
        365 * 80 - 5000
    )
    pp.create_sgen(net, 1, 50, name="Response")
    result = gr.assess(net, energy_limit=[{"unit": "Response", "period": "year", "hours": 100}], **settings)
    assert result.indices.at["eens_mwh_per_year", "value"] == pytest.approx(365 * 80 - 5000 - 100 * 20)


def test_sampling_says_that_it_leaves_energy_limits_out_and_bad_ones_are_refused():
    limit = {"unit": "gen:0", "reservoir_mwh": 10}
    assert any(
        w.code == "needs_sequential" for w in gr.assess(plant(), energy_limit=[limit], samples=100).warnings
    )
    for wrong, message in (
        ({"unit": "gen:9"}, "no gen 9"),
        ({"hours": 3}, "either a reservoir"),
        ({"inflow_from_profile": True}, "no series"),
    ):
        with pytest.raises(gr.InputError, match=message):
            gr.assess(plant(), energy_limit=[limit | wrong])
