"""The N-1 list and the ratings that limit supply."""

import numpy as np
import pandapower as pp
import pytest

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.simulation.sampling import budgets
from tests.support.adequacy import (
    SEASONAL,
    assert_column,
)
from tests.support.corridors import corridor
from tests.support.studies import down, empty_net, fails, line


@pytest.mark.parametrize("factor", [np.ones(8760), SEASONAL], ids=["constant", "hourly"])
def test_the_single_outages_and_the_limiting_ratings_match_a_hand_calculation(factor):
    tables = gr.assess(corridor(), profile=factor if factor is SEASONAL else None).tables
    singles, short_mw, is_down = (
        tables["contingencies"],
        np.maximum(100 * factor - 60, 0),
        np.array([down(2, 100), down(1, 100)]),
    )
    assert singles[["id", "rate_per_year", "duration_h"]].values.tolist() == [
        ["L1", pytest.approx(2), pytest.approx(100)],
        ["L0", pytest.approx(1), pytest.approx(100)],
    ]
    assert singles["worst_lost_mw"].tolist() == pytest.approx([short_mw.max()] * 2)
    assert_column(singles, "eens_mwh_per_year", is_down * short_mw.sum())
    assert tables["limiting_ratings"]["index"].tolist() == [0, 1]
    assert_column(
        tables["limiting_ratings"],
        "eens_saved_mwh_per_year_per_mw",
        is_down * (1 - is_down[::-1]) * np.minimum(short_mw, 1).sum(),
    )


def test_a_limiting_rating_saves_what_a_second_study_shows():
    best = gr.assess("rbts", rating_factor=0.7).tables["limiting_ratings"].head(1)
    scenario, before, after = gr.load_study("rbts"), gather("rbts").net, gather("rbts").net
    after.line.loc[best["index"].iloc[0], "max_i_ka"] *= 1 + 1 / best["rating_mw"].iloc[0]
    row = gr.compare(
        before, after, rating_factor=0.7, fleet=scenario.fleet, profile=scenario.load.profile
    ).table.loc["eens_mwh_per_year"]
    value, error = best.filter(like="saved").iloc[0]
    assert error < 0.3 * value
    assert abs(value + row["difference"]) < 4 * np.hypot(error, row["difference_std_error"])


def test_a_list_that_would_take_long_says_so(monkeypatch):
    monkeypatch.setitem(budgets._SECONDS, "tables", 1e-6)
    result = gr.assess(corridor(), samples=100)
    assert result.tables["contingencies"]["worst_lost_mw"].isna().all()
    assert "contingencies_unsolved" in [note.code for note in result.assumptions]
    assert gr.assess(corridor(), samples=100, all_contingencies=True).tables["contingencies"][
        "worst_lost_mw"
    ].tolist() == pytest.approx([40, 40])


def test_a_full_tie_is_the_rating_that_limits_supply():
    """The tie carries 2 of 5 MW from the end of switching to that of the repair."""
    net = empty_net(5, 20)
    pp.create_ext_grid(net, 0)
    for start, end in ((0, 1), (1, 2), (0, 3), (3, 4)):
        pp.create_switch(net, start, index := line(net, start, end), "l", type="LBS" if start else "CB")
        pp.create_switch(net, end, index, "l", type="LBS")
    pp.create_switch(net, 4, tie := line(net, 2, 4, mw=2), "l", closed=False, type="LBS")
    pp.create_load(net, 2, 5)
    fails(net, "line", 0, 0.5, 11, switching_h=1)
    ratings = gr.assess(net).tables["limiting_ratings"]
    assert ratings["index"].tolist() == [tie]
    assert_column(ratings, "eens_saved_mwh_per_year_per_mw", 0.5 * 10, rel=1e-3)


def test_a_run_that_is_out_of_time_ranks_no_ratings_and_says_so():
    result = gr.assess("rbts", max_minutes=1e-6, rel_error=1e-4)
    assert result.stop == "max_minutes" and "limiting_ratings" not in result.tables
    assert any("are not ranked" in note for note in result.assumptions)
