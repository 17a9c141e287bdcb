import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.core.shipped import shipped_folder
from gridrisk.inputs.gather import gather
from tests.support.adequacy import HOUR, capacity_table, plant, shortfall
from tests.support.studies import assert_near, empty_net, line

EVENING_MW = np.where((HOUR % 24 >= 17) & (HOUR % 24 < 21), 120.0, 98.0)  # 80 MWh short each day
MONTH = pd.date_range("2021", periods=8760, freq="h").month.to_numpy() - 1


def bare():
    net = empty_net(2)
    line(net, 0, 1)
    pp.create_gen(net, 0, 0, max_p_mw=100, slack=True, name="G")
    pp.create_load(net, 1, 80)
    return net


@pytest.mark.parametrize("method", [{}, {"method": "sequential", "samples": 300}])
@pytest.mark.parametrize(
    ("figures", "mwh"),
    [
        ({"forced_outage_rate": 0.1}, 876 * 80),
        ({"forced_outage_rate": 0.1, "mttf_h": 900}, 876 * 80),
        ({"mttf_h": 800, "derated_mttf_h": 800, "derated_repair_h": 100, "derated_fraction": 0.5}, 876 * 110),
        (
            {
                "forced_outage_rate": 0.1,
                "derated_mttf_h": 800,
                "derated_repair_h": 100,
                "derated_fraction": 0.5,
            },
            876 * 110,
        ),
    ],
)
def test_forced_outage_rates_and_derated_states(method, figures, mwh):
    fleet = pd.DataFrame([{"id": "G", "repair_h": 100} | figures])
    result = gr.assess(bare(), fleet=fleet, reading={"kind": "component", "element": "unit"}, **method)
    assert_near(result, "eens_mwh_per_year", mwh)


@pytest.mark.parametrize(
    "zeros", [{"failure_rate_per_year": 0}, {"forced_outage_rate": 0, "mttf_h": 0, "repair_h": 0}]
)
def test_zeros_never_fail(zeros):
    assert gr.Component(**zeros).condition(gr.Service()).failure_rate_per_year == 0


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({"forced_outage_rate": 0.1, "mttf_h": 100, "repair_h": 100}, "given twice"),
        ({"forced_outage_rate": 5, "repair_h": 100}, "less than 1"),
        ({"mttf_h": 0, "repair_h": 100}, "greater than 0"),
        ({"mttf_h": 100, "repair_h": 0}, "greater than 0"),
        ({"mttf_h": 100, "repair_h": 5, "derated_fraction": 0.5}, "incomplete"),
    ],
)
def test_figures_that_do_not_fit_are_refused(figures, message):
    with pytest.raises(gr.InputError, match=message):
        gr.Component(**figures)


def test_rts79_with_three_state_units_has_the_published_indices():
    """Allan, Billinton and Abdel-Gawad, IEEE Trans. Power Systems 1(4), 1986."""
    fleet = pd.read_csv(shipped_folder("scenarios") / "rts79" / "fleet.csv")
    fleet = fleet[fleet["element"].isin(["gen", "sgen", "ext_grid"])].copy()
    two_state = gr.assess("rts79", fleet=fleet, ratings="ignore", rel_error=0.003)
    assert_near(two_state, "lole_daily_peak_days_per_year", 1.36886)
    for size, (up_h, derated_h, down_h) in {"U400": (1100, 100, 100), "U350": (1150, 60, 70)}.items():
        columns = ["mttf_h", "repair_h", "derated_fraction", "derated_mttf_h", "derated_repair_h"]
        fleet.loc[fleet["id"].str.startswith(size), columns] = up_h, down_h, 0.5, up_h, derated_h
    result = gr.assess("rts79", fleet=fleet, ratings="ignore", rel_error=0.003)
    assert_near(result, "eens_mwh_per_year", 651, rel=1e-3)
    assert_near(result, "lole_h_per_year", 5.666, rel=1e-3)


def test_several_fleet_files_each_with_its_own_columns(tmp_path):
    net = bare()
    line(net, 1, 0)
    net.bus["name"] = [101, 102]
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "gen.csv").write_text("GEN UID,FOR,MTTR\nG,0.1,100\n")
    (tmp_path / "branch.csv").write_text(
        "UID,From Bus,To Bus,Rate,MTTR\nA,101,102,0.2,10\nB,101,102,0.3,11\n"
    )
    (tmp_path / "study.toml").write_text(
        'network = "net.json"\n[reading]\nkind = "component"\ncolumns = { MTTR = "repair_h" }\n'
        '[[fleet]]\nfile = "gen.csv"\nelement = "unit"\ncolumns = { "GEN UID" = "id", FOR = "forced_outage_rate" }\n'
        '[[fleet]]\nfile = "branch.csv"\nelement = "branch"\ncolumns = { UID = "id", Rate = "failure_rate_per_year" }\n'
    )
    placed = [(a.id, a.element, a.index, a.equipment.repair_h) for a in gather(tmp_path).assets]
    assert placed == [("G", "gen", 0, 100), ("A", "line", 0, 10), ("B", "line", 1, 11)]
    with (tmp_path / "branch.csv").open("a") as file:
        file.write("C,102,101,0.3,11\nD,0,1,0.3,11\n")
    with pytest.raises(gr.InputError, match=r"(?s)only 2 between the buses 102 and 101.*no bus has .* '0'"):
        gather(tmp_path)
    with pytest.raises(gr.InputError, match=r"entry 1, the key colums is not known"):
        gather(tmp_path, fleet=[{"file": "gen.csv", "colums": {}}])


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


def test_the_shipped_scenario_has_every_table(tmp_path):
    result = gr.assess("two_areas", samples=60)
    assert result.tables["areas"]["area"].tolist() == ["North", "South"]
    assert result.tables["areas"]["eens_mwh_per_year"].sum() == pytest.approx(result.indices["value"].iloc[0])
    result.save(tmp_path)
    pd.testing.assert_frame_equal(
        gr.load_result(tmp_path).tables["weather_years"], result.tables["weather_years"]
    )


def test_a_series_above_a_units_limit_is_named_or_capped():
    net, profile = plant(95, (50, 50)), pd.DataFrame({"factor": 1.0, "gen:0_mw": np.full(8760, 70.0)})
    for caps, first_mw, code in ((False, 70, "limit_doubtful"), (True, 50, "profile_changed")):
        result = gr.assess(net, profile=profile, load={"cap_at_max_p_mw": caps})
        table = capacity_table([{mw: 0.95, 0: 0.05} for mw in (first_mw, 50)])
        assert_near(result, "eens_mwh_per_year", 8760 * shortfall(95, table)[0])
        assert [warning.code for warning in result.warnings] == [code, "never_fails"]
