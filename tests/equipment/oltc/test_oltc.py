import math
from datetime import date

import numpy as np
import pytest
from scipy import integrate, stats

from gridrisk.core.errors import InputError
from gridrisk.equipment.base import Service
from gridrisk.equipment.modes import Effect, Stage
from gridrisk.equipment.oltc import ThyristorOLTC, compare_tap_changers

TODAY = date(2026, 1, 1)
ONE_THYRISTOR = {
    "modules": 1,
    "branches": 1,
    "spare_branches": 0,
    "series": 1,
    "spare_series": 0,
    "k_open": 0,
}


def condition(row, **service):
    return ThyristorOLTC(**row).condition(Service(as_of=TODAY, **service))


def simulated_exposures(shape, spare_branches, spare_series, runs, rng):
    """Each thyristor has its own strength against shorts and opens, and spends it at its own load.
    `shape` is (branches, series, directions). Gives the nominal cumulative hazard at which each module fails."""
    strength = rng.exponential(size=(runs, 2, *shape))
    hit = np.zeros(strength.shape, bool)
    exposure, working = np.zeros(runs), np.ones(runs, bool)
    while working.any():
        shorted = hit[:, 0].any(axis=3, keepdims=True)
        opened = hit[:, 1].any(axis=2, keepdims=True)
        shorts, opens = shorted.sum(axis=2, keepdims=True), opened.sum(axis=1, keepdims=True)
        working &= (shorts <= spare_series).all(axis=(1, 2, 3)) & (opens <= spare_branches).all(
            axis=(1, 2, 3)
        )
        load = (~shorted & ~opened) * 1.44**shorts * 1.26**opens
        load = np.stack([load, 0.25 * load], axis=1)[working]
        wait = np.divide(strength[working], load, out=np.full(load.shape, np.inf), where=load > 0)
        step = wait.min(axis=(1, 2, 3, 4), keepdims=True)
        strength[working] -= step * load
        hit[working] |= wait == step
        exposure[working] += step.ravel()
    return exposure


@pytest.mark.parametrize("antiparallel", [False, True])
@pytest.mark.parametrize(("g", "h", "q", "r"), [(2, 1, 2, 1), (3, 1, 4, 2), (4, 2, 3, 0)])
def test_the_chain_against_a_simulation_of_each_thyristor(g, h, q, r, antiparallel):
    runs = 20_000
    design = {
        "branches": g,
        "spare_branches": h,
        "series": q,
        "spare_series": r,
        "antiparallel": antiparallel,
    }
    module = ThyristorOLTC(modules=1, **design)
    lives = 2e6 * np.sqrt(simulated_exposures((g, q, 1 + antiparallel), h, r, runs, np.random.default_rng(1)))
    assert module.mean_life_cycles() == pytest.approx(lives.mean(), abs=3.5 * stats.sem(lives))
    assert stats.kstest(lives[:3000], np.vectorize(lambda n: 1 - module.survival(n))).pvalue > 0.001


def test_without_load_sharing_a_branch_is_binomial():
    row = ONE_THYRISTOR | {"series": 8, "spare_series": 3, "k_voltage": 1}
    states = ThyristorOLTC(**row, lognormal_sigma=0.7, lognormal_median_cycles=1e6).state_probabilities([6e5])
    shorts = stats.binom(8, stats.lognorm(0.7, scale=1e6).cdf(6e5))
    assert list(states) == ["intact", "1 with 1 shorted", "1 with 2 shorted", "1 with 3 shorted", "failed"]
    assert states.loc[6e5].to_numpy() == pytest.approx([*shorts.pmf(range(4)), shorts.sf(3)])


def test_modules_are_in_series():
    one, six = ThyristorOLTC(modules=1), ThyristorOLTC()
    assert six.survival(1e6) == pytest.approx(0.859354**6, rel=1e-5)
    assert six.mean_life_cycles() == pytest.approx(integrate.quad(lambda n: one.survival(n) ** 6, 0, 5e6)[0])


def test_todays_rate_is_the_slope_of_log_survival():
    device = ThyristorOLTC()
    slope = math.log(device.survival(8e5 - 50) / device.survival(8e5 + 50)) / 100
    today = condition({"cycles": 8e5, "cycles_per_year": 5e4, "trip_share": 0.1, "switching_h": 2})
    locked, trip = today.modes
    assert (locked.name, locked.stages) == ("tap_locked", (Stage(72, Effect.TAP_LOCKED),))
    assert (trip.name, trip.stages) == ("transformer_trip", (Stage(2, Effect.TRIP), Stage(166, Effect.OUT)))
    assert (locked.rate_per_year, trip.rate_per_year) == pytest.approx((0.9 * slope * 5e4, 0.1 * slope * 5e4))
    assert today.wear == pytest.approx(8e5 / device.mean_life_cycles())


