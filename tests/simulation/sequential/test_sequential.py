import numpy as np
import pandapower as pp
import pytest
from scipy import stats

import gridrisk as gr
from tests.support.studies import assert_near, down, empty_net, fails, line


def one_supply(rate=2.0, repair_h=4.0, **more):
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10, customers=50)
    fails(net, "line", line(net, 0, 1), rate, repair_h, **more)
    return net


def years(net, count=4000, **settings):
    return gr.assess(net, method="sequential", samples=count, **settings)


@pytest.mark.parametrize(("law", "cv"), [(None, None), ("fixed", None), ("lognormal", 1.5), ("weibull", 0.5)])
def test_years_start_in_steady_state_whatever_the_repair_law(law, cv):
    """Repairs of half a year make a wrong start plain to see."""
    result = years(one_supply(1, 4000, repair_distribution=law, repair_cv=cv), 300 if law else 200)
    assert_near(result, "lolp", down(1, 4000))
    assert_near(result, "lolf_per_year", 1 - down(1, 4000))


def test_repair_times_follow_their_law():
    result = years(one_supply(repair_distribution="lognormal", repair_cv=0.8), 1000)
    sigma = np.sqrt(np.log(1 + 0.8**2))
    law = stats.lognorm(sigma, scale=4 * np.exp(-(sigma**2) / 2))
    assert stats.kstest(result.tables["interruptions"].duration_h, law.cdf).pvalue > 0.01


def test_the_distribution_of_yearly_energy():
    """A Poisson number of outages of 40 MWh each."""
    result = years(one_supply(repair_distribution="fixed"), 20_000, risk_level=0.9)
    counts = stats.poisson(2 * (1 - down(2, 4)))
    at_risk = counts.ppf(0.9)
    assert result.indices.value["ens_var_mwh"] == pytest.approx(40 * at_risk)
    assert_near(
        result, "ens_cvar_mwh", 40 * (at_risk + counts.expect(lambda n: np.maximum(n - at_risk, 0)) / 0.1)
    )
    assert_near(result, "lole_days_per_year", 365 * (1 - np.exp(-2 * (24 + 4) / 8760)))
    assert_near(result, "saifi_per_year", counts.mean())
    assert result.tables["years"].ens_mwh.mean() == pytest.approx(result.indices.value["eens_mwh_per_year"])


def test_storage_rides_through_the_start_of_each_outage():
    """20 MWh at 10 MW lasts 2 h; an exponential outage of mean 4 h goes on beyond that with probability e^-0.5."""
    net = one_supply(rate=1.0)
    pp.create_storage(
        net, 1, 0, max_e_mwh=25, min_e_mwh=5, soc_percent=100, min_p_mw=-10, max_p_mw=10, grid_forming=True
    )
    result = years(net, 2500)
    assert_near(result, "lolf_per_year", np.exp(-0.5))
    assert_near(result, "eens_mwh_per_year", np.exp(-0.5) * 4 * 10)
    assert result.assets.eens_saved_mwh_per_year[0] == pytest.approx(
        result.indices.value["eens_mwh_per_year"]
    )


