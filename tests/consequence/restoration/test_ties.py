"""Restoration by ties and islands, by hand. Overlaps are neglected, so results may differ by parts in 1,000."""

from itertools import pairwise

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.studies.outage import outage_timeline
from tests.support.distribution import FIRST_ORDER, codes, section, supplied, values
from tests.support.studies import assert_near, fails, line


def tied_feeders(mw=100.0, x_ohm=0.1, repair_h=5):
    """Two feeders of 3 MW. The first fails once a year, and can be tied to the second after an hour."""
    net = supplied()
    first, failing = section(net, 0, "CB")
    pp.create_switch(net, first, failing, "l", type="LBS")
    second, _ = section(net, 0, "CB", mw, x_ohm)
    pp.create_switch(net, first, second, "b", closed=False, type="LBS")
    pp.create_loads(net, [first, second], 3.0, customers=[300, 3000])
    fails(net, "line", failing, 1, repair_h, switching_h=1)
    return net


@pytest.mark.parametrize("method", ["sampling", "sequential"])
@pytest.mark.parametrize(("flow", "prices"), [("dc", None), ("dc", [20_000, 5_000]), ("ac", None)])
def test_a_tie_never_costs_the_healthy_feeder(flow, prices, method):
    net = tied_feeders(mw=4)
    net.load["voll_per_mwh"] = prices
    result = gr.assess(net, flow=flow, method=method, **({"samples": 20} if method == "sequential" else {}))
    assert result.loads.lole_h_per_year[1] == 0 < result.loads.lole_h_per_year[0]
    if method == "sampling":
        assert result.indices.value["saifi_per_year"] == pytest.approx(300 / 3300, rel=FIRST_ORDER)
        assert result.loads.eens_mwh_per_year[0] == pytest.approx(3 * 1 + 2 * 4, rel=FIRST_ORDER)


def test_under_ac_a_tie_picks_up_what_the_voltage_allows():
    """With no resistance and no reactive load, a line delivers P = V sqrt(1 - V^2) / X."""
    net, lowest_pu, x_ohm = tied_feeders(x_ohm=25), 0.95, 25
    most_mw = lowest_pu * (1 - lowest_pu**2) ** 0.5 * 20**2 / x_ohm
    loads = gr.assess(net, flow="ac", min_vm_pu=lowest_pu).loads
    assert loads.eens_mwh_per_year.tolist() == pytest.approx([3 + 4 * (6 - most_mw), 0], rel=FIRST_ORDER)
    assert values(net, "eens_mwh_per_year") == pytest.approx([3], rel=FIRST_ORDER)


def lossy_feeders(lines, ties, loads_mw, lowest_pu, remote=()):
    """Lines and ties are (from, to, km), and "s" is the supply. The first line fails, and is switched after an hour."""
    net, names = pp.create_empty_network(), dict.fromkeys(end for each in lines for end in each[:2])
    bus = {name: pp.create_bus(net, 20, min_vm_pu=lowest_pu.get(name, 0.95), max_vm_pu=1.1) for name in names}
    pp.create_ext_grid(net, bus["s"])
    for start, end, km in (*lines, *ties):
        index = pp.create_line_from_parameters(net, bus[start], bus[end], km, 0.4, 0.35, 0, 0.4)
        for side in (start,) if (start, end, km) in ties else (start, end):
            kind, closed = "CB" if side == "s" else "LBS", (start, end, km) not in ties
            pp.create_switch(net, bus[side], index, "l", closed, kind, remote=(start, end) in remote)
    for name, mw in loads_mw.items():
        pp.create_load(net, bus[name], mw, 0.3 * mw)
    fails(net, "line", 0, 0.1, 10, switching_h=1)
    return net


def test_under_ac_a_tie_to_a_weak_feeder_is_not_preferred_for_what_it_could_shed_there():
    lines = [("s", "a1", 2), ("a1", "a2", 0.1), ("s", "b1", 4), ("b1", "b2", 25), ("s", "c1", 4)]
    weak, strong = ("a2", "b1", 1), ("a1", "c1", 1)
    both, alone, poor = (
        values(
            lossy_feeders(lines, ties, {"a1": 4, "b1": 2, "b2": 1, "c1": 6}, {}),
            "eens_mwh_per_year",
            flow="ac",
        )[0]
        for ties in ([weak, strong], [strong], [weak])
    )
    assert both <= alone * (1 + FIRST_ORDER) < poor / 2


