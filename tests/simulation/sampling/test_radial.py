"""Sampling on radial grids, against a first-order calculation and against sums over all states."""

import copy

import numpy as np
import pandapower as pp
import pytest

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from tests.support.exact.coverage import trial
from tests.support.exact.radial import KINDS, errors_of, study_of, summed_to_third_order
from tests.support.feeders import Utility
from tests.support.studies import empty_net, fails, line


@pytest.fixture(scope="module")
def utility():
    return Utility(6100)


def test_every_load_and_asset_of_a_utility_is_within_a_per_cent(utility):
    result = gr.assess(utility.net, fleet=utility.fleet, defaults=False)
    events, hours_h, shares_mwh = utility.first_order()
    assert (result.converged, result.warnings, result.diagnostics["sampled_outages"]) == (True, (), 0)
    assert result.loads.lolf_per_year.tolist() == pytest.approx(events, rel=0.01)
    assert result.loads.lole_h_per_year.tolist() == pytest.approx(hours_h, rel=0.01)
    assert result.assets.set_index("id").eens_mwh_per_year[utility.fleet["id"]].tolist() == pytest.approx(
        shares_mwh, rel=0.01
    )
    total = result.indices.value["eens_mwh_per_year"]
    assert [
        result.assets.eens_mwh_per_year.sum(),
        result.tables["feeders"].eens_mwh_per_year.sum(),
    ] == pytest.approx([total] * 2)


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_hold_the_sum_over_all_states(kind):
    # One run's figures err together, so it takes several runs to judge their coverage.
    errors = np.abs(
        np.concatenate([own for seed in range(5) for own in errors_of(kind, 1000 + seed).values()])
    )
    assert np.mean(errors <= 1.96) >= 0.92
    assert errors.max() < 4.5


@pytest.mark.sweep
def test_workers_change_no_digit():
    utility = Utility(300)
    one, two = (gr.assess(utility.net, fleet=utility.fleet, defaults=False, jobs=jobs) for jobs in (1, 2))
    assert (one.indices.equals(two.indices), one.assets.equals(two.assets)) == (True, True)


@pytest.mark.parametrize("kind", ["meshed", "stuck", "overloaded"])
def test_a_comparison_holds_the_exact_difference(kind):
    net, settings = study_of(kind, 1003)
    fleet = settings.pop("fleet")
    better = fleet.assign(
        failure_rate_per_year=fleet.failure_rate_per_year * np.where(fleet.index % 2, 0.3, 1)
    )
    for own, variant in ((fleet, net), (better, other := copy.deepcopy(net))):
        gr.attach_fleet(variant, own.assign(id=[f"L{number}" for number in own.index]))
    exact = [summed_to_third_order(prepare(gather(each, **settings)).model) for each in (net, other)]
    found = gr.compare(net, other, samples=20_000, **settings).table
    for key, name in (
        ("eens_mwh_per_year", "eens"),
        ("lolf_per_year", "lolf"),
        ("saidi_h_per_year", "saidi"),
    ):
        difference, error = found.loc[key, ["difference", "difference_std_error"]]
        assert (
            abs(difference - (exact[1][name][0] - exact[0][name][0])) < 4 * error + 1e-5 * exact[0][name][0]
        )
        assert error < 0.05 * abs(difference)


def test_a_plan_removes_what_the_first_order_says():
    utility = Utility(300)
    fleet = utility.fleet.assign(new_failure_rate_per_year=0.0, cost=1.0)
    plan = gr.plan(utility.net, 5, fleet=fleet, defaults=False, horizon_years=1, discount_percent_per_year=0)
    shares_mwh = utility.first_order()[2]
    worst = np.argsort(-shares_mwh)[:5]
    assert set(plan.works["id"]) == set(fleet["id"][worst])
    assert plan.works.risk_removed_alone.sum() == pytest.approx(shares_mwh[worst].sum(), rel=0.005)
    resimulated = plan.curve[plan.curve.resimulated & (plan.curve.strategy == "plan")].risk_removed
    assert resimulated.tolist() == pytest.approx([shares_mwh[worst].sum()], rel=0.005)


@pytest.mark.parametrize("in_series", [True, False])
def test_an_asset_far_from_an_overlap_takes_no_share_of_it(in_series):
    """Two lines feed 1,000 MW, and a third feeds 1 MW. All are often down."""
    net = empty_net(4)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [2, 3], [1000, 1])
    for ends in [(0, 1), (1, 2), (0, 3)] if in_series else [(0, 2), (0, 2), (0, 3)]:
        fails(net, "line", index := line(net, *ends), 20, 100, id=f"L{index}")
    result = gr.assess(net, samples=20_000)
    assert result.assets.set_index("id").eens_mwh_per_year["L2"] == pytest.approx(
        result.loads.eens_mwh_per_year[1]
    )


def test_trees_that_live_on_their_own_units_are_searched_for_cuts():
    found = trial("generating_areas", 120, 1055)
    assert found["converged"] and found["samples"] < 50_000 and abs(found["eens_z"]) < 3.5