@pytest.mark.parametrize(("efficiency", "mwh_per_day"), [(100, 4 * 5 - 12), (25, 4 * 5 - 20 * 2 * 0.25)])
def test_storage_recharges_within_the_networks_limits(efficiency, mwh_per_day):
    """A 10 MW line feeds 8 MW, and 15 MW from 18:00 to 22:00. The store holds 12 MWh."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 15)
    fails(net, "line", line(net, 0, 1, mw=10), rate=0)
    pp.create_storage(net, 1, 0, 12, sn_mva=6, soc_percent=0, round_trip_efficiency_percent=efficiency)
    day = np.where((np.arange(24) >= 18) & (np.arange(24) < 22), 1, 8 / 15)
    result = years(net, 2, profile=np.tile(day, 365))
    assert result.indices.value["eens_mwh_per_year"] == pytest.approx(365 * mwh_per_day)
    assert result.indices.value["lole_days_per_year"] == 365
    heat = result.tables["heat_map"].set_index(["month", "hour"]).eens_mwh_per_year
    assert (heat[2, 21], heat[2, 19], heat[1, 21]) == pytest.approx((28 * 5, 0, 31 * 5))


def parallel_lines(**first):
    net = one_supply(5, 10, **first)
    fails(net, "line", line(net, 0, 1), 5, 10)
    return net


def test_maintenance_leaves_one_line_to_carry_the_load():
    net = parallel_lines(maintenance_h_per_year=720, maintenance_start_h=24 * 151)
    result, q = years(net), down(5, 10)
    assert_near(result, "lole_h_per_year", 720 * q + (8760 - 720) * q**2)
    assert result.tables["heat_map"].groupby("month").eens_mwh_per_year.sum().idxmax() == 6
    assert any("maintenance is left out" in warning for warning in gr.assess(net).warnings)


@pytest.mark.sweep
def test_weather_raises_rates_together_and_keeps_each_yearly_rate():
    weather = {"periods_per_year": 10, "duration_h": 20, "rate_factor": 100}
    adverse = 200 / 8760
    failing = 5 / 8760 / (1 - adverse + 100 * adverse) * np.array([1, 100])
    change = np.array([[-1, 1], [0, 0]]) * adverse / (1 - adverse) / 20 + np.array([[0, 0], [1, -1]]) / 20
    lines = [np.array([[-2 * f, 2 * f, 0], [0.1, -0.1 - f, f], [0, 0.2, -0.2]]) for f in failing]
    generator = (
        np.kron(change, np.eye(3)) + np.kron(np.diag([1, 0]), lines[0]) + np.kron(np.diag([0, 1]), lines[1])
    )
    steady = np.linalg.lstsq(np.vstack([generator.T, np.ones(6)]), np.eye(7)[6], rcond=None)[0]
    assert steady[2] + steady[5] > 10 * down(5, 10) ** 2
    assert_near(years(parallel_lines(), weather=weather), "lolp", steady[2] + steady[5])


def test_rates_age_through_the_year():
    result = years(one_supply(ageing_percent_per_year=100))
    assert_near(result, "lolf_per_year", 2 / np.log(2), rel=2e-3)


def test_cost_uses_each_interruptions_own_duration():
    """Cost per kW is 1 for the first hour and 3 for each after it; durations are exponential with mean 4 h."""
    result = years(one_supply(), damage_per_kw={"default": [[1, 1], [2, 4]]})
    assert_near(result, "cost_per_year", 2 * 10_000 * 4 * (1 + 2 * np.exp(-1 / 4)), rel=2e-3)
    assert result.assets.cost_per_year.sum() == pytest.approx(result.indices.value["cost_per_year"])


@pytest.mark.sweep
def test_both_methods_agree_on_a_grid_with_staged_outages_and_stuck_breakers():
    sampled = gr.assess("mixed_fleet", samples=60_000).indices
    sequential = years("mixed_fleet", 20_000, attribution=False)
    for name in ("eens_mwh_per_year", "saifi_per_year", "lolf_per_year"):
        assert_near(sequential, name, sampled.value[name], reference_error=sampled.std_error[name])


def test_a_store_without_energy_is_refused():
    net = one_supply()
    pp.create_storage(net, 1, 0, np.nan)
    with pytest.raises(gr.InputError, match="max_e_mwh"):
        years(net)


@pytest.mark.parametrize(
    "stores", [[(10, 20), (10, 40)], [(10, 40), (10, 20)], [(10, 30), (10, 30)], [(15, 10), (15, 50)]]
)
def test_several_stores_are_drawn_down_together(stores):
    """60 MWh carry 15 MW through 4 h of maintenance only if no store that is needed empties early."""
    net = one_supply(rate=0, maintenance_h_per_year=4, maintenance_start_h=1000)
    net.load["p_mw"] = 15.0
    for number, (mw, mwh) in enumerate(stores):
        pp.create_storage(net, 1, 0, mwh, sn_mva=mw, grid_forming=number == 0)
    assert years(net, 2).indices.value["eens_mwh_per_year"] == pytest.approx(0, abs=1e-5)


def test_a_store_without_power_is_refused():
    net = one_supply()
    pp.create_storage(net, 1, 0, 100)
    with pytest.raises(gr.InputError, match="no power rating"):
        years(net)


def test_a_loss_that_never_varies_does_not_end_the_run_before_rare_failures_are_met():
    net = one_supply(rate=0, maintenance_h_per_year=1, maintenance_start_h=10)
    fails(net, "load", pp.create_load(net, 0, 50), 1e-5, 1000)
    result = gr.assess(net, method="sequential", max_samples=400)
    assert not result.converged
    assert result.indices.ci95_high["eens_mwh_per_year"] >= 10 + 1e-5 * 1000 * 50


def test_a_year_that_would_not_fit_in_memory_is_refused_by_the_assets_name():
    net = empty_net(1)
    pp.create_load(net, 0, 10)
    fails(net, "gen", pp.create_gen(net, 0, 0, max_p_mw=100, slack=True), 300, 50, id="Farm", units=1000)
    with pytest.raises(gr.InputError, match="'Farm' has the most"):
        gr.assess(net, method="sequential", samples=20)


def test_maintenance_has_a_share_of_its_own_and_is_not_saved_by_never_failing():
    net = one_supply(0.1, 10, id="A", maintenance_h_per_year=500)
    fails(net, "line", line(net, 0, 1), 5, 20, id="B")
    result = years(net, 1000)
    assets = result.assets.set_index("id")
    paired = gr.compare(net, never_fail="A", method="sequential", samples=1000).table
    assert assets.eens_saved_mwh_per_year["A"] == pytest.approx(
        -paired.at["eens_mwh_per_year", "difference"], abs=1e-6
    )
    planned = assets.loc["(planned maintenance)"]
    assert planned.eens_mwh_per_year == pytest.approx(
        10 * 500 * down(5, 20) / 2, abs=3.5 * planned.eens_mwh_per_year_std_error
    )
    assert assets.eens_mwh_per_year.sum() == pytest.approx(result.indices.value["eens_mwh_per_year"])


def test_an_asset_that_no_year_has_seen_fail_has_an_error_that_covers_its_share():
    """Its twin on the same line fails often, so the cut set that they share is well known."""
    net = one_supply(20, 4)
    fails(net, "line", 0, 0.002, 400, id="Rare")
    rare = years(net, 30).assets.set_index("id").loc["Rare"]
    assert abs(rare.eens_mwh_per_year - 0.002 * 400 * 10) <= 2 * rare.eens_mwh_per_year_std_error


def test_a_run_that_can_lose_no_load_ends_early_unless_it_has_a_cap_of_its_own():
    net = empty_net(2)
    pp.create_ext_grid(net, 0), pp.create_ext_grid(net, 1), pp.create_load(net, 1, 10)
    fails(net, "line", line(net, 0, 1))
    early, asked = (gr.assess(net, method="sequential", max_samples=most) for most in (None, 15_000))
    assert early.diagnostics["samples"] < asked.diagnostics["samples"] == 15_000
    assert any("No loss of load was seen" in warning for warning in early.warnings)