def test_under_ac_a_later_stage_keeps_what_was_restored_past_an_emptied_bus():
    lines = [
        ("s", "a1", 2),
        ("a1", "a2", 7.169),
        ("a2", "a3", 5.313),
        ("s", "b1", 3.839),
        ("b1", "b2", 12.324),
    ]
    loads_mw = {"a1": 0.789, "a2": 1.997, "a3": 1.692, "b1": 1.127, "b2": 0.708}
    lowest_pu = {"s": 0.956, "a1": 0.952, "a2": 0.951, "a3": 0.922, "b1": 0.93, "b2": 0.955}
    net = lossy_feeders(lines, [("a3", "b2", 5.545)], loads_mw, lowest_pu, {("a1", "a2"), ("a3", "b2")})
    stages = [each.lost_mw for each in outage_timeline(net, ["line:0"], flow="ac").intervals]
    assert len(stages) == 3
    for before, after in pairwise(stages):
        assert all(mw <= before[load] + 1e-6 for load, mw in after.items())


@pytest.mark.parametrize("rating_mw", [3.0, 3.01])
def test_a_tie_that_is_full_at_the_peak_serves_the_other_hours(rating_mw):
    profile = pd.DataFrame({"factor": [1.0] + [0.4] * 8759})
    found = values(tied_feeders(rating_mw, repair_h=20), "eens_mwh_per_year", profile=profile)
    assert found == pytest.approx([1.2 + 19 * 3 / 8760], rel=FIRST_ORDER)


def test_a_tie_is_judged_by_each_loads_own_profile():
    net, day = tied_feeders(6), pd.Series(([3.0] * 12 + [0.5] * 12) * 365)
    pp.create_load(net, 2, 3.0, customers=1)
    profile = pd.DataFrame({"load:0_mw": 1.2, "load:1_mw": day, "load:2_mw": 3.5 - day})
    assert values(net, "eens_mwh_per_year", profile=profile) == pytest.approx([1.2], rel=FIRST_ORDER)


def two_reserves(reserve_mw=2.0):
    net = supplied()
    first, supply = section(net, 0, "CB")
    pp.create_switch(net, first, supply, "l", type="LBS")
    second, _ = section(net, first, "LBS")
    for bus in (first, second):
        pp.create_load(net, bus, 2, customers=100)
        pp.create_ext_grid(net, reserve := pp.create_bus(net, 20), max_p_mw=reserve_mw)
        pp.create_switch(net, reserve, bus, "b", closed=False, type="LBS")
    fails(net, "line", supply, 1, 5, switching_h=1)
    return net


@pytest.mark.parametrize("flow", ["dc", "ac"])
def test_an_area_is_split_between_two_ties(flow):
    assert values(two_reserves(2.01), "eens_mwh_per_year", flow=flow) == pytest.approx([4], rel=FIRST_ORDER)
    isolated = outage_timeline(two_reserves(2.01), ["line:0"], flow=flow).intervals[-1]
    assert ("switch:2" in isolated.opened, isolated.closed, isolated.lost_mw) == (
        True,
        ["switch:3", "switch:4"],
        {},
    )


@pytest.mark.parametrize(("reserve_mw", "waiting_mw"), [(4, 0.2 * 0.3 * 4), (2, 0.2 * 2 + 0.3 * 2)])
def test_ties_that_can_fail(reserve_mw, waiting_mw):
    net = two_reserves(reserve_mw)
    net.switch["success_probability"] = [1, 1, 1, 0.8, 0.7]
    assert values(net, "eens_mwh_per_year") == pytest.approx([4 + 4 * waiting_mw], rel=FIRST_ORDER)
    assert_near(gr.assess(net, method="sequential", samples=4000), "eens_mwh_per_year", 4 + 4 * waiting_mw)
    net.switch.loc[3, "success_probability"] = 80
    with pytest.raises(gr.InputError, match="success_probability"):
        gr.assess(net)


