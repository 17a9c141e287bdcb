"""Each area's indices in comparisons, outlooks, plans and appraisals, against closed forms."""

import copy

import numpy as np
import pandapower as pp
import pytest

import gridrisk as gr
from tests.support.studies import down, empty_net, fails, line

EENS, CHANGE = "eens_mwh_per_year", "eens_mwh_per_year_change"
TERMS = {"as_of": "2026-01-01", "rel_error": 0.02}
GROWTH = {"load": {"growth_percent_per_year": 10}}
Q = down(2, 200)


def two_areas():
    """The north has two loads on a spur each, and the south one load on twin lines."""
    net = empty_net(4)
    net.bus["area"] = ["north", "north", "north", "south"]
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3], [10, 5, 40])
    worn = gr.Component(failure_rate_per_year=2, repair_h=200, new_failure_rate_per_year=0.5)
    gr.attach(net, "line", line(net, 0, 1), worn, id="L0", cost=10)
    for number, end in enumerate((2, 3, 3), 1):
        fails(net, "line", line(net, 0, end), 2, 200, id=f"L{number}")
    return net


def assert_areas(table, column, expected):
    value, error = table[column].to_numpy(), table[f"{column}_std_error"].to_numpy()
    assert np.all(np.abs(value - expected) <= 4 * error + 1e-6 * np.abs(expected))
    assert error.max() <= 0.1 * np.abs(expected).max()


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_a_comparison_by_area(method):
    areas = gr.compare(two_areas(), never_fail="L0", method=method, **TERMS).areas
    assert areas[["variant", "area"]].values.tolist() == [[v, a] for v in "ab" for a in ("north", "south")]
    assert_areas(areas, EENS, 8760 * np.array([15 * Q, 40 * Q**2, 5 * Q, 40 * Q**2]))
    assert_areas(areas, "lole_h_per_year", 8760 * np.array([2 * Q - Q**2, Q**2, Q, Q**2]))
    assert_areas(areas, CHANGE, 8760 * np.array([0, 0, -10 * Q, 0]))


def test_an_outlook_by_area_with_an_intact_network_that_comes_to_shed():
    net = two_areas()
    net.line.loc[1, "max_i_ka"] = 5.75 / 110 / 3**0.5
    found = gr.outlook(net, 2, **TERMS, **GROWTH)
    growth = 1.1 ** np.arange(3)
    north = 15 * growth * Q + np.maximum(5 * growth - 5.75, 0) * (1 - Q)
    assert_areas(found.areas, EENS, 8760 * np.column_stack([north, 40 * growth * Q**2]).ravel())
    assert found.areas.groupby("years_ahead")[EENS].sum().tolist() == pytest.approx(
        found.table[EENS].tolist()
    )


def test_an_appraisal_by_area_from_the_year_of_building(tmp_path):
    changed = copy.deepcopy(net := two_areas())
    line(changed, 0, 3)
    found = gr.appraise(net, [gr.Option("third", changed, 1, year=2028)], horizon_years=7, **TERMS)
    south = found.areas.query("area == 'south' and with_choice")
    assert south["year"].tolist() == [1, 5, 7]
    assert_areas(south, CHANGE, -8760 * 40 * Q**2 * np.array([0, 1, 1]))
    found.save(tmp_path / "out")
    assert len(gr.load_result(tmp_path / "out").tables["appraisal_areas"]) == 12
    assert "Areas in the coming years" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_plan_by_area():
    found = gr.plan(two_areas(), 10, years=1, horizon_years=2, **TERMS)
    assert found.works["id"].tolist() == ["L0"]
    saved = 8760 * 10 * (Q - down(0.5, 200))
    assert_areas(found.areas.query("with_choice"), CHANGE, np.array([-saved, 0, -saved, 0]))


def test_each_side_of_a_comparison_has_its_own_areas():
    net = empty_net(4)
    pp.create_ext_grid(net, 0)
    for bus, load_mw in ((1, 10), (2, 20), (3, 40)):
        pp.create_load(net, bus, load_mw)
        gr.attach(net, "line", line(net, 0, bus), gr.Component(forced_outage_rate=0.01, repair_h=10))
    net.bus["area"] = ["N", "N", "N", "S"]
    redrawn = copy.deepcopy(net)
    redrawn.bus["area"] = ["N", "N", "S", "S"]
    after = gr.compare(net, redrawn, samples=500).areas.query("variant == 'b'").set_index("area")
    assert (after["eens_mwh_per_year"] / 87.6).to_dict() == pytest.approx({"N": 10, "S": 60}, rel=1e-3)