@pytest.mark.parametrize(
    ("row", "service", "cycles"),
    [
        ({"cycles": 5e5}, {"years_ahead": 4}, 7e5),
        ({"cycles": 5e5}, {"years_ahead": 4, "restored": 1, "restored_after_years": 1}, 1.5e5),
        ({"cycles": 5e5}, {"years_ahead": 4, "restored": 0.4, "restored_after_years": 1}, 4.8e5),
        ({"cycles": 5e5}, {"restored": 1, "restored_after_years": 1}, 5e5),
        ({"commissioned": 2016}, {}, 5e5),
        ({"commissioned": 2016, "cycles": 5e5, "cycles_per_year": None}, {"years_ahead": 2}, 6e5),
        ({"cycles": 5e5, "burn_in_cycles": 1e5}, {}, 6e5),
    ],
)
def test_ageing_and_work(row, service, cycles):
    found = condition(ONE_THYRISTOR | {"cycles_per_year": 5e4} | row, **service)
    assert found.failure_rate_per_year == pytest.approx(2 * cycles / 2e6**2 * 5e4)


def test_a_falling_hazard_is_finite_when_new_and_work_never_raises_it():
    row = ONE_THYRISTOR | {"weibull_shape": 0.5, "weibull_scale_cycles": 1e6, "cycles_per_year": 1e4}
    assert condition(row | {"cycles": 0}).failure_rate_per_year == pytest.approx(0.1)
    assert condition(row | {"cycles": 1e6}, restored=1).failure_rate_per_year == pytest.approx(0.005)


def test_an_unknown_age_gives_the_long_run_rate_and_a_warning():
    found = condition({"modules": 1, "cycles_per_year": 5e4})
    assert found.failure_rate_per_year == pytest.approx(5e4 / 1_621_749)
    assert "cycles" in found.assumed
    assert "neither cycles nor commissioned" in found.warnings[0]


def test_a_count_far_beyond_the_life_is_flagged():
    found = condition({"cycles": 1e8})
    assert (found.wear, found.details["survival"]) == (1, 0)
    assert "last renewal" in found.warnings[0]


def test_only_figures_that_nobody_gave_are_assumed():
    row = {
        "cycles": 1,
        "cycles_per_year": 1,
        "lognormal_sigma": 1,
        "lognormal_median_cycles": 1e6,
        "repair_h": 72,
    }
    assert condition(row | {"type": "zhorniak_2024"}).assumed == ("series", "trip_share", "trip_repair_h")


def test_a_hand_written_table_equals_the_generated_chain(tmp_path):
    path = tmp_path / "chain.csv"
    path.write_text("from,to,rate\nnew,one short,2\nnew,dead,0.5\none short,dead,1.8\n", encoding="utf-8")
    drawn = ThyristorOLTC(transitions_file=path)
    path.unlink()
    assert drawn.survival(1e6) == pytest.approx(ThyristorOLTC(branches=1, spare_branches=0).survival(1e6))
    assert ThyristorOLTC(**drawn.model_dump()) == drawn


def test_a_faulty_table_is_refused_with_its_row(tmp_path):
    path = tmp_path / "chain.csv"
    path.write_text("from,to,rate\n1,2,4\n2,3,-1\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"transitions_file.*chain\.csv, row 3, column rate"):
        ThyristorOLTC(transitions_file=path)


def test_designs_by_reliability_and_cost():
    designs = {
        "large": ThyristorOLTC(modules=1, branches=3, series=4, spare_series=2),
        "small": ThyristorOLTC(modules=1),
        "bare": ThyristorOLTC(**ONE_THYRISTOR),
    }
    table = compare_tap_changers(designs, 1e6)
    assert table["efficient"].to_dict() == {"bare": True, "small": True, "large": False}
    assert list(table["cost"]) == [40_500, 42_000, 46_000]
    assert list(table["survival"]) == pytest.approx([math.exp(-0.25), 0.859354, 0.641806], abs=1e-6)


@pytest.mark.parametrize(
    ("row", "columns", "words"),
    [
        ({"spare_branches": 2, "spare_series": 5}, ["spare_branches", "spare_series"], "none to work"),
        ({"branches": 900, "series": 900, "spare_series": 20}, ["spare_series"], "10,000 states"),
        (
            {"branches": 1, "spare_branches": 0, "series": 99, "spare_series": 60},
            ["spare_series"],
            "too large",
        ),
        ({"type": "genric"}, ["type"], "'generic'"),
        ({"lognormal_sigma": 1}, ["lognormal_median_cycles"], "missing"),
        ({"transitions": "a-b 4"}, ["transitions"], "from>to:rate"),
        ({"cycles": -1}, ["cycles"], "not allowed"),
    ],
)
def test_impossible_rows_are_refused(row, columns, words):
    with pytest.raises(InputError, match=words) as caught:
        ThyristorOLTC(**row)
    assert [problem.column for problem in caught.value.problems] == columns
