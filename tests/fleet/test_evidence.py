"""What a log updates, what it leaves alone, and the back-test."""

from datetime import date

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import lognorm, poisson

import gridrisk as gr
from gridrisk.fleet.conditions import conditions_of
from gridrisk.inputs.gather import gather
from gridrisk.lifetime.updating import pooled_repair, prior_weight, squared_cv
from tests.support.logs import SHAPE, YEARS, lines, logged, row, said, star, steady, updates_of
from tests.support.registers import message_of
from tests.support.studies import fails


def with_transformers(count):
    net = star(count)
    for bus in range(1, count + 1):
        pp.create_transformer(net, bus, pp.create_bus(net, 20), "40 MVA 110/20 kV")
    return net


def test_a_log_of_lines_leaves_transformers_alone_unless_it_covers_them(tmp_path):
    net = with_transformers(4)
    fleet = lines(4) + [each | {"id": f"T{each['index']}", "element": "trafo"} for each in lines(4, 0.5)]
    inputs = gather(net, **logged(tmp_path, fleet, steady(4)))
    assert updates_of(inputs)["rate_after_per_year"]["T0"] == 0.5
    assert "trafo: 4" in said(inputs, "records_partial")
    assert inputs.tables["back_test"]["verdict"].iloc[-1] == "not in the log"
    inputs = gather(net, **logged(tmp_path, fleet, steady(4), covers="trafo", within_type_factor=1))
    rate = 0.5 * SHAPE[3] / (SHAPE[3] + 2 * YEARS)
    assert updates_of(inputs)["rate_after_per_year"]["T0"] == pytest.approx(rate, rel=1e-3)
    assert "'trafo'" in message_of(gather, net, **logged(tmp_path, fleet, steady(4), covers="trafos"))


@pytest.mark.parametrize("external", [0.5, None])
def test_lightning_raises_the_external_rate_and_not_the_gain_from_a_new_line(tmp_path, external):
    fleet = lines(6, 0.05, external_rate_per_year=external, new_failure_rate_per_year=0.02)
    rows = steady(6, 5, cause="Lightning") + [row("L0", 100 * k + 50, 6, "Lightning") for k in range(35)]
    inputs = gather(star(6), **logged(tmp_path, fleet, rows))
    (new,) = conditions_of(inputs.assets[:1], inputs.net, inputs.study.as_of, restorations={"L0": (1, 0)})
    assert 0 < inputs.conditions[0].failure_rate_per_year - new.failure_rate_per_year < 0.05 - 0.02
    rates = updates_of(inputs)["external_rate_per_year"]
    assert rates.sum() == pytest.approx(65 / YEARS, rel=0.1)
    assert rates["L0"] > 4 * rates["L1"]


def test_deratings_and_full_outages_are_updated_apart(tmp_path):
    fleet = lines(1, 2, derated_fraction=0.8, derated_mttf_h=8760, derated_repair_h=10)

    def rates(rows):
        (condition,) = gather(star(1), **logged(tmp_path, fleet, rows)).conditions
        return [mode.rate_per_year for mode in condition.modes]

    assert rates(steady(1)) == pytest.approx([2, 1], rel=0.002)
    deratings = [row("L0", 120 * k + 7, 10, "Derated") for k in range(30)]
    at_full_output = YEARS - (20 * 6 + 30 * 10) / 8760
    conjugate = [(SHAPE[3] + seen) / (SHAPE[3] / rate + at_full_output) for rate, seen in ((2, 20), (1, 30))]
    assert rates(steady(1) + deratings) == pytest.approx(conjugate, rel=0.002)


def test_every_ageing_kind_is_traced_back(tmp_path):
    net = with_transformers(1)
    pp.create_switch(net, 0, 0, "l", type="CB")
    fleet = [
        {"id": "oil", "kind": "oil_breaker", "element": "switch", "commissioned": 1975},
        {"id": "tank", "kind": "health_index", "element": "trafo", "commissioned": 1980}
        | {"type": "132kV Transformer (GM)"},
        {"id": "taps", "kind": "thyristor_oltc", "element": "trafo", "commissioned": 2000},
        {"id": "cable", "kind": "component", "element": "line", "commissioned": 1990}
        | {"weibull_shape": 4, "weibull_scale_years": 50, "repair_h": 9},
    ]

    def rates(day):
        return gr.list_fleet(pd.DataFrame(fleet), as_of=day).set_index("id")["failure_rate_per_year"]

    updates = updates_of(
        gather(net, **logged(tmp_path, [a | {"index": 0} for a in fleet], [row("oil", 9, 5)]))
    )
    then = sum(rates(date(year, 1, 1)) for year in range(2017, 2026, 2)) / 5 / rates(date(2026, 1, 1))
    traced = updates["expected_failures"] / updates["years_observed"] / updates["rate_before_per_year"]
    assert traced.to_dict() == pytest.approx(then.to_dict(), rel=0.02)
    assert then.max() < 0.95


