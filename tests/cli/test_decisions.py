import pandapower as pp
import pytest
from typer.testing import CliRunner

import gridrisk as gr
from gridrisk.cli import app
from tests.support.decisions import busbar, busbar_eens, feeders

AWKWARD = "=1+1 <script>alert(1)</script> [red]"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def study(tmp_path):
    case = feeders(1, (2, 2))
    pp.to_json(case.net(), tmp_path / "net.json")
    case.fleet(id=[AWKWARD, "L1", "L2", "L3"], cost=[10, 50, 50, 50]).to_csv(
        tmp_path / "fleet.csv", index=False
    )
    text = 'network = "net.json"\nfleet = "fleet.csv"\nas_of = 2026-01-01\n[simulation]\nsamples = 1000\n'
    (tmp_path / "study.toml").write_text(
        text + "[plan]\nbudget = [60, 50]\nhorizon_years = 3\n", encoding="utf-8"
    )
    return tmp_path / "study.toml"


def saved(folder, title):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f">{title}</h2>" in page and "<script>alert" not in page
    return gr.load_result(folder)


def test_plan_prints_its_terms_and_saves_its_tables(study, tmp_path):
    done = command("plan", study, "--out", tmp_path / "out", "--verbose")
    assert AWKWARD in done.stdout and "of a budget of 110" in done.stdout and "oldest first" in done.stdout
    assert "each of 2 years" in done.stderr and "over 3 years" in done.stderr and "5 % a year" in done.stderr
    tables = saved(tmp_path / "out", "Replacement plan").tables
    assert AWKWARD in tables["plan"]["id"].tolist()
    assert tables["plan_years"]["spent"].tolist() == [60, 50, 0]


def test_a_budget_on_the_command_line_replaces_the_study_s(study):
    assert "of a budget of 30." in command("plan", study, "--budget", 10, "--years", 3).stdout


def test_outlook(study, tmp_path):
    assert (
        "2028-01-01"
        in command("outlook", study, "--years", 2, "--growth", 50, "--out", tmp_path / "out").stdout
    )
    peak_mw = saved(tmp_path / "out", "Outlook").tables["outlook"]["peak_demand_mw"]
    assert (peak_mw / peak_mw[0]).tolist() == pytest.approx([1, 1.5, 2.25])


def test_compare_with_another_fleet(study, tmp_path):
    feeders(1, (2, 2)).fleet(repair_h=1).to_csv(tmp_path / "quick.csv", index=False)
    printed = command(
        "compare", study, "--change", f"fleet={tmp_path / 'quick.csv'}", "--never-fail", "L1"
    ).stdout
    assert "In B (L1 never failing; another fleet), EENS is lower" in printed


def test_compare_with_a_changed_setting(tmp_path):
    pp.to_json(busbar(), tmp_path / "net.json")
    command(
        "compare", tmp_path / "net.json", "--change", "grid.protection=element", "--out", tmp_path / "out"
    )
    row = saved(tmp_path / "out", "Comparison").tables["comparison"].iloc[0]
    assert row["difference"] == pytest.approx(busbar_eens((0, 0)) - busbar_eens(), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"), [(("--change", "flow"), "KEY=VALUE"), (("--out", __file__), "not a folder")]
)
def test_bad_options_are_refused_before_any_work(study, arguments, message):
    with pytest.raises(gr.InputError, match=message):
        command("compare", study, *arguments)