def test_each_feeder_is_right_where_a_fault_needs_many_ties_that_can_fail():
    net = supplied()
    pp.create_ext_grid(net, reserve := pp.create_bus(net, 20))
    fails(net, "bus", 0, 1, 5, switching_h=1)
    chances = np.linspace(0.5, 0.9, 7)
    for chance in chances:
        end, _ = section(net, 0, "CB")
        pp.create_load(net, end, 1)
        pp.create_switch(net, end, reserve, "b", closed=False, type="LBS", success_probability=chance)
    result = gr.assess(net)
    assert result.loads.lole_h_per_year.tolist() == pytest.approx(1 + 4 * (1 - chances), rel=FIRST_ORDER)
    assert any("fail together" in note for note in result.assumptions)


def test_branches_out_of_service_are_ties_on_request_and_named_otherwise():
    net = tied_feeders()
    net.switch = net.switch[net.switch.closed]
    line(net, 1, 2, in_service=False)
    unused = gr.assess(net)
    assert (unused.loads.lole_h_per_year[0], codes(unused) & {"ties_unused"}) == (
        pytest.approx(5, 1e-3),
        {"ties_unused"},
    )
    for flow in ("dc", "ac"):
        used = gr.assess(net, out_of_service_ties=True, flow=flow)
        assert used.loads.lole_h_per_year[0] == pytest.approx(1, rel=FIRST_ORDER)
        assert "ties_unused" not in codes(used)


def test_the_ties_of_a_matpower_feeder_shorten_its_interruptions():
    without, tied = (gr.assess(pn.case33bw(), out_of_service_ties=setting).loads for setting in (False, True))
    assert tied.lolf_per_year.tolist() == pytest.approx(without.lolf_per_year.tolist(), rel=FIRST_ORDER)
    assert tied.eens_mwh_per_year.sum() < 0.6 * without.eens_mwh_per_year.sum()


@pytest.mark.parametrize("flow", ["dc", "ac"])
@pytest.mark.parametrize(
    ("forms", "hours_h", "warns"), [(False, 4, False), (True, 0, False), (None, 0, True)]
)
@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_embedded_generation_holds_an_island_only_if_it_forms_the_grid(table, forms, hours_h, warns, flow):
    net = supplied()
    near, upstream = section(net, 0, "CB")
    far, _ = section(net, near, "recloser")
    pp.create_load(net, far, 1, customers=100)
    getattr(pp, f"create_{table}")(net, far, 1.2, max_p_mw=1.2, controllable=True, grid_forming=forms)
    fails(net, "line", upstream, 1, 4)
    result = gr.assess(net, flow=flow)
    assert result.indices.value["saidi_h_per_year"] == pytest.approx(hours_h, rel=FIRST_ORDER)
    assert ("islands_held" in codes(result)) == warns


def chain(loads_mw, customers, tie_mw=None):
    """Line i leads to load i. Returns the net, with a remote tie from its end if that has a rating."""
    net = supplied()
    for number, (mw, count) in enumerate(zip(loads_mw, customers, strict=True)):
        line(net, number, pp.create_bus(net, 20), 100, 0.1)
        pp.create_load(net, number + 1, mw, customers=count)
    if tie_mw:
        other = pp.create_bus(net, 20)
        pp.create_ext_grid(net, other)
        tie = line(net, other - 1, other, tie_mw, 0.1)
        pp.create_switch(net, other, tie, "l", type="CB", remote=True)
        pp.create_switch(net, other - 1, tie, "l", type="LBS", closed=False, remote=True)
    return net


@pytest.mark.parametrize(
    ("kind", "remote", "saifi"),
    [
        ("fuse", None, 0.1),
        ("fuse", True, 0.1),
        ("recloser", False, 0.1),
        ("recloser", True, 0.05),
        ("CB", None, 0.05),
    ],
)
def test_a_device_beyond_the_fault_opens_early_only_by_remote_control(kind, remote, saifi):
    net = chain([1, 1], [100, 100], tie_mw=30)
    pp.create_switch(net, 0, 0, "l", type="CB", remote=True)
    pp.create_switch(net, 1, 1, "l", type=kind, remote=remote)
    fails(net, "line", 0, 0.1, 5, switching_h=1)
    assert values(net, "saifi_per_year") == pytest.approx([saifi], rel=FIRST_ORDER)


