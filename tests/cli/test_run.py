import json
import subprocess
import sys

import pandas as pd
import pytest

import gridrisk as gr
from tests.support.cli import command_line


@pytest.fixture
def gridrisk(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    return command_line(monkeypatch, capsys)


def test_help_and_workers_do_not_import_pandapower():
    script = """
import sys
from gridrisk.cli import app
app(["--help"], standalone_mode=False)
assert not {"pandas", "numba"} & set(sys.modules)
import gridrisk.simulation.sampling.sampler, gridrisk.simulation.sequential.job, gridrisk.consequence.ac
assert "pandapower" not in sys.modules
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    assert "outage" in ran.stdout


def test_run_writes_the_contracts_result_folder(gridrisk, tmp_path):
    ran = gridrisk("run", "rbts", "--out", "out", "--samples", 5000, "--seed", 3, "--verbose")
    assert ran.status == 0
    assert "Ran the 5,000 samples" in ran.out
    assert "Protection is by element" in ran.err
    stored = json.loads((tmp_path / "out" / "result.json").read_text(encoding="utf-8"))
    assert (stored["format"], stored["samples"], stored["settings"]["simulation"]["seed"]) == (1, 5000, 3)
    assert {
        "lolp",
        "lole_h_per_year",
        "edns_mw",
        "eens_mwh_per_year",
        "lolf_per_year",
        "lold_h",
        "lole_daily_peak_days_per_year",
    } == set(stored["indices"])
    for name in ("loads", "assets"):
        total = pd.read_csv(tmp_path / "out" / f"{name}.csv").eens_mwh_per_year.sum()
        assert total == pytest.approx(stored["indices"]["eens_mwh_per_year"]["value"])
    assert (tmp_path / "out" / "report.html").stat().st_size > 0


def test_bad_input_lists_every_problem_and_leaves_earlier_results(gridrisk, tmp_path):
    assert gridrisk("run", "rbts", "--out", "out", "--samples", 100).status == 0
    earlier = {path: path.read_bytes() for path in (tmp_path / "out").iterdir() if path.is_file()}
    (tmp_path / "bad.csv").write_text(
        "id,kind,element,index,failure_rate_per_year,repair_h\n"
        "a,component,lien,1,1,5\nb,component,line,2,-1,5\nb,component,line,3,1,5\nc,component,line,4,1,\n"
    )
    for command in (("run", "--out", "out"), ("check",)):
        ran = gridrisk(command[0], "rbts", "--fleet", "bad.csv", *command[1:])
        assert (ran.status, ran.out) == (2, "")
        for place in (
            "row 2, column element",
            "row 3, column failure_rate",
            "row 4, column id",
            "row 5, column repair_h",
        ):
            assert f"bad.csv, {place}" in ran.err
    assert earlier == {path: path.read_bytes() for path in (tmp_path / "out").iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "rts97"),
        ("run", "rbts", "--jobs", 0),
        ("run", "rbts", "--rel-error", 2),
        ("outage", "rbts", "line:99"),
    ],
)
def test_bad_usage_ends_with_status_2(gridrisk, arguments):
    ran = gridrisk(*arguments)
    assert ran.status == 2
    assert ran.err.startswith("Error: ")


def test_an_example_can_be_edited_and_a_limit_gives_status_3(gridrisk, tmp_path):
    assert gridrisk("example", "rbts", "mine").status == 0
    with (tmp_path / "mine" / "study.toml").open("a", encoding="utf-8") as study:
        study.write("\n[limits]\neens_mwh_per_year = 50\n")
    assert "the study is valid" in gridrisk("check", "mine/study.toml").out
    assert gridrisk("run", "mine/study.toml", "--samples", 5000).status == 3


def test_outage_tells_each_stage(gridrisk):
    ran = gridrisk("outage", "rbts_bus2", "line:3")
    tripped, isolated = ran.out.split("From 1 h to 5 h")
    assert "Open: switch:0 CB S1\n" in tripped
    assert "Load curtailed: 3.645 MW" in tripped
    assert "Ties closed: switch:36 Tie 1-2" in isolated
    assert "Still waiting: load:4 LP4 (0.566 MW), load:3 LP3 (0.535 MW)" in isolated
    assert "Energy not served: 8.049 MWh" in isolated


def test_outage_of_several_elements_and_of_one_without_failure_data(gridrisk):
    assert "Load curtailed: 40 MW" in gridrisk("outage", "rbts", "line:5", "L8").out
    assert "20 MWh for each further hour" in gridrisk("outage", "rbts", "bus:6").out


def test_outage_with_a_stuck_breaker(gridrisk):
    ran = gridrisk("outage", "mixed_fleet", "line:6", "--stuck", "CB East South")
    assert "Losing supply: load:2 Port (140 MW)" in ran.out
    assert "switched remotely" in ran.out


def test_results_are_saved_although_nobody_reads_the_output(tmp_path):
    command = [sys.executable, "-m", "gridrisk", "run", "rbts", "--samples", "100", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as running:
        running.stdout.close()
    assert running.returncode == 0
    assert (tmp_path / "result.json").exists()


def test_the_answer_comes_first_and_notes_only_on_request(gridrisk, tmp_path):
    quiet, verbose = (
        gridrisk("run", "pandapower:case9", "--out", tmp_path, *flag) for flag in ((), ("--verbose",))
    )
    assert quiet.out.splitlines()[1].startswith("In an average year") and "Warning: All failure" in quiet.err
    assert "Note:" not in quiet.err
    assert verbose.err.count("Note:") == len(gr.load_result(tmp_path).assumptions) > 0
