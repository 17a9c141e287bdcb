"""Hand calculations. They neglect overlapping failures, so results may differ by a few parts in 10,000."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from gridrisk.studies.outage import outage_timeline
from tests.support.studies import assert_near, down, empty_net, fails, line

FIRST_ORDER = 2e-3


def breaker(net, element, index, stuck=0.0, rate=0.0, side=None, id=None, **more):
    device = gr.Breaker(
        failure_rate_per_year=rate, repair_h=20, switching_h=1, stuck_probability=stuck, **more
    )
    return gr.attach(net, element, index, device, side=side, id=id)


def two_feeders():
    """Bus 0 feeds 10 MW at bus 1 and 30 MW at bus 2. The first feeder has 0.5 faults a year of 4 h."""
    net = empty_net(3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [10, 30])
    line(net, 0, 1)
    line(net, 0, 2)
    fails(net, "line", 0, 0.5, 4, id="feeder", switching_h=1)
    return net


@pytest.mark.parametrize("drawn", [False, True])
def test_a_stuck_breaker_trips_the_busbar_until_switching(drawn):
    net = two_feeders()
    if drawn:
        switches = [pp.create_switch(net, 0, index, "l", type="CB") for index in (0, 1)]
        breaker(net, "switch", switches[0], stuck=0.1, id="Q", new_stuck_probability=0.02)
    else:
        breaker(net, "line", 0, stuck=0.1, side="from", id="Q", new_stuck_probability=0.02)
    result = gr.assess(net)
    assert result.loads.eens_mwh_per_year.tolist() == pytest.approx(
        [0.5 * 4 * 10, 0.5 * 0.1 * 1 * 30], rel=FIRST_ORDER
    )
    assert result.loads.lolf_per_year.tolist() == pytest.approx([0.5, 0.05], rel=FIRST_ORDER)
    assert result.indices.value["lolf_per_year"] == pytest.approx(0.5, rel=FIRST_ORDER)
    saved = result.assets.set_index("id").loc["Q"]
    assert saved.eens_saved_mwh_per_year == pytest.approx(1.5, rel=FIRST_ORDER)
    assert saved.eens_saved_by_replacement_mwh_per_year == pytest.approx(1.5 * 0.8, rel=FIRST_ORDER)
    assert "feeder with Q stuck" in result.events.outages.tolist()


def test_breakers_stuck_at_both_ends_and_behind_one_another():
    """Three buses in a row, each with a source and a load. A fault on line 1 is between buses 1 and 2."""
    net = empty_net(3)
    for bus, p_mw in enumerate((100, 10, 1)):
        pp.create_ext_grid(net, bus)
        pp.create_load(net, bus, p_mw)
    line(net, 0, 1)
    fails(net, "line", line(net, 1, 2), 1, 3, switching_h=2)
    for index, side, stuck in ((1, "from", 0.2), (1, "to", 0.3), (0, "to", 0.5), (0, "from", 0.4)):
        breaker(net, "line", index, stuck, side=side)
    result = gr.assess(net)
    assert result.loads.lolf_per_year.tolist() == pytest.approx([0.2 * 0.5 * 0.4, 0.2, 0.3], rel=FIRST_ORDER)
    assert result.indices.value["lolf_per_year"] == pytest.approx(1 - 0.8 * 0.7, rel=FIRST_ORDER)


def test_internal_fault_and_opening_without_command():
    net = two_feeders()
    breaker(net, "line", 1, rate=0.1, side="from", spurious_rate_per_year=0.3)
    opening_h = gather(net).conditions[-1].modes[-1].stages[0].duration_h
    expected = [0.5 * 4 * 10 + 0.1 * 1 * 10, 0.1 * 20 * 30 + 0.3 * opening_h * 30]
    assert gr.assess(net).loads.eens_mwh_per_year.tolist() == pytest.approx(expected, rel=FIRST_ORDER)


def substation(layout):
    """Two infeeds (buses 0 and 1) and two loads of 10 MW (buses 2 and 3); 4 and 5 are busbars.

    Breakers fail 0.01 times a year for 20 h, busbars 0.02 times for 5 h, and switching takes 1 h.
    """
    breakers, busbars = {
        "single": ([(0, 4), (1, 4), (2, 4), (3, 4)], [4]),
        "ring": ([(0, 2), (2, 1), (1, 3), (3, 0)], []),
        "breaker and a half": ([(4, 0), (0, 2), (2, 5), (4, 3), (3, 1), (1, 5)], [4, 5]),
    }[layout]
    net = empty_net(6)
    pp.create_ext_grid(net, 0)
    pp.create_ext_grid(net, 1)
    pp.create_loads(net, [2, 3], 10)
    for ends in breakers:
        breaker(net, "switch", pp.create_switch(net, *ends, "b", type="CB"), rate=0.01)
    for bus in busbars:
        fails(net, "bus", bus, 0.02, 5, switching_h=1)
    return net


@pytest.mark.parametrize(
    ("layout", "events", "hours"),
    [
        ("single", 4 * 0.01 + 0.02, 3 * 0.01 * 1 + 0.01 * 20 + 0.02 * 5),  # any breaker, its own, the bar
        ("ring", 2 * 0.01, 2 * 0.01 * 1),  # the two breakers beside it, until they are isolated
        ("breaker and a half", 2 * 0.01, 2 * 0.01 * 1),  # the same; a busbar fault costs nothing
    ],
)
def test_substation_layouts(layout, events, hours):
    loads = gr.assess(substation(layout)).loads
    assert loads.lolf_per_year.tolist() == pytest.approx([events] * 2, rel=FIRST_ORDER)
    assert loads.lole_h_per_year.tolist() == pytest.approx([hours] * 2, rel=FIRST_ORDER)


def test_a_double_bus_moves_its_bays_to_the_healthy_bar():
    net = empty_net(6)  # two bars, then each bay's inner and outer node
    pp.create_switch(net, 0, 1, "b", type="CB")
    for inner in (2, 4):
        pp.create_switch(net, inner, inner + 1, "b", type="CB")
        pp.create_switch(net, 0, inner, "b", type="DS")
        pp.create_switch(net, 1, inner, "b", closed=False, type="DS")
    pp.create_ext_grid(net, 3)
    pp.create_load(net, 5, 10)
    fails(net, "bus", 0, 0.1, 50, switching_h=2)
    assert gr.assess(net).indices.value["lole_h_per_year"] == pytest.approx(0.1 * 2, rel=FIRST_ORDER)
    net.switch.loc[0, "closed"] = False  # bar 1 is now a dead reserve, to be reached over two ties
    assert gr.assess(net).indices.value["lole_h_per_year"] == pytest.approx(0.1 * 2, rel=FIRST_ORDER)


def open_ring(tie_mw=100.0):
    """0 -CB- line 0 - 1 -DS- line 1 - 2 (6 MW), and a tie from 2 back to 0. Line 0 fails once a year for 5 h."""
    net = empty_net(3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [4, 6])
    pp.create_switch(net, 0, line(net, 0, 1), "l", type="CB")
    pp.create_switch(net, 1, line(net, 1, 2), "l", type="DS")
    pp.create_switch(net, 0, line(net, 0, 2, mw=tie_mw), "l", type="CB")
    pp.create_switch(net, 2, 2, "l", closed=False, type="LBS")
    fails(net, "line", 0, 1, 5, switching_h=1)
    return net


@pytest.mark.parametrize(
    ("tie_mw", "remote", "mwh"),
    [
        (100, [], 6 * 1),
        (2, [], 6 * 1 + 4 * 4),
        (100, [1, 3], 6 * 0.1),
        (100, [1], 6 * 1),  # the tie itself still has to be closed by hand
    ],
)
def test_supply_returns_through_a_tie_within_its_rating(tie_mw, remote, mwh):
    net = open_ring(tie_mw)
    net.switch["remote"] = net.switch.index.isin(remote)
    loads = gr.assess(net, remote_switching_h=0.1).loads
    assert loads.eens_mwh_per_year.tolist() == pytest.approx([4 * 5, mwh], rel=FIRST_ORDER)
    assert loads.lolf_per_year.tolist() == pytest.approx([1, 1], rel=FIRST_ORDER)


def test_only_one_of_two_ties_is_closed_and_it_is_the_better():
    net = open_ring(tie_mw=2)
    pp.create_switch(net, 2, line(net, 0, 2, mw=3), "l", closed=False, type="LBS", name="stronger")
    pp.create_switch(net, 0, 3, "l", type="CB")
    tripped, isolated = outage_timeline(net, ["line:0"]).intervals
    assert (tripped.closed, isolated.closed) == ([], ["switch:4 stronger"])
    assert isolated.lost_mw == pytest.approx({"load:0": 4, "load:1": 3})
    assert (isolated.start_h, isolated.end_h) == (1, 5)


def test_by_element_nothing_spreads_and_no_tie_closes():
    result = gr.assess(open_ring(), protection="element")
    assert result.loads.lole_h_per_year.tolist() == pytest.approx([5, 5], rel=FIRST_ORDER)


def test_cost_follows_the_damage_function_over_the_whole_interruption():
    net = open_ring()
    net.load["sector"] = ["farm", "shop"]
    curves = {"farm": [[0.5, 2], [4, 9], [8, 13]], "default": [[1, 7]]}
    costs = gr.assess(net, damage_per_kw=curves).loads.cost_per_year
    assert costs.tolist() == pytest.approx([4000 * 10, 6000 * 7], rel=FIRST_ORDER)
    by_value = gr.assess(net, voll_per_mwh=500)
    assert by_value.indices.value["cost_per_year"] == pytest.approx(26 * 500, rel=FIRST_ORDER)
    assert by_value.assets.cost_per_year.sum() == pytest.approx(26 * 500, rel=FIRST_ORDER)


def test_a_load_left_without_a_price_is_refused():
    net = open_ring()
    net.load["voll_per_mwh"] = [100, np.nan]
    with pytest.raises(gr.InputError, match="but not load:1"):
        gr.assess(net)


@pytest.mark.parametrize(("members", "lost_mw"), [("line:0 line:1", 10), ("substation:1", 13)])
def test_common_modes(members, lost_mw):
    net = empty_net(2)
    low = pp.create_bus(net, 20)
    pp.create_ext_grid(net, 0)
    pp.create_gen(net, low, 0, max_p_mw=3)
    pp.create_loads(net, [1, low], [10, 3])
    pp.create_transformer(net, 1, low, "25 MVA 110/20 kV")
    line(net, 0, 1)
    line(net, 0, 1)
    gr.attach(net, "line", 0, gr.CommonMode(members=members, failure_rate_per_year=0.1, repair_h=8))
    assert gr.assess(net).indices.value["eens_mwh_per_year"] == pytest.approx(0.8 * lost_mw, rel=FIRST_ORDER)


def test_more_wear_means_more_energy_lost():
    found = []
    for wear in (0.2, 0.5, 0.8):
        net = two_feeders()
        gr.attach(net, "line", 0, gr.SF6Breaker(wear=wear, commissioned=2000), side="from")
        found.append(gr.assess(net).indices.loc["eens_mwh_per_year"])
    assert found[0].ci95_high < found[1].ci95_low
    assert found[1].ci95_high < found[2].ci95_low


@pytest.mark.parametrize(
    ("build", "mode", "too_large"),
    [
        (pn.case9, "element", False),
        (pn.example_multivoltage, "zones", True),
        (pn.mv_oberrhein, "zones", False),
    ],
)
def test_auto_says_what_it_chose_and_warns_of_large_zones(build, mode, too_large):
    prepared = prepare(gather(build()))
    assert prepared.assumptions[0].startswith(f"Protection is by {mode} (chosen because")
    assert any("Implausibly large" in warning for warning in prepared.warnings) == too_large


@pytest.mark.parametrize("protection", ["element", "zones"])
def test_one_of_several_circuits_trips_alone(protection):
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    fails(net, "line", line(net, 0, 1, mw=10, parallel=2), 1, 10, units=2)
    assert_near(gr.assess(net, protection=protection), "edns_mw", 10 * down(1, 10) ** 2)


def test_a_tie_closes_when_both_circuits_are_down():
    net = open_ring()
    net.gridrisk_assets["units"] = 2
    result = gr.assess(net)
    assert result.loads.lole_h_per_year[1] == pytest.approx(2 * 1, rel=5e-3)  # the shared breaker still trips


def with_standby(tie_mw=100.0):
    """A load of 5 MW at bus 1, and a grid at bus 0 behind an open breaker."""
    net = empty_net(4)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 5)
    pp.create_switch(net, 1, line(net, 0, 1, mw=tie_mw), "l", closed=False, type="CB")
    return net


def lost_mwh(net, **settings):
    return gr.assess(net, **settings).indices.value["eens_mwh_per_year"]


def test_a_tie_closes_for_an_islands_own_unit():
    net = with_standby()
    fails(net, "gen", pp.create_gen(net, 1, 5, max_p_mw=9, slack=True), 1, 10, switching_h=1)
    assert lost_mwh(net) == pytest.approx(5 * 1, rel=FIRST_ORDER)


def test_a_tie_closes_after_an_opening_without_command():
    net = with_standby()
    breaker(net, "line", line(net, 0, 1), side="from", spurious_rate_per_year=1, spurious_h=10)
    assert lost_mwh(net) == pytest.approx(5 * 1, rel=FIRST_ORDER)


def test_a_path_over_two_ties_beats_a_weak_one():
    net = with_standby(tie_mw=1)
    for ends in ((0, 2), (2, 1)):
        pp.create_switch(net, *ends, "b", closed=False, type="LBS")
    fails(net, "ext_grid", pp.create_ext_grid(net, 1), 1, 10, switching_h=1)
    assert lost_mwh(net) == pytest.approx(5 * 1, rel=FIRST_ORDER)


def test_a_tie_closes_for_a_load_that_is_idle_at_the_peak():
    net = with_standby()
    pp.create_load(net, 0, 50)
    fails(net, "ext_grid", pp.create_ext_grid(net, 1), 1, 10, switching_h=1)
    night = np.tile([1.0, 0.0], 4380)
    profile = gr.Profiles(8760, None, {("load", 0): night, ("load", 1): 1 - night})
    assert lost_mwh(net, profile=profile) == pytest.approx(5 / 2, rel=FIRST_ORDER)


def test_a_remote_breaker_does_not_make_its_open_disconnector_remote():
    net = with_standby()
    net.switch["remote"] = False
    pp.create_switch(net, 1, 0, "l", type="CB", remote=True)
    fails(net, "ext_grid", pp.create_ext_grid(net, 1), 1, 10, switching_h=2)
    assert lost_mwh(net) == pytest.approx(5 * 2, rel=FIRST_ORDER)


def test_customers_are_interrupted_even_while_they_draw_nothing():
    net = two_feeders()
    pp.create_load(net, 1, 0)
    net.load["customers"] = [10, 0, 30]
    indices = gr.assess(net, profile=np.tile([1.0, 0.0], 4380)).indices.value
    assert (indices["saifi_per_year"], indices["saidi_h_per_year"]) == pytest.approx(
        (0.5, 2), rel=FIRST_ORDER
    )
