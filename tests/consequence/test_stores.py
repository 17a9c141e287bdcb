"""The one dispatch of batteries, budgets and reservoirs, against a linear program and by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.consequence.stores import Course, StoreSimulator
from gridrisk.inputs.gather import gather
from gridrisk.preparation.energy_limits import with_energy_limits
from gridrisk.preparation.model import prepare
from gridrisk.studies.outage import outage_timeline
from tests.support.foresight import Evenings
from tests.support.studies import assert_near, down, empty_net, fails, line

EENS, HOUR = "eens_mwh_per_year", np.arange(8760)


def eens(net, **settings):
    return gr.assess(
        net, **{"method": "sequential", "samples": 2, "attribution": False} | settings
    ).indices.value[EENS]


def town(*day_mw, supply_mw=100):
    """One bus with a plant that never fails, and its profile: so many hours at so many MW, every day."""
    net = empty_net(1)
    pp.create_load(net, 0, 100, name="Town")
    fails(net, "gen", pp.create_gen(net, 0, 0, max_p_mw=supply_mw, slack=True), rate=1e-9)
    hours, mw = zip(*day_mw, strict=True)
    return net, pd.DataFrame({"Town_mw": np.tile(np.repeat(mw, hours), 365).astype(float)})


def battery(net, mw, mwh, bus=0, **more):
    return pp.create_storage(net, bus, 0, mwh, min_p_mw=-mw, max_p_mw=mw, **more)


@pytest.mark.parametrize("budget", [False, True])
@pytest.mark.parametrize("tie", ["ac", "dc", "both"])
@pytest.mark.parametrize("seed", range(2))
def test_stores_that_refill_at_night_do_as_well_as_foresight(seed, tie, budget):
    case = Evenings(seed, tie, budget)
    assert eens(case.net, **case.settings) == pytest.approx(case.least_mwh_per_year(), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_behind_a_weak_tie_they_come_close_and_neither_the_order_of_rows_nor_the_solver_matters(
    seed, monkeypatch
):
    case = Evenings(seed, "weak")
    found = eens(case.net, **case.settings)
    assert 1 - 1e-9 <= found / case.least_mwh_per_year() <= 1.03
    case.net.storage = case.net.storage.iloc[::-1]
    assert eens(case.net, **case.settings) == pytest.approx(found, rel=1e-6)

    profile = case.settings["profile"].where(pd.Series(np.arange(8736) < 48), 50.0, axis=0)
    by_simplex, set_up = eens(case.net, **case.settings | {"profile": profile}), DcSolver._solve_intact

    def as_congested(solver, rows):
        set_up(solver, rows)
        solver.is_congested = bool(len(solver.grid.stores)) and solver.grid.sources.capacity_mw.min() == 0

    monkeypatch.setattr(DcSolver, "_solve_intact", as_congested)
    assert by_simplex == pytest.approx(_first_days_by_highs(case, profile), rel=1e-5)


def _first_days_by_highs(case, profile):
    """Only the two days with a peak are stepped, since HiGHS takes milliseconds for each step."""
    prepared = prepare(gather(case.net, **case.settings | {"profile": profile, "method": "sampling"}))
    solver = DcSolver(with_energy_limits(prepared.inputs, prepared.model.grid))
    assert solver.is_congested
    days_h = np.array([[0.0, 48.0]])
    steps = StoreSimulator(solver).losing_steps(
        [Course(0, 0, 0.0, days_h[0, 1:], np.full((1, 1), -1, np.int32), days_h)]
    )
    return steps.lost_mw.sum(axis=1) @ (steps.end_h - steps.start_h)


@pytest.mark.parametrize(
    "limit",
    [
        {"reservoir_mwh": 100_000, "inflow_mw": 100},
        {"reservoir_mwh": 2000, "inflow_mw": 30},
        {"reservoir_mwh": 1e7},
        {"period": "day", "budget_mwh": 620},
        {"period": "month", "budget_mwh": 25_000},
    ],
)
def test_energy_that_would_spill_or_lapse_charges_a_battery(limit):
    """The dam must give 540 MWh a day, and 20 more for the battery that covers the peak."""
    net, profile = town((18, 70), (2, 110), (4, 70), supply_mw=50)
    pp.create_gen(net, 0, 0, max_p_mw=50, name="Dam")
    battery(net, 10, 40)
    assert eens(net, profile=profile, energy_limit=[{"unit": "Dam"} | limit]) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("other", ["battery", "budget"])
def test_a_reservoir_is_kept_for_the_day_that_needs_it(other):
    net, profile = town((18, 70), (2, 110), (4, 70))
    profile.iloc[340 * 24 : 341 * 24] = 120
    pp.create_gen(net, 0, 0, max_p_mw=20, name="Dam")
    limits = [{"unit": "Dam", "reservoir_mwh": 500}]
    if other == "battery":
        battery(net, 10, 40)
    else:
        pp.create_gen(net, 0, 0, max_p_mw=10, name="Pond")
        limits.append({"unit": "Pond", "period": "day", "budget_mwh": 40})
    assert eens(net, profile=profile, energy_limit=limits) == pytest.approx(0, abs=1e-4)


def test_the_shortest_store_is_charged_first():
    """Both are empty after the first peak. Two hours with 10 MW to spare must fill them alike, for a peak of 20 MW."""
    net, profile = town((10, 50), (4, 120), (2, 90), (1, 120), (7, 50))
    battery(net, 10, 40), battery(net, 10, 40)
    assert eens(net, profile=profile) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("rows", "units"), [(1, 10), (10, 1)])
def test_a_failed_part_of_a_store_takes_its_energy_with_it(rows, units):
    net, profile = town((18, 50), (2, 145), (4, 50))
    for _ in range(rows):
        fails(net, "storage", battery(net, 50 / rows, 80 / rows), 8760 / 200, 30, units=units)
    result = gr.assess(net, profile=profile, method="sequential", samples=12, attribution=False)
    # A part that returns during the peak gives a little more than one that was up throughout.
    assert_near(result, EENS, 365 * (90 - 80 * 200 / 230), rel=0.03)


def peak_shaving():
    """A line of 8 MW feeds 10 MW for two hours on 100 days."""
    net = empty_net(2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    line(net, 0, 1, mw=8)
    return net, np.where((HOUR % 24 >= 17) & (HOUR % 24 < 19) & (HOUR < 2400), 1.0, 0.3)


def test_a_store_carries_its_own_risk_and_counts_in_the_intact_network():
    net, profile = peak_shaving()
    fails(net, "storage", battery(net, 3, 20, bus=1), 6, 150, id="Battery")
    result = gr.assess(net, profile=profile, method="sequential", samples=400, ratings="relax")
    assert_near(result, EENS, 2 * 200 * down(6, 150))
    assert not {"intact_network_sheds", "ratings_relaxed"} & {note.code for note in result.warnings}
    assert result.assets.id.tolist() == ["Battery"]
    assert result.assets.eens_saved_mwh_per_year[0] == pytest.approx(result.indices.value[EENS])
    single = result.tables["contingencies"].iloc[0]
    assert (single.worst_lost_mw, single.worst_lost_with_stores_mw) == pytest.approx((0, 2))


def test_a_store_that_is_too_small_leaves_the_intact_network_short_and_saves_only_what_it_holds():
    net, profile = peak_shaving()
    fails(net, "storage", battery(net, 3, 1, bus=1), 6, 150, id="Battery")
    study = {"profile": profile, "method": "sequential", "samples": 100}
    result = gr.assess(net, **study)
    assert any("sheds 2 MW of load in spite of its stores" in note for note in result.warnings)
    saved = -gr.compare(net, never_fail="Battery", **study).table.at[EENS, "difference"]
    assert result.assets.set_index("id").eens_saved_mwh_per_year["Battery"] == pytest.approx(saved, rel=0.05)


def test_a_run_says_when_earlier_outages_have_emptied_the_stores():
    net, profile = town((18, 70), (2, 110), (4, 70), supply_mw=60)
    fails(net, "gen", pp.create_gen(net, 0, 0, max_p_mw=40), 5, 100)
    pp.create_gen(net, 0, 0, max_p_mw=50, name="Dam")
    limits = [{"unit": "Dam", "reservoir_mwh": 7400}]
    result = gr.assess(net, profile=profile, energy_limit=limits, method="sequential", samples=4)
    assert any(note.code == "shares_rough" and "no outage loses 0." in note for note in result.warnings)


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_a_store_that_is_empty_and_may_not_charge_is_named(method):
    net, profile = town((24, 50))
    pp.create_storage(net, 0, -2, 4, sn_mva=2, soc_percent=0, min_p_mw=-2, max_p_mw=0)
    warnings = gr.assess(net, profile=profile, method=method, samples=2).warnings
    assert any(note.startswith("storage:0: begins empty and may not charge") for note in warnings)


@pytest.mark.parametrize(
    ("limit", "mwh"), [({"reservoir_mwh": 15}, 1000 - 15), ({"period": "day", "hours": 3}, 1000 - 5 * 30)]
)
def test_one_outage_is_told_as_a_run_counts_it(limit, mwh):
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    pp.create_gen(net, 1, 0, max_p_mw=20, name="Dam")
    fails(net, "line", line(net, 0, 1), 1, 100, "Feed", switching_h=0)
    told = outage_timeline(
        net, ["Feed"], method="sequential", energy_limit=[{"unit": "Dam"} | limit]
    ).intervals
    assert sum(sum(each.lost_mw.values()) * (each.end_h - each.start_h) for each in told) == pytest.approx(
        mwh
    )
    assert not told[0].lost_mw and "At the limit of their energy: gen:0 Dam" in told[1].findings
    assert len(told) <= 4


def test_a_battery_in_a_dead_area_is_used_with_the_best_switching():
    """Tie 0-3 feeds the area through 5 MW. With bus 4 moved to the tie 3-4, 6 MW stay off; the battery gives 2 MWh."""
    net = empty_net(5, 20)
    pp.create_ext_grid(net, 0)
    for near, far, mw, is_open in [
        (0, 1, 50, 0),
        (1, 2, 5, 0),
        (2, 3, 5, 0),
        (2, 4, 5, 0),
        (0, 3, 50, 1),
        (3, 4, 5, 1),
    ]:
        index, kind = line(net, near, far, mw), "CB" if near == 0 else "LBS"
        pp.create_switch(net, near, index, "l", type=kind)
        pp.create_switch(net, far, index, "l", type=kind, closed=not is_open)
    pp.create_loads(net, [1, 2, 4], [10, 1, 1])
    fails(net, "line", 0, 1, 100, "Feed", repair_distribution="fixed")
    for mwh in (12 + 99 * 6, 12 + 99 * 6 - 2):
        told = outage_timeline(net, ["Feed"], method="sequential").intervals
        assert sum(
            sum(each.lost_mw.values()) * (each.end_h - each.start_h) for each in told
        ) == pytest.approx(mwh)
        counted = gr.assess(net, method="sequential", samples=10).tables["interruptions"].ens_mwh
        assert counted.max() == pytest.approx(mwh)
        battery(net, 2, 2, bus=1)


def test_demand_response_that_must_run_anyway_spares_the_battery():
    net, profile = town((18, 70), (4, 108), (2, 70))
    battery(net, 5, 12)
    pp.create_sgen(net, 0, 5, name="Response")
    limits = [{"unit": "Response", "period": "day", "hours": 4}]
    assert eens(net, profile=profile, energy_limit=limits) == pytest.approx(0, abs=1e-4)


def test_twelve_budgets_for_a_year_are_added_up():
    net, profile = town((23, 70), (1, 101))
    pp.create_sgen(net, 0, 5, name="Dam")
    limits = [{"unit": "Dam", "period": "year", "budget_mwh": [10] * 12}]
    assert eens(net, profile=profile, energy_limit=limits) == pytest.approx(365 - 120)


def test_operators_choose_the_tie_that_spares_the_battery():
    """The tie to bus 2 can bring 9 MW but for one hour of the year, and that to bus 3 always 5 MW."""
    net = empty_net(4, 20)
    pp.create_ext_grid(net, 0)
    for bus, mw in ((1, 20), (2, 10), (3, 5)):
        pp.create_switch(net, 0, index := line(net, 0, bus, mw), "l", type="CB")
        pp.create_switch(net, bus, index, "l", type="LBS")
    pp.create_switches(net, [1, 1], [2, 3], "b", closed=False)
    pp.create_loads(net, [1, 2], [10, 1], name=["Town", "Mill"])
    battery(net, 5, 10, bus=1)
    fails(net, "line", 0, 1, 10, "Feed", switching_h=0)
    profile = pd.DataFrame({"factor": 1.0, "Mill_mw": np.where(HOUR == 8000, 9.0, 1.0)})
    (told,) = outage_timeline(net, ["Feed"], hour=100, profile=profile, method="sequential").intervals
    assert not told.lost_mw


def test_an_outage_of_unknown_length_ends_open_and_no_new_year_refills_a_reservoir():
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    pp.create_gen(net, 1, 0, max_p_mw=20, name="Dam")
    line(net, 0, 1)
    fails(net, "gen", 0)
    study = {
        "profile": np.ones(8760),
        "method": "sequential",
        "energy_limit": [{"unit": "Dam", "reservoir_mwh": 200}],
    }
    served, dark = outage_timeline(net, ["line:0"], hour=8750, **study).intervals
    assert (served.end_h, dark.end_h, sum(dark.lost_mw.values())) == pytest.approx((20, np.inf, 10))
