"""Rare spells of high hourly outage rates, against the sum over all states and hours."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from tests.support.studies import assert_near

HOURS, USUAL_RATE, EENS = np.arange(4 * 8760), 0.004, "eens_mwh_per_year"
DEMAND = 0.7 + 0.15 * np.sin(2 * np.pi * HOURS / 24) + 0.15 * np.cos(2 * np.pi * HOURS / 8760)


def spell(first_h, rate, length_h=48):
    return np.where((first_h <= HOURS) & (first_h + length_h > HOURS), rate, USUAL_RATE)


def island(load_mw, units):
    """Return a net of one bus and its settings. Units are (MW, hourly forced outage rates)."""
    net, profile = pp.create_empty_network(), {"factor": DEMAND, "year": 2021 + HOURS // 8760}
    pp.create_load(net, bus := pp.create_bus(net, 110), load_mw)
    for number, (mw, rates) in enumerate(units):
        unit = pp.create_gen(net, bus, 0, max_p_mw=mw, slack=True)
        gr.attach(net, "gen", unit, gr.Component(forced_outage_rate=USUAL_RATE, repair_h=20), id=f"G{number}")
        profile[f"forced_outage_rate:G{number}"] = rates
    return net, {"profile": pd.DataFrame(profile), "defaults": False}


def exact_mwh(load_mw, units):
    total = 0.0
    for state in product((0, 1), repeat=len(units)):
        chance = np.prod([abs(is_up - rates) for is_up, (_, rates) in zip(state, units, strict=True)], axis=0)
        total += chance @ np.maximum(load_mw * DEMAND - np.dot(state, [mw for mw, _ in units]), 0)
    return total / 4


@pytest.mark.parametrize("seed", range(3))
def test_a_cold_spell_of_two_days_in_four_years_is_met(seed):
    units = [(mw, spell(400, 0.06)) for mw in (30, 35, 40, 45, 50)]
    net, settings = island(80, units)
    steady = [(mw, np.full(len(HOURS), USUAL_RATE)) for mw, _ in units]
    assert exact_mwh(80, units) > 2 * exact_mwh(80, steady)
    result = gr.assess(net, seed=seed, **settings)
    assert result.converged and result.samples < 50_000
    assert_near(result, EENS, exact_mwh(80, units), errors=4)


@pytest.mark.parametrize("seed", range(2))
def test_a_mild_spell_is_aimed_at_though_units_that_do_not_matter_take_all_regimes(seed):
    units = [(mw, spell(400, 0.022, 24)) for mw in (30, 35, 40, 45, 50)]
    net, settings = island(80, units)
    pp.create_load(net, bus := pp.create_bus(net, 110), 5)
    for number, rates in enumerate(np.random.default_rng(0).lognormal(0, 0.8, (30, len(HOURS) // 24))):
        unit = pp.create_gen(net, bus, 0, max_p_mw=10, slack=True)
        gr.attach(net, "gen", unit, gr.Component(forced_outage_rate=USUAL_RATE, repair_h=20), id=f"N{number}")
        settings["profile"][f"forced_outage_rate:N{number}"] = USUAL_RATE * rates.repeat(24)
    result = gr.assess(net, seed=seed, samples=40_000, attribution=False, **settings)
    assert result.diagnostics["rel_error"] < 0.009
    assert_near(result, EENS, exact_mwh(80, units), errors=4)


def test_plain_sampling_meets_a_spell_as_often_as_it_occurs():
    units = [(mw, spell(400, 0.5)) for mw in (30, 35, 40, 45, 50)]
    net, settings = island(80, units)
    result = gr.assess(net, variance_reduction="none", samples=2_000_000, attribution=False, **settings)
    assert result.diagnostics["rel_error"] < 0.15
    assert_near(result, EENS, exact_mwh(80, units), errors=4)


def test_savings_allow_for_each_units_own_spell():
    units = [(mw, spell(9000 * number + 100, 0.6)) for number, mw in enumerate((30, 35, 40, 45))]
    net, settings = island(80, units)
    result = gr.assess(net, **settings)
    assets = result.assets.set_index("id")
    for number, (mw, _) in enumerate(units):
        perfect = [*units[:number], (mw, 0 * DEMAND), *units[number + 1 :]]
        saved, error = assets.loc[
            f"G{number}", ["eens_saved_mwh_per_year", "eens_saved_mwh_per_year_std_error"]
        ]
        assert saved == pytest.approx(exact_mwh(80, units) - exact_mwh(80, perfect), abs=4 * error)
    assert "rare_events_unmet" not in {warning.code for warning in result.warnings}


@pytest.mark.parametrize(("spell_h", "sharing"), [(48, 0), (850, 3)])
def test_a_run_says_when_there_are_more_spells_than_regimes(spell_h, sharing):
    """Forty units have spells of their own. Long ones are mild beside the mean, but crowd out one that is shared."""
    own = [np.where(HOURS // spell_h == number, 0.9, USUAL_RATE) for number in range(40)]
    net, settings = island(300, [(10, rates) for rates in own + [spell(35_000, 0.04)] * sharing])
    warnings = gr.assess(net, samples=200, attribution=False, **settings).warnings
    assert any("more separate spells" in warning for warning in warnings)
