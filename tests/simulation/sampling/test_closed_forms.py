"""Grids on which the exact part, the cut sets and the feeders meet, against closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
import pytest
from scipy import stats

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.sampling.sampler import sample
from tests.support.studies import assert_near, down, empty_net, fails, line

EENS = "eens_mwh_per_year"


@pytest.mark.parametrize("behind_spurs", [pytest.param(False, marks=pytest.mark.sweep), True])
def test_a_shortage_of_capacity_is_found_wherever_the_units_stand(behind_spurs):
    loads, units, unit_mw, outage_rate = 300, 60, 22, 0.06
    net = empty_net(4 + loads + units)
    for bus in range(4):
        line(net, bus, (bus + 1) % 4)
    pp.create_loads(net, range(4, 4 + loads), 4)
    for bus in range(4, 4 + loads):
        fails(net, "line", line(net, bus % 4, bus), 0.01, 5, switching_h=0)
    pp.create_ext_grid(net, 0, max_p_mw=100)
    for bus in range(4 + loads, len(net.bus)):
        line(net, bus % 4, bus)
        unit = pp.create_gen(net, bus if behind_spurs else bus % 4, 0, max_p_mw=unit_mw)
        gr.attach(net, "gen", unit, gr.Component(forced_outage_rate=outage_rate, repair_h=60))
    out = np.arange(units + 1)
    short_mw = stats.binom.pmf(out, units, outage_rate) @ np.maximum(1100 - (units - out) * unit_mw, 0)
    result = gr.assess(net, defaults=False)
    assert result.converged
    assert_near(result, EENS, 8760 * (short_mw + 1200 * down(0.01, 5)), rel=1e-3)


def test_an_areas_error_allows_for_the_rare_events_of_its_loads():
    net = empty_net(4)
    net.bus["area"] = ["Plant", "Town", "Town", "Country"]
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3], [80, 0.04, 80])
    for end, rate, repair_h in ((1, 0.15, 90), (1, 0.15, 90), (2, 2, 6), (3, 4, 15)):
        fails(net, "line", line(net, 0, end), rate, repair_h, new_failure_rate_per_year=0)
    rare_mwh = 8760 * 80 * down(0.15, 90) ** 2
    for seed in range(3):
        result = gr.assess(net, method="sequential", samples=300, seed=seed)
        town, asset = (
            result.tables["areas"].set_index("area").loc["Town"],
            result.assets.set_index("index").loc[0],
        )
        assert abs(town[EENS] - rare_mwh - 8760 * 0.04 * down(2, 6)) < 4 * town[f"{EENS}_std_error"]
        saved = "eens_saved_by_replacement_mwh_per_year"
        assert abs(asset[saved] - rare_mwh) < 4 * asset[f"{saved}_std_error"]


def test_a_credits_error_allows_for_rare_events():
    net = empty_net(2)
    pp.create_ext_grid(net, 0, max_p_mw=899)
    pp.create_loads(net, [0, 1], [100, 800])
    for _ in range(2):
        fails(net, "line", line(net, 0, 1), 0.04, 250, switching_h=0)
    pp.create_gens(net, [0, 0], 0, max_p_mw=[3, 0.4])
    fails(net, "gen", 0, 80, 1, switching_h=0)
    table = gr.capacity_credit(net, "gen:1", method="sequential", defaults=False).table
    value, error = table.loc["eens_with_mwh_per_year", ["value", "std_error"]]
    assert abs(value - 8760 * (800 * down(0.04, 250) ** 2 + 0.6 * down(80, 1))) < 4 * error


@pytest.mark.parametrize("variance_reduction", ["auto", "none"])
def test_blinks_of_seconds_are_counted_by_every_sampler(variance_reduction):
    net = empty_net(2, kv=20)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 1, customers=50)
    pp.create_switch(net, 0, line(net, 0, 1), "l", type="recloser")
    fails(net, "line", 0, 3, 30, temporary_rate_per_year=7)
    result = gr.assess(net, variance_reduction=variance_reduction, rel_error=0.02)
    assert_near(result, "maifi_per_year", 7 * (1 - down(3, 30)), rel=1e-3)
    assert_near(result, "saifi_per_year", 3 * (1 - down(3, 30)), rel=1e-3)


def test_customers_whom_a_remote_tie_cannot_carry_are_interrupted():
    feeders, rate, net = 30, 0.1, empty_net(2 + 2 * 30, kv=20)
    for bus in (0, 1):
        pp.create_ext_grid(net, bus)
    for near in range(2, 2 + 2 * feeders, 2):
        first, second, tie = line(net, 0, near), line(net, near, near + 1), line(net, near + 1, 1, mw=1)
        pp.create_switches(
            net, [0, near, near + 1, 1], [first, second, tie, tie], "l",
            closed=[True, True, False, True], type=["CB", "LBS", "LBS", "CB"],
        )  # fmt: skip
        pp.create_load(net, near + 1, 2, customers=100)
        for index in (first, second):
            fails(net, "line", index, rate, 20)
    net.switch["remote"] = True
    factor = 0.6 + 0.4 * np.cos(2 * np.pi * np.arange(8760) / 8760)
    result = gr.assess(net, profile=factor, remote_switching_h=1 / 120, defaults=False, attribution=False)
    assert_near(result, "saifi_per_year", rate * (1 + np.maximum(1 - 1 / (2 * factor), 0).mean()), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_no_event_loses_less_than_nothing_or_more_than_all(seed):
    net = empty_net(2 + 60, kv=20)
    pp.create_ext_grid(net, 0)
    for _ in range(2):
        fails(net, "line", line(net, 0, 1, mw=8), 0.1, 150)
    for bus in range(2, 62):
        fails(net, "line", line(net, 1 if bus % 15 == 2 else bus - 1, bus, 2.8 if bus == 2 else 10), 0.03, 4)
    pp.create_loads(net, range(2, 62), 0.2)
    profile = np.where(np.arange(8760) % 24 == 7, 1.0, 0.45)
    events = gr.assess(net, profile=profile, rel_error=0.03, seed=seed).events
    assert events.mean_lost_mw.dropna().between(0, 12).all() and events.mean_lost_mw.notna().sum() > 10
    assert (events[EENS] >= 0).all()


@pytest.mark.parametrize("corridor", ["circuits", "link"])
def test_a_corridor_or_a_dc_link_can_be_the_limiting_rating(corridor):
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 250)
    for unit in pp.create_gens(net, [1, 1], 0, max_p_mw=60):
        gr.attach(net, "gen", int(unit), gr.Component(forced_outage_rate=0.1, repair_h=40))
    if corridor == "link":
        pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=210, name="Import")
    for number in range(3 * (corridor == "circuits")):
        line(net, 0, 1, mw=70, name=f"Import {number}")
    first = gr.assess(net, defaults=False).tables["limiting_ratings"].iloc[0]
    assert "Import" in first["name"]
    assert first["eens_saved_mwh_per_year_per_mw"] == pytest.approx(8760 * 0.1**2, rel=0.1)


@dataclass(frozen=True)
class Storms:
    """Every tenth hour has a storm, in which two lines are each down `factor` times as often as otherwise."""

    mean: float
    factor: float
    forced = np.array([True, True, False])

    def chance(self, hours):
        return self.mean * np.where(hours % 10 == 0, self.factor, 1) / (0.9 + 0.1 * self.factor)

    def likelihood(self, states, hours):
        chance, count = self.chance(hours), np.sum(states >= 0, axis=1)
        return (chance / self.mean) ** count * ((1 - chance) / (1 - self.mean)) ** (2 - count)


@pytest.mark.parametrize("in_series", [False, True])
@pytest.mark.parametrize("variance_reduction", ["auto", "none"])
def test_a_law_lets_outages_depend_on_the_hour_and_on_each_other(in_series, variance_reduction):
    net, hours, law = empty_net(3), np.arange(8760), Storms(down(4, 50), 20)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 10)
    for ends in [(0, 1), (1, 2)] if in_series else [(0, 2), (0, 2)]:
        fails(net, "line", line(net, *ends), 4, 50, switching_h=0)
    profile = np.where(hours % 10 == 0, 1, 0.4)
    study = prepare(gather(net, profile=profile, variance_reduction=variance_reduction, rel_error=0.02))
    simulated = sample(replace(study.model, law=law), study.inputs.study.simulation, Execution())
    chance, eens = law.chance(hours), simulated.estimator.of("eens")
    exact_mwh = 10 * profile @ (1 - (1 - chance) ** 2 if in_series else chance**2)
    assert abs(eens.value[0] - exact_mwh) < 4 * eens.std_error[0] < 0.1 * exact_mwh


@pytest.mark.parametrize("duration_h", [8, 168])
def test_the_intervals_of_windows_on_a_feeder_hold(duration_h):
    net, factor = empty_net(9), 0.7 + 0.3 * np.cos(2 * np.pi * np.arange(8760) / 8760)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, range(1, 9), 1)
    for bus in range(8):
        fails(net, "line", line(net, bus, bus + 1), 1, 15, switching_h=0)
    table = gr.outage_windows(net, "line:1", duration_h, profile=factor).table
    added_mw = np.tile(factor, 2) * np.sum((1 - down(1, 15)) ** np.arange(2, 9))
    exact = [added_mw[start : start + duration_h].sum() for start in table.start_h]
    assert np.mean(np.abs(table.added_eens_mwh - exact) <= 1.96 * table.added_eens_mwh_std_error) > 0.85
    assert (table.added_eens_mwh_std_error / exact).median() < 0.03


def test_a_year_that_a_short_plan_has_not_seen_is_no_exact_zero():
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    for _ in range(3):
        device = gr.Component(failure_rate_per_year=2, new_failure_rate_per_year=0.2, repair_h=20)
        gr.attach(net, "line", line(net, 0, 1, mw=7), device, cost=1000)
    growing = {"growth_percent_per_year": 1}
    years = gr.plan(
        net, voll_per_mwh=1e4, horizon_years=20, samples=25, load=growing, as_of="2026-01-01"
    ).years
    assert (years["risk_without_std_error"] > 0).all()
