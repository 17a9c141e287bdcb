"""Every study, by both methods, with workers, with a time limit, and resumed, against one closed form."""

from functools import cache
from itertools import count

import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.simulation.engine import execution
from tests.support.studies import down, empty_net, fails, line

METHODS = ("sampling", "sequential")
EENS = "eens_mwh_per_year"
UNIT, LINE, NEW_LINE = down(12, 60), down(6, 40), down(1, 40)


def two_units_and_a_line():
    """Two units of 60 MW feed 100 MW over one line."""
    net = empty_net(2)
    pp.create_load(net, 1, 100)
    for unit in pp.create_gens(net, [0, 0], 0, max_p_mw=60, slack=True):
        fails(net, "gen", int(unit), 12, 60, switching_h=0)
    device = gr.Component(failure_rate_per_year=6, new_failure_rate_per_year=1, repair_h=40, switching_h=0)
    gr.attach(net, "line", line(net, 0, 1), device, id="L", cost=1)
    return net


def eens_mwh(line_down=LINE, second_down=UNIT):
    short_mw = 40 * (UNIT + second_down - 2 * UNIT * second_down) + 100 * UNIT * second_down
    return 8760 * (100 * line_down + (1 - line_down) * short_mw)


def cell(table, row, column, error=None):
    return table.loc[row, column], table.loc[row, error or f"{column}_std_error"]


# By study: how to run it, where its main figure and the error of that stand, and the right value.
STUDIES = {
    "run": (gr.assess, lambda found: cell(found.indices, EENS, "value", "std_error"), eens_mwh()),
    "compare": (
        lambda net, **more: gr.compare(net, replace="L", **more),
        lambda found: cell(found.table, EENS, "difference"),
        eens_mwh(NEW_LINE) - eens_mwh(),
    ),
    "plan": (
        lambda net, **more: gr.plan(net, 1, horizon_years=1, discount_percent_per_year=0, **more),
        lambda found: cell(
            found.curve[found.curve.resimulated].set_index("strategy").groupby(level=0).last(),
            "plan",
            "risk_removed",
        ),
        eens_mwh() - eens_mwh(NEW_LINE),
    ),
    "outlook": (
        lambda net, **more: gr.outlook(net, 1, **more),
        lambda found: cell(found.table, found.table.index[-1], EENS),
        eens_mwh(),
    ),
    "credit": (
        lambda net, **more: gr.capacity_credit(net, "gen:1", **more),
        lambda found: cell(found.table, "eens_with_mwh_per_year", "value", "std_error"),
        eens_mwh(),
    ),
    "windows": (
        lambda net, **more: gr.outage_windows(net, "gen:1", 24, **more),
        lambda found: cell(found.best, found.best.index[0], "added_eens_mwh"),
        (eens_mwh(second_down=1) - eens_mwh()) * 24 / 8760,
    ),
}


def figure(study, method, **more):
    run, read, _ = STUDIES[study]
    settings = {"method": method, "defaults": False, "as_of": "2026-01-01", "rel_error": 0.03}
    found = run(two_units_and_a_line(), **settings | more)
    return found, *read(found)


@cache
def by_one_job(study, method):
    return figure(study, method)[1:]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("study", STUDIES)
class TestEveryStudy:
    def test_it_is_right(self, study, method):
        (value, error), right = by_one_job(study, method), STUDIES[study][2]
        assert abs(value - right) <= 4 * error + 1e-6 * abs(right)
        assert error < 0.1 * abs(right)

    def test_workers_a_progress_bar_and_an_ample_limit_change_no_digit(self, study, method):
        told = []
        _, *found = figure(study, method, jobs=2, max_minutes=600, progress=lambda *each: told.append(each))
        assert tuple(found) == by_one_job(study, method)
        assert told

    @pytest.mark.parametrize("jobs", [1, 2])
    def test_with_no_time_it_says_so_and_its_error_holds(self, study, method, jobs):
        found, value, error = figure(study, method, jobs=jobs, max_minutes=1e-9, rel_error=1e-5)
        assert any("max_minutes" in text for text in found.warnings)
        assert abs(value - STUDIES[study][2]) <= 5 * error


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_its_limit_ended_resumes_to_the_same_digits(method, jobs, tmp_path):
    checkpoint = tmp_path / "checkpoint.npz"
    stopped, *_ = figure("run", method, max_minutes=1e-9, checkpoint=checkpoint)
    assert stopped.stop == "max_minutes"
    resumed, *_ = figure("run", method, jobs=jobs, checkpoint=checkpoint, resume=True)
    pd.testing.assert_frame_equal(resumed.indices, figure("run", method)[0].indices)


@pytest.mark.parametrize("study", [name for name in STUDIES if name != "run"])
def test_a_study_that_keeps_no_checkpoint_refuses_to_resume(study):
    with pytest.raises(gr.InputError, match="resume"):
        figure(study, "sampling", resume=True)


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_warns_of_the_unsolved_states_that_it_rests_on(study):
    """Without the line, the phase shifter drives more round the loop than a weak line can carry."""
    net = two_units_and_a_line()
    net.line["x_ohm_per_km"] = 0.1
    line(net, 0, 1, mw=20)
    pp.create_transformer_from_parameters(net, 0, 1, 500, 110, 110, 0, 40, 0, 0, shift_degree=10)
    found = STUDIES[study][0](net, defaults=False, samples=500)
    assert "states_unsolved" in [warning.code for warning in found.warnings]


@pytest.mark.parametrize("ticks", [4, 9, 14, 20])
def test_wherever_the_clock_ends_a_run_resuming_it_counts_nothing_twice(ticks, monkeypatch, tmp_path):
    """A clock that moves on by a minute whenever it is read ends each phase in turn."""
    settings = {"max_minutes": ticks, "checkpoint": tmp_path / "checkpoint.npz", "rel_error": 1e-7}
    with monkeypatch.context() as patch:
        patch.setattr(execution, "working_clock_s", count(step=60).__next__)
        stopped, *_ = figure("run", "sampling", max_samples=200_000, **settings)
    resumed, value, error = figure("run", "sampling", max_samples=200_000, resume=True, **settings)
    assert stopped.stop == "max_minutes" and resumed.samples > stopped.samples
    assert abs(value - eens_mwh()) <= 4 * error < 0.02 * eens_mwh()
