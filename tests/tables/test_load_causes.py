"""Each load's causes against closed forms and enumeration, by every method."""

from collections import Counter

import numpy as np
import pandapower as pp
import pytest
from scipy import sparse

import gridrisk as gr
from gridrisk.simulation.engine.cause_sums import CauseSums
from gridrisk.simulation.sampling.exact import first_order
from gridrisk.tables.data import INTACT_ID, PLANNED_ID, REST_ID
from tests.support.random_grids import every_state, flipped
from tests.support.studies import empty_net, fails, line

EENS, LOLF = "eens_mwh_per_year", "lolf_per_year"
METHODS = [{}, {"variance_reduction": "none"}, {"method": "sequential"}]


def assert_causes(result, column, expected, rel=1e-6):
    table = result.tables["load_causes"].set_index(["index", "id"])
    for key, value in expected.items():
        found, error = table.loc[key, [column, f"{column}_std_error"]]
        assert error <= 0.15 * value and abs(found - value) <= 4 * error + rel * value, key
    sums = table.groupby("index")[[EENS, LOLF]].sum()
    np.testing.assert_allclose(sums, result.loads[[EENS, LOLF]], rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_twins_and_spurs_that_are_often_down_together(method):
    """Twin lines feed bus 1. Two lines in series lead on to bus 3, and a spur to bus 4."""
    net, ends = empty_net(5), [(0, 1), (0, 1), (1, 2), (2, 3), (0, 4)]
    pp.create_ext_grid(net, 0)
    loads_mw = {1: 10, 3: 4, 4: 7}
    pp.create_loads(net, list(loads_mw), list(loads_mw.values()))
    rates = [(20, 90), (30, 60), (10, 80), (25, 40), (15, 70)]
    for number, (own, (rate, repair_h)) in enumerate(zip(ends, rates, strict=True)):
        fails(net, "line", line(net, *own), rate, repair_h, id=f"L{number}")
    assets = [("line", n, rate / 8760, 1 / repair_h) for n, (rate, repair_h) in enumerate(rates)]

    def is_dark(state):
        twins = state[0] and state[1]
        return twins, twins or state[2] or state[3], state[4]

    expected = Counter()
    for state, probability in every_state(assets).items():
        down = np.flatnonzero(state)
        for load in np.flatnonzero(is_dark(state)):
            needed = [n for n in down if not is_dark(flipped(state, n))[load]]
            enough = [n for n in down if is_dark(flipped((False,) * 5, n))[load]]
            for n in (blamed := needed or enough):
                expected[load, f"L{n}"] += 8760 * probability * net.load.p_mw[load] / len(blamed)
    result = gr.assess(net, rel_error=0.02, **method)
    assert_causes(result, EENS, expected)
    spur_events = 15 / (1 + 15 * 70 / 8760)
    twin_events = result.loads[LOLF][0] / 2
    assert_causes(result, LOLF, {(2, "L4"): spur_events, (0, "L0"): twin_events, (0, "L1"): twin_events})
    assert set(result.tables["load_causes"].query("index == 2")["id"]) == {"L4", REST_ID}


@pytest.mark.parametrize("method", [{}, {"method": "sequential"}])
def test_a_stuck_breaker_shares_what_is_lost_through_it(method):
    net = empty_net(3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [10, 30])
    fails(net, "line", line(net, 0, 1), 2, 4, id="feeder", switching_h=1)
    line(net, 0, 2)
    breaker = gr.Breaker(failure_rate_per_year=0, repair_h=1, stuck_probability=0.3)
    gr.attach(net, "line", 0, breaker, side="from", id="Q")
    result = gr.assess(net, switching_h=1, rel_error=0.02, **method)
    half = 2 * 0.3 / 2
    assert_causes(result, EENS, {(0, "feeder"): 80, (1, "feeder"): half * 30, (1, "Q"): half * 30}, rel=3e-3)
    assert_causes(result, LOLF, {(0, "feeder"): 2, (1, "feeder"): half, (1, "Q"): half}, rel=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_what_the_intact_network_sheds_is_no_assets_fault(method):
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    fails(net, "line", line(net, 0, 1, mw=8), 10, 87.6, id="L")
    result = gr.assess(net, samples=30 if "method" in method else 5000, **method)
    assert_causes(result, EENS, {(0, INTACT_ID): 2 * 8760, (0, "L"): 8 * 8760 / 11})


def test_maintenance_is_a_cause_of_its_own():
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    fails(net, "line", line(net, 0, 1), 1, 2, id="L", maintenance_h_per_year=6, maintenance_start_h=99)
    result = gr.assess(net, method="sequential", rel_error=0.02)
    assert_causes(result, EENS, {(0, PLANNED_ID): 60, (0, "L"): 20}, rel=3e-3)


def test_five_causes_by_energy_and_five_by_events_are_named_however_they_are_gathered(monkeypatch):
    net = empty_net(15)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 14, 1, name="Hospital")
    for n in range(14):  # the more often a line fails, the less it costs
        fails(net, "line", line(net, n, n + 1), 0.01 * (n + 1), 20 / (n + 1) ** 2, id=f"L{n}")
    result = gr.assess(net)
    table = result.tables["load_causes"]
    assert table["id"].tolist() == [f"L{n}" for n in (0, 1, 2, 3, 4, 9, 10, 11, 12, 13)] + [REST_ID]
    assert_causes(result, EENS, {(0, REST_ID): sum(0.2 / n for n in range(6, 10))}, rel=1e-3)
    monkeypatch.setattr(first_order, "_ENTRIES_AT_ONCE", 3)
    assert gr.assess(net).tables["load_causes"].equals(table)


def test_thinning_keeps_large_causes_whole_and_small_ones_unbiased():
    mwh = np.ones((2000, 100)) + 99 * (np.arange(2000) == 7)[:, None]
    sums = sparse.csr_array(mwh + 0j)
    kept = CauseSums(sums, sums, 0 * sums).bounded()
    assert kept.sums.nnz < 70 * 100 and kept.sums[[7]].toarray().tolist() == [[100.0] * 100]
    error = kept.thinned.sum().real ** 0.5
    assert abs(kept.sums.sum() - mwh.sum()) < 4 * error < 0.06 * mwh.sum()