@pytest.mark.parametrize(
    ("kind", "remote", "saifi"), [("fuse", False, 0.1), ("CB", False, 0.1), ("CB", True, 0.05)]
)
def test_a_device_that_has_tripped_closes_early_only_by_remote_control(kind, remote, saifi):
    net = chain([1, 1], [100, 100])
    pp.create_switch(net, 0, 0, "l", type=kind, remote=remote)
    pp.create_switch(net, 1, 1, "l", type="LBS", remote=True)
    fails(net, "line", 1, 0.1, 5, switching_h=1)
    assert values(net, "saifi_per_year") == pytest.approx([saifi], rel=FIRST_ORDER)


@pytest.mark.parametrize("flow", ["dc", "ac"])
def test_load_that_a_remote_tie_has_restored_stays_on_when_the_crew_has_switched(flow):
    net = chain([2, 2, 1], [1, 1, 1000], tie_mw=1.001)
    pp.create_switch(net, 0, 0, "l", type="CB", remote=True)
    pp.create_switch(net, 1, 0, "l", type="LBS", remote=False)
    pp.create_switch(net, 2, 2, "l", type="LBS", remote=True)
    fails(net, "line", 0, 0.1, 5, switching_h=1)
    assert values(net, "saifi_per_year", flow=flow) == pytest.approx([0.1 * 2 / 1002], rel=FIRST_ORDER)


@pytest.mark.parametrize(
    "settings",
    [
        {"profile": pd.DataFrame({"factor": 1.0, "gen:0_mw": [5.0] * 8759 + [0.0]})},
        {"method": "sequential", "energy_limit": [{"unit": "gen:0", "period": "day", "budget_mwh": 1e5}]},
    ],
)
def test_a_tie_in_a_dead_area_is_closed_for_a_source_that_is_not_firm(settings):
    net = lossy_feeders([("s", "m", 1), ("m", "a", 1), ("m", "b", 1)], [("a", "b", 1)], {"a": 1, "b": 2}, {})
    pp.create_gen(net, 2, 5, max_p_mw=5)
    fails(net, "bus", 1, 0.1, 10, switching_h=1, id="fork")
    found = outage_timeline(
        net, ["fork"], hour=0, **({"profile": pd.DataFrame({"factor": [1.0] * 8760})} | settings)
    )
    assert found.ens_mwh == pytest.approx(3)


def test_an_infeed_with_an_energy_limit_backs_up_through_a_tie():
    net = lossy_feeders([("s", "a", 1), ("t", "b", 1)], [("a", "b", 1)], {"a": 2, "b": 1}, {})
    pp.create_ext_grid(net, 2, max_p_mw=20)
    limit = {"unit": "ext_grid:1", "period": "day", "budget_mwh": 1e5}
    found = outage_timeline(net, ["line:0"], method="sequential", energy_limit=[limit])
    assert [sum(each.lost_mw.values()) for each in found.intervals] == pytest.approx([2, 0])


@pytest.mark.parametrize("order", [1, -1])
def test_a_spent_infeed_leaves_the_load_to_a_firm_one(order):
    ties = [("a", "b", 1), ("a", "c", 1)][::order]
    net = lossy_feeders([("s", "a", 1), ("t", "b", 1), ("u", "c", 1)], ties, {"a": 2}, {})
    for bus in (2, 4):
        pp.create_ext_grid(net, bus, max_p_mw=20)
    limit = {"unit": "ext_grid:1", "period": "day", "budget_mwh": 2}
    found = outage_timeline(net, ["line:0"], method="sequential", energy_limit=[limit])
    assert sum(
        (each.end_h - each.start_h) * sum(each.lost_mw.values()) for each in found.intervals
    ) == pytest.approx(2)
