import pytest

import gridrisk as gr
from gridrisk.decisions.forecast import outlook
from tests.support.decisions import busbar, busbar_eens, feeders

EENS = "eens_mwh_per_year"


def test_each_year_matches_enumeration():
    case = feeders(2)
    found = outlook(case.net(), 4, load={"growth_percent_per_year": 3}, voll_per_mwh=10, **case.settings())
    assert found.table["date"].tolist() == [f"{year}-01-01" for year in range(2026, 2031)]
    for year, row in found.table.iterrows():
        exact = case.eens(case.down(case.age_years + year), 1.03**year)
        assert row[EENS] == pytest.approx(exact, abs=4 * row[f"{EENS}_std_error"])
        assert row[f"{EENS}_std_error"] <= 0.01 * row[EENS]
        assert row[f"{EENS}_rise"] == pytest.approx(
            exact - case.eens(), abs=4 * row[f"{EENS}_rise_std_error"]
        )
        assert row["cost_per_year"] == pytest.approx(10 * row[EENS])
        assert row["peak_demand_mw"] == pytest.approx(case.load_mw.sum() * 1.03**year)
    assert found.table.at[1, f"{EENS}_rise_std_error"] < found.table.at[0, f"{EENS}_std_error"] / 2


def test_sequential_years_are_paired_and_constant_rates_are_named():
    found = outlook(busbar(), 1, load={"growth_percent_per_year": 10}, method="sequential", samples=200)
    today, later = (row for _, row in found.table.iterrows())
    assert today[EENS] == pytest.approx(busbar_eens(), abs=4 * today[f"{EENS}_std_error"])
    assert later[f"{EENS}_rise"] == pytest.approx(today[EENS] / 10)
    assert later[f"{EENS}_rise_std_error"] == pytest.approx(today[f"{EENS}_std_error"] / 10)
    assert any(note.startswith("4 of 4 assets keep") for note in found.assumptions)


@pytest.mark.parametrize("years", [0, 2.5, 1000])
def test_impossible_years_are_refused(years):
    with pytest.raises(gr.InputError, match="whole number"):
        outlook(busbar(), years)
