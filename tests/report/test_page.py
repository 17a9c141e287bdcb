import re
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk import InputError
from gridrisk.core.notes import Code, Note
from gridrisk.report.answer import answer, main_sentence
from gridrisk.report.layout import positions
from gridrisk.report.page import report_page
from tests.support.results import AWKWARD_NAMES, bare_result, chain_result, indices, with_every_table
from tests.support.studies import empty_net, line


def visible(result):
    return report_page(result).partition("<footer>")[0].partition("<body>")[2]


def test_the_lead_says_what_the_tables_hold():
    """Shares are 4, 3, 2 and 1. The first asset is generic, and the second has an assumed figure."""
    assert (
        main_sentence(chain_result())
        == "In an average year, 10.0 MWh is not served (95 % interval: 9.8 to 10.2)."
    )
    said = answer(chain_result())
    assert said["The risk"] == "Load is lost somewhere about once in 10 years, for 4 hours on average."
    assert said["What to do"].startswith("Three of the 4 assets, a, b and c, carry 90 % of the risk. ")
    assert said["How sure"].endswith(
        "About 40 % of the risk rests on 1 asset with generic catalogue rates, "
        "and 30 % of the risk rests on 1 asset with at least one assumed figure."
    )


def test_a_range_leads_and_limits_the_digits():
    result = chain_result(indices=indices(eens_mwh_per_year=(57.314, 0.01), asai=(0.999912345, 1e-9)))
    result.tables["uncertainty"] = pd.DataFrame({"index": ["eens_mwh_per_year"], "p05": 30.12, "p95": 98.34})
    assert (
        main_sentence(result) == "In an average year, 30 to 98 MWh is not served; 57 at the rates as given."
    )
    page = visible(result)
    assert "57.3 ± 0.1" in page and "0.999912 ± 0.000001" in page


def test_no_event_is_a_bound_and_not_zero():
    page = visible(chain_result(indices=indices(eens_mwh_per_year=(0, 1), lold_h=(np.nan, np.nan))))
    assert "No loss of load was seen: energy not served is below 1.96 MWh" in page


def test_noisy_shares_name_no_culprit():
    result = chain_result()
    result.assets["eens_mwh_per_year_std_error"] = 3.0
    assert "too few samples" in answer(result)["What to do"]


def test_intact_shedding_comes_first_and_a_partial_run_says_so():
    sheds = Note(Code.INTACT_NETWORK_SHEDS, "The intact network already sheds 5 MW.")
    page = visible(chain_result(warnings=("Other.", sheds), stop="interrupted"))
    order = [
        page.index(words) for words in ("already sheds", "Partial result", "In an average year", "Other.")
    ]
    assert order == sorted(order)


def test_the_matrix_bins_by_probability_and_saving_per_failure():
    result = chain_result()
    result.assets["failure_rate_per_year"] = [0.002, 0.002, 1.0, 0.02]
    result.assets["failure_probability"] = -np.expm1(-result.assets["failure_rate_per_year"])
    result.assets.loc[3, "eens_saved_mwh_per_year"] = 0
    figure = result.plot_matrix()
    cells = {
        (figure.layout.yaxis.ticktext[row], figure.layout.xaxis.ticktext[column]): names
        for (row, column), names in np.ndenumerate(figure.data[0].hovertext)
        if names
    }
    assert cells == {
        ("0.1 to 1 %", "1,000 or more"): "a, b",
        ("over 50 %", "1 to 10"): "c",
        ("1 to 10 %", "none seen"): "d",
    }


def test_the_diagram_marks_the_worst_asset_on_its_own_branch():
    result = chain_result()
    result.tables["buses"] = result.tables["buses"].assign(x=[0.0, 2, 4, 6, 8], y=[0.0, 10, 0, 0, 0])
    first, *_, key = result.plot_network().layout.annotations
    assert (first.text, first.x, first.y) == ("A", 1, 5)
    assert "<b>A</b>  a: 40 %" in key.text


def test_results_that_lack_parts_still_make_a_page():
    full = chain_result()
    no_risk = full.assets.drop(columns=full.assets.filter(like="eens").columns)
    assert "no shares" in visible(replace(full, assets=no_risk, events=full.events.iloc[:0]))
    stability = bare_result(
        indices=indices(instability_per_year=(10, 1), instability_probability=(0.5, 0.01)),
        assets=pd.DataFrame({"id": ["CB1", "CB2"], "instability_per_year": [7.0, 3.0]}),
    )
    assert "CB1 and CB2, carry 100 %" in answer(stability)["What to do"]
    assert stability.plot_assets().data[0].x.tolist() == [7, 3]
    assert "Share of instability" in stability._repr_html_()
    assert "Assumptions" in visible(bare_result())


def test_sequential_and_ac_tables_have_sections():
    page = visible(with_every_table(chain_result()))
    for words in ("75 % lose no load", "by month and hour", "low voltage", "0.0100 ± 0.0010"):
        assert words in page


@pytest.mark.parametrize("name", ["network", "assets", "matrix", "loads", "convergence", "years", "heat_map"])
def test_plot_methods_draw_or_say_why_not(name):
    assert getattr(with_every_table(chain_result()), f"plot_{name}")().data
    with pytest.raises(InputError, match="nothing to plot"):
        getattr(bare_result(), f"plot_{name}")()


def test_notebook_and_terminal_forms():
    result = chain_result(AWKWARD_NAMES, warnings=("\x1b[2J",))
    shown = result._repr_html_()
    assert "120.0 ± 1.2" in shown and "&lt;img" in shown and "<script" not in shown and "<img" not in shown
    assert "120.0 ± 1.2 MWh/yr" in repr(result) and "\x1b" not in repr(result)


def test_a_ring_is_laid_out_as_a_ring():
    bus = np.arange(12)
    points, own = positions(np.full((12, 2), np.nan), bus, np.roll(bus, 1))
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert not own and radii.std() < 0.05 * radii.mean()


@pytest.mark.parametrize("known", [0, 2])
def test_islands_and_buses_without_coordinates_get_places_of_their_own(known):
    given = np.full((6, 2), np.nan)
    given[:known] = np.eye(2)[:known]
    points, own = positions(given, np.array([0, 1, 3]), np.array([1, 2, 4]))
    assert own == bool(known) and (points[:known] == given[:known]).all()
    assert np.isfinite(points).all() and len(np.unique(points.round(3), axis=0)) == 6


def test_elements_go_by_their_names_in_the_net():
    net = empty_net(2)
    pp.create_ext_grid(net, 0), pp.create_load(net, 1, 10), line(net, 0, 1, name="<Harbour>")
    page = report_page(gr.assess(net, samples=500))
    text = re.sub(r"(?s)<script.*?</script>", "", page)
    assert "&lt;Harbour&gt; (line:0)" in text and "<Harbour>" not in page
    assert not re.search(r"[^(]line:0", text)