@pytest.mark.parametrize(("failures", "expected"), [(160, 1.0), (100, 5.0), (40, 0.5)])
def test_a_prior_far_below_the_log_yields_as_the_lognormal_one_does(failures, expected):
    sigma, seen = np.log(3) / 1.6448536, failures / expected

    def moment(power):
        def density(factor):
            return poisson.pmf(failures, factor * expected) * lognorm.pdf(
                factor, sigma, 0, np.exp(-(sigma**2) / 2)
            )

        return quad(
            lambda factor: factor**power * density(factor), seen / 4, 2 * seen, epsabs=0, epsrel=1e-3
        )[0]

    worth = SHAPE[3] * prior_weight(failures, expected, (SHAPE[3], SHAPE[3]))
    assert (SHAPE[3] + failures) / (worth + expected) == pytest.approx(moment(1) / moment(0), rel=0.17)


def test_ranges_of_skewed_repair_times_hold_their_mean_nine_times_in_ten():
    """Nine repairs in ten take 0.5 h and the rest 75.5 h. Taken as exponential, under half of the ranges hold."""
    lengths, held = np.where(np.random.default_rng(1).random((1000, 200)) < 0.9, 0.5, 75.5) / 8, []
    for own in lengths:
        mean, sigma = pooled_repair(200, own.sum(), squared_cv(own, np.ones(200)), 2)
        held.append(abs(np.log(mean) - sigma**2 / 2) < 1.6448536 * sigma)
    assert np.mean(held) == pytest.approx(0.9, abs=3 * np.sqrt(0.9 * 0.1 / 1000))


def test_the_range_of_eens_has_the_skew_of_the_log(tmp_path):
    """The sum of n Poisson repairs has the relative variance (1 + cv²) / n."""
    rows = [row("L0", 18 * k, 0.5 if k % 10 else 75.5) for k in range(200)]
    result = gr.assess(star(1), **logged(tmp_path, lines(1, 20, 8), rows), samples=500)
    low, high = result.tables["uncertainty"].loc[0, ["p05", "p95"]]
    assert np.log(high / low) / 2 / 1.6448536 == pytest.approx(np.sqrt((1 + (22.5 / 8) ** 2) / 200), rel=0.1)
    assert "lognormal" in said(result, "method")


@pytest.mark.parametrize(
    ("rate", "hours", "verdict"),
    [(2, 6, "as expected"), (2, 30, "more hours"), (8, 6, "fewer failures and fewer hours")],
)
def test_the_back_test_by_kind_and_year(tmp_path, rate, hours, verdict):
    rows = steady(4, hours=hours)
    table = gather(star(4), **logged(tmp_path, lines(4, rate), rows)).tables["back_test"]
    own = table[table["kind"] == "line"].set_index("year")
    expected = rate * (4 * YEARS - 80 * hours / 8760)
    figures = own.loc["all", ["failures", "expected_failures", "outage_h", "expected_outage_h"]]
    assert figures.tolist() == pytest.approx([80, expected, 80 * hours, 6 * expected])
    assert own.at["all", "verdict"] == verdict
    by_year = pd.Series([str(start.year) for _, start, *_ in rows]).value_counts()
    assert own["failures"].drop("all").to_dict() == by_year.to_dict()


def test_a_net_of_an_earlier_release_keeps_its_coverage_until_it_is_told(tmp_path):
    net = with_transformers(1)
    fails(net, "line", 0, id="L0")
    fails(net, "trafo", 0, id="T0")
    net.gridrisk_assets["gridrisk_format"] = 1
    inputs = gather(net, **logged(tmp_path, None, steady(1)))
    assert updates_of(inputs)["covered"].all()
    assert "covers = []" in said(inputs, "records_partial")
    assert not updates_of(gather(net, **logged(tmp_path, None, steady(1), covers=[])))["covered"]["T0"]


def test_a_unit_that_is_often_derated_loses_as_much_energy_as_in_the_log(tmp_path):
    fleet = lines(1, rate=15, repair_h=24, derated_fraction=0.5, derated_mttf_h=600, derated_repair_h=240)
    rows = [row("L0", 36 * k, 24) for k in range(101)]
    rows += [row("L0", 36 * k + 5, 240, "Derated") for k in range(101)]
    net = star(1)
    net.line["max_i_ka"] = 1 / (3**0.5 * net.bus.vn_kv[0])  # just enough for the load
    result = gr.assess(net, **logged(tmp_path, fleet, rows), samples=500)
    logged_mwh = 101 * (24 + 240 / 2) / YEARS
    assert result.indices.loc["eens_mwh_per_year", "value"] == pytest.approx(logged_mwh, rel=0.03)
