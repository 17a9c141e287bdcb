"""A history holds all that its reports need, and a report that fails loses nothing."""

import logging
import os
import shutil
import signal
import sqlite3
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.files import history
from gridrisk.files.folder_swap import FolderSwap, together_with
from gridrisk.files.hashes import hash_net, hash_profiles
from gridrisk.inputs.gather import gather
from gridrisk.inputs.stored_inputs import restored_inputs, stored_parts
from tests.support.studies import down, empty_net, fails, line

HISTORY = Path("history.db")


@pytest.fixture(autouse=True)
def plain_folder(tmp_path, monkeypatch):
    """Work in an empty folder, and spare each report its page and workbook."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gridrisk.results.storage.build_sections", lambda _: {})
    monkeypatch.setattr("gridrisk.results.storage.report_page", lambda result, _: result.settings["as_of"])
    monkeypatch.setattr("gridrisk.results.storage.result_workbook", lambda *_: b"")
    monkeypatch.setattr(logging.getLogger("gridrisk"), "propagate", True)


def twins(mw=1.0):
    net = empty_net(2)
    pp.create_ext_grid(net, 0), pp.create_load(net, 1, mw)
    for name in "ab":
        fails(net, "line", line(net, 0, 1), 10 / 3, 100, id=name)
    return net


def report(as_of, mw=1.0, **settings):
    return gr.periodic_report(twins(mw), HISTORY, "out", as_of=as_of, **{"samples": 500} | settings)


@cache
def _first_report():
    report("2026-01-01")
    return HISTORY.read_bytes(), files_of("out")


def begin():
    """Put a first report and its history in place, and return their contents."""
    stored, files = _first_report()
    HISTORY.write_bytes(stored)
    Path("out").mkdir(exist_ok=True)
    for name, content in files.items():
        Path("out", name).write_bytes(content)
    return stored, files


def query(sql):
    with closing(sqlite3.connect(HISTORY, isolation_level=None)) as database:
        return database.execute(sql).fetchall()


def files_of(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.is_file()}


def forbid_simulation(patch):
    patch.setattr("gridrisk.studies.assessment.assess_prepared", None)
    patch.setattr("gridrisk.studies.risk_change.side_by_side", None)


def full_disk(*_):
    error = sqlite3.OperationalError("database or disk is full")
    error.sqlite_errorcode = sqlite3.SQLITE_FULL
    raise error


@pytest.mark.parametrize(
    "study", ["mixed_fleet", "industrial", "hvdc_link", Path(__file__).parents[1] / "contract" / "history_2"]
)
def test_stored_inputs_come_back_as_they_were(study, tmp_path):
    inputs = gather(study)
    again = restored_inputs(stored_parts(inputs)[0], tmp_path)
    assert hash_net(again.net) == hash_net(inputs.net) and again.conditions == inputs.conditions
    assert [(a.equipment, a.update) for a in again.assets] == [(a.equipment, a.update) for a in inputs.assets]
    assert inputs.profiles is None or hash_profiles(again.profiles) == hash_profiles(inputs.profiles)


def test_any_report_runs_again_from_the_history_alone():
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"factor": [1, 0.3] * 4380}).to_csv(profile := Path(folder, "load.csv"), index=False)
        made = [report(f"2026-0{n}-01", n, profile=profile, variance_reduction="none") for n in (1, 2)]
    shutil.rmtree("out")
    before = HISTORY.read_bytes()
    again = gr.rerun(HISTORY, "2026-02-01")
    assert again.indices.equals(made[1].indices) and again.indices.std_error.max() > 0
    for name in ("risk_change", "history", "changes"):
        assert again.tables[name].equals(made[1].tables[name])
    assert "gives the indices that the history holds" in again.diagnostics["rerun"]
    assert HISTORY.read_bytes() == before
    assert query("SELECT count(*), count(DISTINCT sha256) FROM inputs WHERE part LIKE 'series/%'") == [(2, 1)]
    with pytest.raises(gr.InputError, match="Use one of 2026-02-01, 2026-01-01"):
        gr.rerun(HISTORY, "2025-01-01")
    query("UPDATE indices SET value = value + 1000 WHERE name = 'eens_mwh_per_year'")
    assert gr.rerun(HISTORY, "2026-01-01").warnings[-1].code == "rerun_differs"


@pytest.mark.parametrize(
    "damage",
    [
        "DROP TABLE areas",
        "UPDATE contents SET zlib = x'00'",
        "UPDATE runs SET settings = '{'",
        "DELETE FROM indices",
        "CREATE TRIGGER frozen BEFORE INSERT ON runs BEGIN SELECT RAISE(ABORT, 'frozen'); END",
    ],
)
def test_an_unusable_history_is_found_before_the_simulation(monkeypatch, damage):
    begin()
    query(damage)
    forbid_simulation(monkeypatch)
    with pytest.raises((gr.InputError, OSError), match=r"history\.db"):
        report("2026-02-01", 2)


def test_a_locked_history_gets_a_message_and_ctrl_c_ends_the_wait(monkeypatch, caplog):
    begin()
    forbid_simulation(monkeypatch)
    monkeypatch.setattr(history, "_WAIT_S", 30)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)

    class PressSoon(logging.Handler):
        def emit(self, _):
            signal.setitimer(signal.ITIMER_REAL, 0.15)

    monkeypatch.setattr(logging.getLogger("gridrisk"), "handlers", [PressSoon()])
    with closing(sqlite3.connect(HISTORY, isolation_level=None)) as other, pytest.raises(KeyboardInterrupt):
        other.execute("BEGIN EXCLUSIVE")
        report("2026-02-01")
    signal.signal(signal.SIGALRM, before)
    assert "locked by another program" in caplog.text


@pytest.mark.parametrize("fault", ["history", "folder", "history's disk"])
def test_a_failed_write_changes_nothing_and_the_retry_simulates_nothing(monkeypatch, caplog, fault):
    before, save = begin(), gr.Result.save

    def save_elsewhere(result, folder):
        if Path(folder) == Path("out") if fault == "folder" else Path(folder).parts[0] != "out":
            raise OSError("No space left on device")
        save(result, folder)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"full|No space"):
        if fault != "folder":
            patch.setattr(history.History, "commit", full_disk)
        if fault != "history":
            patch.setattr(gr.Result, "save", save_elsewhere)
        report("2026-02-01", 2)
    assert (HISTORY.read_bytes(), files_of("out")) == before
    assert "The finished simulation is kept in" in caplog.text
    with monkeypatch.context() as patch:
        forbid_simulation(patch)
        retried = report("2026-02-01", 2)
    assert not list(Path().rglob("*unsaved*"))
    lost = 8760 * down(10 / 3, 100) ** 2
    value, error = retried.indices.loc["eens_mwh_per_year", ["value", "std_error"]]
    assert abs(value - 2 * lost) < 4 * error < 0.1 * value
    # Both runs draw the same states, so the second has twice the first's figure.
    assert retried.tables["history"]["eens_mwh_per_year"].tolist() == pytest.approx([value / 2, value])
    by_cause = retried.tables["risk_change"].set_index("cause").eens_mwh_per_year
    assert by_cause["load"] == pytest.approx(lost, abs=2 * error)  # four errors of a figure half as large
    assert "aged_assets" not in retried.tables and gr.load_result("out").settings["as_of"] == "2026-02-01"


def test_an_interrupted_report_goes_on_from_its_checkpoint():
    seen = []

    def press(samples, *_):
        seen.extend([samples] * bool(samples))
        if samples and len(seen) == 2:
            raise KeyboardInterrupt

    settings = {"samples": 40_000, "variance_reduction": "none"}
    with pytest.raises(gr.Interrupted):
        report("2026-01-01", progress=press, **settings)
    assert not Path("out").exists()
    resumed = report("2026-01-01", progress=press, **settings)
    assert seen[2] > seen[1] > seen[0]
    assert resumed.indices.equals(gr.assess(twins(), **settings).indices)


def test_a_run_that_comes_in_meanwhile_is_the_one_compared_with():
    begin()
    others = [lambda: report("2026-02-01", 3)]
    result = report("2026-03-01", 2, progress=lambda *_: others and others.pop()())
    assert result.tables["risk_change"].set_index("cause").detail["load"] == "peak 3 to 2 MW"


@pytest.mark.parametrize(
    "old", [{}, {"page": b"old", "seal": b"old", "gone": b"old"}], ids=["first", "later"]
)
def test_a_swap_that_dies_at_any_rename_ends_on_the_side_of_its_partner(monkeypatch, old):
    new, rename = {"page": b"new", "seal": b"new", "added": b"new"}, os.replace
    outcomes = set()
    for fatal in range(8):
        (folder := Path(str(fatal))).mkdir()
        for name, content in old.items():
            (folder / name).write_bytes(content)
        swap, renames, committed = FolderSwap(folder, "page", "seal"), iter(range(fatal)), []

        def dying(*paths, renames=renames):
            if next(renames, None) is None:
                raise SystemExit
            rename(*paths)

        with monkeypatch.context() as patch, together_with(lambda done=committed: done.append(True)):
            patch.setattr(os, "replace", dying)
            try:
                swap.replace(new, old)
            except SystemExit:
                outcomes.add(bool(committed))
        with swap.held():
            found = {name: content for name, content in files_of(folder).items() if name[0] != "."}
        assert found == (new if committed else old)
    assert outcomes == {not old, True}
