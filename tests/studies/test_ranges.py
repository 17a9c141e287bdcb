"""Ranges against nested brute force: each draw of the rates gets an exact answer."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import gridrisk as gr
from tests.support.decisions import feeders
from tests.support.feeders import Utility
from tests.support.registers import message_of, small_net
from tests.support.studies import empty_net, fails, line

EENS, LEVELS = "eens_mwh_per_year", {"p05": 0.05, "p50": 0.5, "p95": 0.95}


def factors(rng, error_factor, *shape):
    sigma = np.log(error_factor) / 1.6448536
    return np.exp(rng.normal(-(sigma**2) / 2, sigma, shape))


def assert_range(result, index, exact):
    row = result.tables["uncertainty"].set_index("index").loc[index]
    for name, level in LEVELS.items():
        reach = np.sqrt(level * (1 - level) / len(exact))
        low, middle, high = np.quantile(exact, [level - reach, level, level + reach])
        assert row[f"{name}_std_error"] < 0.1 * middle
        error = np.hypot(row[f"{name}_std_error"], (high - low) / 2)
        assert row[name] == pytest.approx(middle, abs=3.5 * error), (index, name)


@pytest.mark.parametrize("seed", range(3))
def test_a_grid_whose_risk_lies_in_pairs(seed):
    case, rng = feeders(seed, repair_h=(50, 400)), np.random.default_rng(seed)
    group = np.arange(len(case.group)) % 3
    columns = {"rate_error_factor": 3, "repair_error_factor": 2, "rate_group": [f"g{n}" for n in group]}
    result = gr.assess(case.net(), seed=seed, **case.settings(**columns))
    odds = case.down(case.age_years) / (1 - case.down(case.age_years))
    exact = []
    for rate, repair in zip(
        factors(rng, 3, 1500, 3)[:, group], factors(rng, 2, 1500, 3)[:, group], strict=True
    ):
        drawn = odds * rate * repair
        exact.append(replace(case, repair_h=case.repair_h * repair).indices(drawn / (1 + drawn)))
    for index in (EENS, "lole_h_per_year", "lolf_per_year"):
        assert_range(result, index, [each[index] for each in exact])


def test_a_radial_grid_and_its_top_ten():
    utility, rng = Utility(300), np.random.default_rng(0)
    group = np.arange(len(utility.fleet)) % 4
    fleet = utility.fleet.assign(rate_error_factor=3, rate_group=[f"g{n}" for n in group])
    result = gr.assess(utility.net, fleet=fleet, defaults=False)
    shares = np.asarray(utility.first_order()[2]) * factors(rng, 3, 4000, 4)[:, group]
    assert_range(result, EENS, shares.sum(axis=1))
    in_top = np.mean(shares >= np.sort(shares)[:, [-10]], axis=0)
    found = result.assets.set_index("id")["top_ten_probability"][fleet["id"]]
    assert found.to_numpy() == pytest.approx(in_top, abs=4 * np.sqrt(0.25 / 4000 + 0.25 / 2048))
    assert in_top.max() < 0.95 and "range_rough" not in [warning.code for warning in result.warnings]


def test_the_drivers_are_named_in_order():
    net = empty_net(3)
    pp.create_ext_grid(net, 0), pp.create_load(net, 2, 1)
    fails(net, "line", line(net, 0, 1), 0.5, id="well known", rate_error_factor=1.2)
    fails(net, "line", line(net, 1, 2), 0.5, id="guessed", rate_error_factor=4)
    drivers = gr.assess(net).tables["uncertainty_drivers"]
    assert drivers["figure"].tolist() == ["the rate of guessed", "the rate of well known"]
    assert (
        drivers["error_factor"].tolist() == pytest.approx([4, 1.2]) and drivers["share_of_variance"][0] > 0.8
    )


def test_exact_rates_give_no_range_and_say_so():
    result = gr.assess("rbts_bus2")
    table = result.tables["uncertainty"]
    assert table["p05"].equals(table["p95"]) and any("taken as exact" in text for text in result.assumptions)


def test_a_pure_wear_out_law_is_flagged_until_outside_causes_are_given():
    case = feeders(0)

    def codes(**columns):
        return [
            warning.code
            for warning in gr.assess(case.net(), samples=500, **case.settings(**columns)).warnings
        ]

    assert "pure_wear_out" in codes() and "pure_wear_out" not in codes(external_rate_per_year=0.02)


def test_the_second_catalogue_is_opt_in():
    def outage_h(**settings):
        net = small_net()
        gr.attach(net, "switch", 0, gr.SF6Breaker(commissioned=1990, wear=0.5))
        return gr.assess(net, as_of="2026-01-01", **settings)

    first, second = outage_h(), outage_h(catalogue=2)
    assert second.indices.at[EENS, "value"] != first.indices.at[EENS, "value"]
    assert any("repair_h of sf6_breaker is 100" in text for text in second.assumptions)
    assert "repair_h" in first.assets["assumed"][0] and "repair_h" not in second.assets["assumed"][0]


def test_prices_by_name():
    net = small_net()
    fails(net, "trafo", 0, 0.1, 4, switching_h=0)
    named = gr.assess(net, voll_per_mwh="ofgem_2021").indices
    assert named.at["cost_per_year", "value"] == pytest.approx(21788 * named.at[EENS, "value"])
    curve = gr.assess(net, damage_per_kw={"default": "ice_residential"}).indices.loc["cost_per_year"]
    assert (curve["value"], curve["unit"]) == (pytest.approx(0.1 * 2200 * 6.4, rel=1e-3), "USD/yr")
    assert "Convert it" in message_of(gr.assess, net, voll_per_mwh="ofgem_2021", currency="EUR")
