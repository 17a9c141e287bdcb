"""Ratings that follow the profile, against closed forms."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.studies.outage import outage_timeline
from tests.support.studies import assert_near, down, empty_net, fails, line

EENS, HOUR = "eens_mwh_per_year", np.arange(8760)
LOAD = 0.8 + 0.2 * np.cos(2 * np.pi * HOUR / 8760)
RATING = np.where((HOUR > 3000) & (HOUR < 6000), 0.55, 1.3)  # it binds in summer, far from the peak of load


def twin_lines(radial=False):
    """A load of 100 MW on two lines of 80 MW that fail; or on one of two units."""
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 100, name="Town")
    for number in range(1 if radial else 2):
        index = line(net, 0, 1, 80, x_ohm=0.01, parallel=1 + radial, name=f"Circuit {number}")
        fails(net, "line", index, 4, 60, units=1 + radial, switching_h=0)
    return net, pd.DataFrame({"factor": LOAD} | {f"rating:line:{index}": RATING for index in net.line.index})


@pytest.mark.parametrize(
    ("radial", "method", "flow"),
    [
        (False, "sampling", "dc"),
        (True, "sampling", "dc"),
        (False, "sequential", "dc"),
        (False, "sampling", "ac"),
    ],
)
def test_a_summer_rating_binds_when_one_circuit_is_out(radial, method, flow):
    (net, profile), chance = twin_lines(radial), down(4, 60)
    expected = (
        2 * chance * (1 - chance) * np.maximum(100 * LOAD - 80 * RATING, 0).sum()
        + chance**2 * 100 * LOAD.sum()
    )
    result = gr.assess(net, profile=profile, method=method, flow=flow, rel_error=0.03)
    assert result.converged
    assert_near(result, EENS, expected)


@pytest.mark.parametrize("flow", ["dc", "ac"])
def test_an_outage_and_a_window_see_the_rating_of_their_hours(flow):
    net, profile = twin_lines()
    for hour in (0, 4000):
        (told,) = outage_timeline(net, ["line:0"], hour=hour, profile=profile, flow=flow).intervals
        assert sum(told.lost_mw.values()) == pytest.approx(
            max(100 * LOAD[hour] - 80 * RATING[hour], 0), abs=0.02
        )
    if flow == "dc":
        table = gr.outage_windows(net, "line:0", 240, step_h=240, profile=profile, rel_error=0.05).table
        assert table.added_eens_mwh[16] > 5 * table.added_eens_mwh[0]


def test_a_transformers_rating_goes_by_name_and_is_not_scaled_with_the_load():
    net = empty_net(1)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, pp.create_bus(net, 20), 30)
    fails(net, "trafo", pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", name="T1"), rate=1e-9)
    profile = pd.DataFrame({"factor": LOAD, "Rating: T1": LOAD})
    result = gr.assess(net, profile=profile, load={"uncertainty_percent": 2}, rel_error=0.003)
    assert_near(result, EENS, 5 * LOAD.sum())
    assert "intact_network_sheds" in {note.code for note in result.warnings}


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("rating:line:7", 1.0, "no line or transformer has this name"),
        ("rating:line:0", 0.0, "0 is not a factor on a rating"),
        ("rating:line:0", 850.0, "not amperes or MW"),
    ],
)
def test_a_column_that_cannot_be_a_factor_on_a_rating_is_refused(column, value, message):
    with pytest.raises(gr.InputError, match=message):
        gr.assess(twin_lines()[0], profile=pd.DataFrame({"factor": LOAD, column: value}))


def test_factors_on_a_line_that_is_out_of_service_are_named_and_alone_they_make_a_profile():
    net, profile = twin_lines()
    net.line.loc[1, "in_service"] = False
    result = gr.assess(net, profile=profile.drop(columns="factor"), samples=500)
    assert any(note.startswith("line:1: out of service or without a rating") for note in result.warnings)


def test_a_low_rating_is_found_and_relaxed_though_the_peak_is_short_for_another_cause():
    net = empty_net(2)
    pp.create_ext_grid(net, 0, max_p_mw=99.9)
    pp.create_load(net, 1, 100)
    fails(net, "line", line(net, 0, 1, 100), rate=1e-9)
    rating = np.where((HOUR >= 4000) & (HOUR < 4010), 0.47, 1.0)
    profile = pd.DataFrame({"factor": np.where(HOUR == 0, 1.0, 0.5), "rating:line:0": rating})
    kept, relaxed = (gr.assess(net, profile=profile, ratings=how) for how in ("enforce", "relax"))
    assert "binding are line:0" in kept.warnings[0]
    assert [kept.indices.value[EENS], relaxed.indices.value[EENS]] == pytest.approx([30.1, 0.1], abs=1e-3)
