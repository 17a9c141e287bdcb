"""The study as a whole, mostly on one machine, whose risk can be had by quadrature."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal
from scipy.stats import lognorm

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.results.result import load_result
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import assess_prepared
from gridrisk.transient.risk import InstabilityRisk
from gridrisk.transient.study import stability
from tests.support.stability import (
    THREE_PHASE,
    add_one_machine,
    breaker,
    equal_area_s,
    machine_rows,
    one_machine,
)

EVENTS = "instability_per_year"
QUICK = {"samples": 4000, "outlook_years": 0}
LATE = {"clearing_s": 0.25, "backup_clearing_s": 0.4, **THREE_PHASE}


def events_per_year(risk, conditions, years_ahead=0.0, less=None):
    rates = risk.rates(conditions) - (0 if less is None else risk.rates(less))
    found = risk.estimate({years_ahead: rates}, signed=less is not None)
    return found.value[0], found.std_error[0]


def without_cost(inputs):
    unpriced = inputs.study.stability.model_copy(update={"cost_per_event": None})
    return replace(inputs, study=inputs.study.model_copy(update={"stability": unpriced}))


def agrees(value, std_error, expected):
    return abs(value - expected) <= 4 * std_error <= 0.25 * abs(expected)


def index(result, name=EVENTS):
    return tuple(result.indices.loc[name, ["value", "std_error"]])


@cache
def unstable_share(p_pu=0.8, clearing_s=0.25, shunt_ratio=0.0):
    sigma = np.sqrt(np.log1p(0.1**2))
    clearing = lognorm(sigma, scale=clearing_s * np.exp(-(sigma**2) / 2))
    points, weights = np.polynomial.legendre.leggauss(24)
    return clearing.sf([equal_area_s(50, p_pu, (x + 1) / 2, shunt_ratio) for x in points]) @ weights / 2


def study(tmp_path, net, machines=None, **settings):
    (machine_rows() if machines is None else machines).to_csv(tmp_path / "machines.csv", index=False)
    growth = {"growth_percent_per_year": settings.pop("growth", 0)}
    section = {"machines": tmp_path / "machines.csv", "outlook_years": 0, **LATE, **settings}
    return gather(net, samples=6000, stability=section, load=growth, voll_per_mwh=1000)


def with_worn_breaker(stuck_probability=1e-4):
    net = one_machine()
    pp.create_load(net, 2, 100)
    worn = breaker(stuck_probability, new_stuck_probability=stuck_probability / 4, ageing_percent_per_year=10)
    gr.attach(net, "line", 0, worn, side="from", id="worn")
    return net


def test_events_are_those_of_quadrature_over_place_time_and_load():
    net = one_machine()
    pp.create_load(net, 2, 100)
    before = copy.deepcopy(net)
    result = stability(net, machines=machine_rows(), load_factors=[1, 1.2], horizon_years=3, **LATE, **QUICK)
    expected = (unstable_share(0.8) + unstable_share(0.96)) / 2
    assert agrees(*index(result), expected)
    assert index(result, "instability_probability")[0] == pytest.approx(-np.expm1(-3 * index(result)[0]))
    assert result.tables["faults"]["cct_s"][0] == pytest.approx(equal_area_s(p_pu=0.96), rel=1e-3)
    assert nets_equal(net, before)


@pytest.mark.sweep
def test_errors_are_honest_with_tuned_and_plain_sampling():
    shares = THREE_PHASE | {"share_three_phase": 0.05, "share_single_phase": 0.95}
    settings = LATE | shares | {"machines": machine_rows(), "outlook_years": 0, "samples": 1500}
    runs = np.array([index(stability(one_machine(), seed=seed, **settings)) for seed in range(12)])
    scores = (runs[:, 0] - 0.05 * unstable_share()) / runs[:, 1]
    assert abs(scores.mean()) < 1 and 0.5 < scores.std() < 1.6
    plain = index(stability(one_machine(), variance_reduction="none", **settings))
    assert plain[1] > 2 * runs[:, 1].mean()


def test_a_rare_stuck_breaker_is_weighted_and_attributed():
    """Cleared in time, no fault is unstable; with the breaker stuck, those near the machine are."""
    settings = {"backup_clearing_s": 0.7, "clearing_cv": 0, **THREE_PHASE, **QUICK}
    result = stability(with_worn_breaker(1e-6), machines=machine_rows(), **settings)
    assets, total = result.assets.set_index("id"), index(result)[0]
    assert 0.1e-6 < total < 1.05e-6 and index(result)[1] < 0.05 * total
    assert assets[EVENTS].tolist() == pytest.approx([total / 2] * 2)
    assert assets["instability_saved_per_year"].tolist() == pytest.approx([total] * 2)
    assert assets.at["worn", "instability_saved_by_replacement_per_year"] == pytest.approx(0.75 * total)
    assert result.tables["instability_by_kind"]["stuck_per_year"].tolist() == pytest.approx([total, 0])


def test_a_machine_tripped_in_time_by_the_backup_zone_is_not_unstable():
    net = one_machine()
    gr.attach(net, "line", 0, breaker(1.0), side="from")
    result = stability(
        net, machines=machine_rows(), clearing_cv=0, backup_clearing_s=0.3, **THREE_PHASE, **QUICK
    )
    assert index(result)[0] == 0
    assert result.diagnostics["separations_per_year"] == pytest.approx(1)
    slip_s = np.sqrt(4 * 5 * np.pi / (100 * np.pi * 0.8))  # half a turn at full acceleration
    assert result.tables["faults"].set_index("side").at["from", "backup_cct_s"] == pytest.approx(
        slip_s, rel=1e-3
    )


def test_other_conditions_need_no_new_simulation(tmp_path):
    inputs = study(tmp_path, with_worn_breaker(0.2), backup_clearing_s=0.8)
    risk = InstabilityRisk(inputs, Execution())
    line, worn = inputs.conditions
    at = {p: events_per_year(risk, [line, replace(worn, stuck_probability=p)])[0] for p in (0, 0.2, 1)}
    assert at[1] > 1.2 * at[0] > 0
    assert at[0.2] == pytest.approx(0.8 * at[0] + 0.2 * at[1])
    twice = replace(line, modes=(replace(line.modes[0], rate_per_year=2.0),))
    assert events_per_year(risk, [twice, worn], years_ahead=7)[0] == pytest.approx(2 * at[0.2])
    assert events_per_year(risk, [twice, worn], less=[line, worn]) == pytest.approx(
        events_per_year(risk, [line, worn])
    )
    fresh = InstabilityRisk(study(tmp_path, with_worn_breaker(1.0), backup_clearing_s=0.8))
    value, error = events_per_year(fresh, fresh.inputs.conditions)
    assert agrees(at[1], 2 * error, value)


def test_load_growth_enters_later_years(tmp_path):
    net = one_machine()
    pp.create_load(net, 2, 100)
    risk = InstabilityRisk(study(tmp_path, net, growth=20))
    now, later = unstable_share(0.8), unstable_share(0.96)
    assert agrees(*events_per_year(risk, risk.inputs.conditions, 1), later)
    assert agrees(*events_per_year(risk, risk.inputs.conditions, 0.25), 0.75 * now + 0.25 * later)


def test_the_outlook_ages_and_ends_where_the_power_flow_does():
    settings = {"machines": machine_rows(), "samples": 2000, **LATE, "backup_clearing_s": 0.8}
    outlook = stability(with_worn_breaker(0.2), outlook_years=3, **settings).tables["instability_outlook"]
    assert (np.diff(outlook[EVENTS]) > 0).all()
    assert outlook["cumulative_probability"].tolist() == pytest.approx(-np.expm1(-outlook[EVENTS].cumsum()))
    grown = stability(with_worn_breaker(), load={"growth_percent_per_year": 100}, **settings)
    assert len(grown.tables["instability_outlook"]) == 2
    assert any("outlook ends before year 2" in warning for warning in grown.warnings)


def test_islands_are_judged_each_on_its_own():
    net = add_one_machine(one_machine(), p_mw=40)
    net.ext_grid.loc[1, "va_degree"] = 170.0
    faults = stability(net, machines=machine_rows(indices=(0, 1)), **QUICK).tables["faults"]
    assert faults["cct_s"][0] == pytest.approx(equal_area_s(), rel=1e-3)


def test_critical_times_of_zero_and_beyond_the_search_say_so(tmp_path):
    weak = stability(one_machine(p_mw=140), machines=machine_rows(), **QUICK)
    assert weak.tables["faults"]["cct_s"].tolist() == [0, 0]
    assert agrees(*index(weak), 1.0) and any("even with no fault" in warning for warning in weak.warnings)
    light = stability(one_machine(p_mw=5), machines=machine_rows(), **QUICK)
    light.save(tmp_path)
    faults = load_result(tmp_path).tables["faults"]
    assert np.isinf(faults["cct_s"]).all() and faults["note"].str.contains("stable up to 1 s").all()
    assert light.indices.at[EVENTS, "value"] == 0 < light.indices.at[EVENTS, "ci95_high"] < 0.01


def test_a_fault_counts_however_it_is_isolated():
    settings = {"machines": machine_rows(), **LATE, **QUICK}
    usual = index(stability(one_machine(), **settings))
    assert (
        index(stability(one_machine(), switching_h=0, protection="zones", implied_breakers=True, **settings))
        == usual
    )


def test_jobs_change_no_digit():
    settings = {"machines": machine_rows(), "rel_error": 0.02, **LATE}
    one, two = (stability(with_worn_breaker(), jobs=jobs, **settings) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.assets, two.assets, check_exact=True)
    pd.testing.assert_frame_equal(one.tables["faults"], two.tables["faults"], check_exact=True)


def test_instability_joins_the_costs_of_adequacy(tmp_path):
    net = with_worn_breaker(0.2)
    pp.create_load(net, 1, 10)
    inputs = study(tmp_path, net, cost_per_event=5e4)
    plain = assess_prepared(prepare(without_cost(inputs)), Execution())
    both = assess_prepared(prepare(inputs), Execution())
    (events, error), (lost, lost_error) = index(both), index(plain, "cost_per_year")
    assert events > 0 and lost > 0
    assert index(both, "cost_per_year") == pytest.approx(
        (lost + 5e4 * events, np.hypot(lost_error, 5e4 * error))
    )
    assert both.assets["cost_per_year"].sum() == pytest.approx(lost + 5e4 * events)
    assert "faults" in both.tables and both.tables["convergence"].equals(plain.tables["convergence"])


def test_missing_machine_data_are_named():
    warnings = " ".join(stability(pn.case9(), **QUICK).warnings)
    assert "gen:0, gen:1: machine data are missing" in warnings and "ext_grid:0: an infinite bus" in warnings
    warnings = " ".join(stability(one_machine(), machines=machine_rows(sn_mva=800, h_s=40), **QUICK).warnings)
    assert "If it is on a system base" in warnings


@pytest.mark.parametrize(
    ("net", "changes", "settings", "message"),
    [
        ({"p_mw": 400}, {}, {}, "the base case does not converge"),
        ({}, {}, {"load_factors": [1, 5]}, "the load level 5 .* does not converge"),
        ({}, {"h_s": 0, "xd_transient_pu": -1}, {}, "(?s)inertia constant is 0.*transient reactance is -1"),
        ({}, {"xd_transient_pu": 25}, {}, "gen:0 cannot hold step even without a fault"),
        ({}, {"index": 7}, {}, "net.gen has no row 7"),
        ({}, {}, {"share_three_phase": 1}, "add up to 1.95"),
        ({}, {}, {"clearing_s": 0.3}, "must be at least clearing_s"),
    ],
)
def test_bad_input_names_its_cause(net, changes, settings, message):
    net = one_machine(**net)
    pp.create_load(net, 2, 100)
    with pytest.raises(gr.InputError, match=message):
        stability(net, machines=machine_rows(**changes), **settings)


def test_a_study_says_what_it_leaves_out():
    load = {"uncertainty_percent": 10}
    result = stability(
        with_worn_breaker(),
        machines=machine_rows(),
        samples=50,
        outlook_years=0,
        load=load,
        out_of_service_ties=True,
    )
    assert any("leave out the load's uncertainty_percent" in warning for warning in result.warnings)
    assert any("leave out out_of_service_ties" in warning for warning in result.warnings)
