import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridrisk.studies.fleet_listing import list_fleet

HERE = Path(__file__).parent
CASE = tomllib.loads((HERE / "case.toml").read_text(encoding="utf-8"))
TIES = 1e-12  # 0.159 / 12 lies exactly half a digit from its printed value


@pytest.fixture(scope="module")
def cases():
    rows = pd.read_csv(HERE / "input.csv").merge(pd.read_csv(HERE / "expected.csv"))
    assert len(rows) == 90
    return rows.assign(id=rows["id"] + "-" + rows["inference"]).set_index("id")


def listed(rows, **options):
    return list_fleet(rows.reset_index(), as_of=CASE["as_of"], **options).set_index("id").loc[rows.index]


def test_wear_from_the_measurements(cases):
    found = listed(cases.drop(columns=["wear", "failure_rate_per_year", "printed_probability"]))
    assert (found["wear"] - cases["wear"]).abs().max() < CASE["wear_tolerance"]


def test_rates_from_the_printed_wear(cases):
    found = listed(cases[["kind", "commissioned", "wear"]].assign(rate_model="paper"))[
        "failure_rate_per_year"
    ]
    assert (found - cases["failure_rate_per_year"]).abs().max() <= CASE["rate_tolerance"] + TIES
    assert (found == cases["wear"] / (2022 - cases["commissioned"])).all()


def test_printed_probabilities_have_wear_in_place_of_time_and_ours_have_time(cases):
    found = listed(cases[["kind", "commissioned", "wear"]].assign(rate_model="paper"), horizon_years=0.5)
    rate, printed = found["failure_rate_per_year"], cases["printed_probability"]
    assert (1 - np.exp(-rate * cases["wear"]) - printed).abs().max() <= CASE["probability_tolerance"]
    np.testing.assert_allclose(found["failure_probability"], 1 - np.exp(-rate * 0.5), rtol=1e-12)
    assert ((found["failure_probability"] / printed - 1).abs() > 0.3).all()


def test_the_hazard_has_about_the_papers_mean(cases):
    found = listed(cases.drop(columns=["wear", "failure_rate_per_year", "printed_probability"]))
    for rows in (cases, *(own for _, own in cases.groupby("kind"))):
        ratio = found["failure_rate_per_year"][rows.index].mean() / rows["failure_rate_per_year"].mean()
        assert 0.75 <= ratio <= 1.33
