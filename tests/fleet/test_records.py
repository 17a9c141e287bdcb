from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import gamma, nbinom

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.lifetime.updating import pooled_rates
from tests.support.logs import SHAPE, START, YEARS, star
from tests.support.registers import message_of
from tests.support.studies import assert_near, down


def settings(folder, rows, count, rate=0.1, **records):
    """`rows` are text, or (asset, days after the start, hours)."""
    lines = [
        row
        if isinstance(row, str)
        else f"L{row[0]},{START + timedelta(row[1])},{START + timedelta(row[1], hours=row[2])},"
        for row in rows
    ]
    (log := Path(folder, "log.csv")).write_text("\n".join(["Asset,Start,End,Cause", *lines]))
    fleet = pd.DataFrame({"id": [f"L{n}" for n in range(count)], "index": range(count)}).assign(
        kind="component", element="line", failure_rate_per_year=rate, repair_h=10.0, rate_group="cables"
    )
    return {
        "fleet": fleet,
        "as_of": "2026-01-01",
        "records": {"outage_log": log, "observed_from": "2016-01-01"} | records,
    }


def test_full_pooling_is_the_conjugate_update(tmp_path):
    rows = [(0, 100, 30), (0, 900, 50), (1, 500, 4), (2, 700, 16), (2, 2000, 20), (2, 3000, 60)]
    result = gr.assess(star(4), **settings(tmp_path, rows, 4, within_type_factor=1))
    rate = 0.1 * (SHAPE[3] + 6) / (SHAPE[3] + 0.1 * (4 * YEARS - 180 / 8760))
    repair_h = (10 * (SHAPE[2] + 1) + 180) / (SHAPE[2] + 1 + 6)
    updates = result.tables["rate_updates"]
    assert updates["failures"].tolist() == [2, 1, 3, 0]
    assert updates["rate_after_per_year"].tolist() == pytest.approx([rate] * 4, rel=1e-4)
    assert updates["repair_after_h"].tolist() == pytest.approx([repair_h] * 4)
    assert_near(result, "eens_mwh_per_year", 4 * 8760 * down(rate, repair_h), rel=1e-4)


def test_partial_pooling_equals_direct_integration():
    failures, expected, own = np.array([0, 1, 7.0]), np.array([1, 0.5, 2.0]), SHAPE[2]

    def moment(function):
        def density(factor):
            chance = nbinom.pmf(failures, own, own / (own + factor * expected)).prod()
            return function(factor) * chance * gamma.pdf(factor, SHAPE[3], scale=1 / SHAPE[3])

        return quad(density, 0, 60)[0]

    means = [moment(lambda f, n=n: f * (own + failures[n]) / (own + f * expected[n])) for n in range(3)]
    assert pooled_rates(failures, expected, (SHAPE[3], SHAPE[3]), 2).own_mean == pytest.approx(
        np.array(means) / moment(lambda f: 1)
    )


def drawn_rows(rng, rates):
    counts = rng.poisson(rates * YEARS)
    return [
        (n, int(day), 1) for n, count in enumerate(counts) for day in rng.choice(3650, count, replace=False)
    ]


@pytest.mark.sweep
def test_ranges_cover_true_rates_nine_times_in_ten(tmp_path):
    """The truth is lognormal, as the fleet's columns say, and not the gamma law that stands in for it."""
    rng, net, covered = np.random.default_rng(1), star(30), []
    sigma = np.log([[3], [2]]) / 1.6448536
    for _ in range(60):
        logs = sigma * np.stack([np.full(30, rng.normal()), rng.normal(size=30)]) - sigma**2 / 2
        rates = 0.1 * np.exp(logs.sum(axis=0))
        table = dict(gather(net, **settings(tmp_path, drawn_rows(rng, rates), 30)).tables)["rate_updates"]
        covered.append(np.mean((table["rate_p05_per_year"] < rates) & (rates < table["rate_p95_per_year"])))
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * np.std(covered) / np.sqrt(60))


@pytest.mark.parametrize(("factor", "flagged"), [(1, range(3)), (3, [20]), (1 / 3, range(18, 21))])
def test_a_model_wrong_by_three_is_flagged(tmp_path, factor, flagged):
    rng, net = np.random.default_rng(2), star(50)
    runs = (
        gather(net, **settings(tmp_path, drawn_rows(rng, np.full(50, 0.1 * factor)), 50)) for _ in range(20)
    )
    assert sum("model_rejected" in [warning.code for warning in run.warnings] for run in runs) in flagged


def test_a_log_as_it_is_kept(tmp_path):
    rows = [
        "L0,2020-03-01 10:00,2020-03-01 20:00,Joint",
        "L0,2020-03-01 15:00,2020-03-02 06:00,Joint",
        "L0,2021-05-01 08:00,2021-05-09 08:00,Planned maintenance",
        "l1\xa0,2021-06-01 08:00,2021-06-01 18:00,Unplanned",
        "L1,2022-06-01 08:00,2022-06-03 08:00,Tree cutting",
        "L1,2023-06-01 08:00,,Joint",
        "L1,2010-06-01 08:00,2010-06-02 08:00,Joint",
        "X9,2023-06-01 08:00,2023-06-01 09:00,Joint",
    ]
    inputs = gather(star(2), **settings(tmp_path, rows, 2, planned_causes=["tree cutting"]))
    updates = dict(inputs.tables)["rate_updates"]
    assert updates["failures"].tolist() == [1, 2]
    assert updates["repair_after_h"][0] == pytest.approx((10 * (SHAPE[2] + 1) + 20 + 10) / (SHAPE[2] + 3))
    said = " ".join([*inputs.warnings, *inputs.assumptions])
    for words in (
        "overlap count as one (L0)",
        "no end",
        "X9",
        "outside the period",
        "2 are left out as planned",
    ):
        assert words in said
    assert "no row counts" in gather(star(2), **settings(tmp_path, rows[-1:], 2)).warnings[-1]
    backwards = settings(tmp_path, ["L0,2020-03-02 10:00,2020-03-01 20:00,"], 2)
    assert "ends before it starts" in message_of(gather, star(2), **backwards)


def test_breakers_are_checked_by_band_of_wear(tmp_path):
    found = settings(tmp_path, [(0, 100 * n, 5) for n in range(1, 9)], 4)
    found["fleet"] = found["fleet"][["id", "element", "index"]].assign(
        kind="sf6_breaker", side="from", commissioned=1995, wear=[0.1, 0.2, 0.8, 0.9]
    )
    check = dict(gather(star(4), **found).tables)["model_check"].set_index("wear")
    assert check["failures"].to_dict() == {"0 to 0.25": 8, "0.75 to 1": 0, "all": 8}
    assert check["plausible"].to_dict() == {"0 to 0.25": False, "0.75 to 1": True, "all": False}
