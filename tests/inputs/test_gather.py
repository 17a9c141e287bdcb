import hashlib
import re
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from typer.testing import CliRunner

from gridrisk import HealthIndex
from gridrisk.cli import app
from gridrisk.core.shipped import scenario_names
from gridrisk.equipment.component import Component
from gridrisk.fleet.attach import attach
from gridrisk.fleet.columns import fleet_columns
from gridrisk.fleet.workbook import fleet_workbook
from gridrisk.inputs.gather import gather
from gridrisk.inputs.study_file import Study, load_study
from gridrisk.settings.validation import sections_of
from gridrisk.studies import starters
from tests.support.registers import component_row, message_of, problems_of, small_net, written


@pytest.fixture
def folder(tmp_path):
    pp.to_json(small_net(), tmp_path / "net.json")
    pd.DataFrame([component_row()]).to_csv(tmp_path / "fleet.csv", index=False)
    return tmp_path


def study_file(folder, text=""):
    return written(folder / "study.toml", f'network = "net.json"\nfleet = "fleet.csv"\n{text}', "utf-8-sig")


def rates(inputs):
    return {a.id: c.failure_rate_per_year for a, c in zip(inputs.assets, inputs.conditions, strict=True)}


def test_a_bare_net_takes_generic_rates_and_says_so():
    net = small_net()
    before = pp.to_json(net)
    inputs = gather(net)
    expected = {"line:0": 4 * 0.04, "line:1": 2 * 10 * 0.065, "line:7": 7 * 0.065, "trafo:0": 0.02}
    assert rates(inputs) == pytest.approx(expected)
    assert "generic" in inputs.warnings[0]
    assert (inputs.study.defaults, inputs.study.as_of, inputs.name) == (True, date.today(), "small")
    assert inputs.net is not net
    assert pp.to_json(net) == before


def test_a_net_without_lengths_takes_rates_per_circuit():
    inputs = gather("pandapower:case24_ieee_rts")
    lines = [rate for id, rate in rates(inputs).items() if id.startswith("line")]
    assert sum(lines) == pytest.approx(12.92, rel=0.05)  # the published rates of these 33 circuits
    assert "per circuit" in inputs.warnings[1]


def test_defaults_beside_a_fleet():
    net = small_net()
    attach(net, "line", 1, Component(failure_rate_per_year=1, repair_h=1))
    fleet = pd.DataFrame([component_row("line:0", kind="breaker", side="to")])
    assert list(rates(gather(net))) == ["line:1"]
    assert ["parallel" in text for text in gather(net).warnings] == [True, False]
    assert list(rates(gather(net, fleet=fleet, defaults=True))) == [
        "line:1", "line:0", "line:0 (default)", "line:7", "trafo:0",
    ]  # fmt: skip
    assert "nothing can fail" in message_of(gather, small_net(), defaults=False)


def test_study_file_and_overrides(folder):
    path = study_file(
        folder, "as_of = 2020-02-03\n[simulation]\nseed = 5\nsamples = 10\n[grid]\nswitching_h = 2"
    )
    inputs = gather(
        path, seed=None, rel_error=0.1, grid={"flow": "ac"}, voll_per_mwh=7, profile=np.ones(8736)
    )
    simulation, grid = inputs.study.simulation, inputs.study.grid
    assert (simulation.seed, simulation.samples, simulation.rel_error) == (5, None, 0.1)
    assert (grid.flow, inputs.study.cost.voll_per_mwh, inputs.profiles.hours) == ("ac", 7, 8736)
    assert (inputs.study.as_of, inputs.conditions[0].modes[0].stages[0].duration_h) == (date(2020, 2, 3), 2)
    assert inputs.hashes["fleet"] == hashlib.sha256((folder / "fleet.csv").read_bytes()).hexdigest()
    assert rates(gather(load_study(folder))) == {"L": 0.5}
    assert "'seed'" in message_of(gather, path, sede=None)


def test_a_study_file_as_windows_saves_it(folder):
    text = 'network =\xa0".\\\\net.json"\r\nname = "Süd"\r\n[grid]\r\nflow = "AC"\r\n'
    inputs = gather(written(folder / "s.toml", text, "cp1252"))
    assert (inputs.name, inputs.study.grid.flow) == ("Süd", "ac")
    assert any("UTF-8" in warning for warning in inputs.warnings)


def test_a_passed_fleet_replaces_a_missing_one(folder):
    path = study_file(folder)
    (folder / "fleet.csv").unlink()
    assert "does not exist" in message_of(load_study, path)
    assert rates(gather(path, fleet=pd.DataFrame([component_row("other")]))) == {"other": 0.5}


def test_problems_of_study_fleet_and_profile_come_together(folder):
    pd.DataFrame([component_row(repair_h=-1)]).to_csv(folder / "fleet.csv", index=False)
    written(folder / "load.csv", "factor\n1\n")
    text = (
        'seed = 1\n[load]\nprofile = "load.csv"\n[grid]\nflwo = 1\nratings = "no"\n[weather]\nduration_h = 0'
    )
    problems = problems_of(gather, study_file(folder, text))
    assert len(problems) == 8
    for part in (
        "under [simulation]",
        "'flow'",
        "'relax'",
        "rate_factor is missing",
        "column repair_h",
        "8760",
    ):
        assert any(part in str(problem) for problem in problems), part


@pytest.mark.parametrize(
    ("text", "cause"),
    [('network = "C:\\data"', "paths with /"), ("a = " + "[" * 5000, "nested"), ("", "network is missing"),
     ("#" * 2**21, "limit"), ('network = "x.json"', "does not exist"), ("grid = 1", "is a section")],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_broken_study_files(tmp_path, text, cause):
    assert cause in message_of(gather, written(tmp_path / "s.toml", text))


def test_hashes_follow_content():
    def hashes(net, repair_h=10, factor=1.0):
        return gather(
            net, fleet=pd.DataFrame([component_row(repair_h=repair_h)]), profile=[factor] * 8760
        ).hashes

    net, solved, changed = small_net(), small_net(), small_net()
    pp.rundcpp(solved)
    changed.load.p_mw *= 1 + 1e-12
    assert hashes(net) == hashes(solved)
    assert not set(hashes(net).values()) & set(hashes(changed, 11, 0.9).values())


def test_init_offers_no_row_for_an_element_that_has_its_rate(tmp_path):
    net = small_net()
    attach(net, "trafo", 0, HealthIndex(commissioned=1990))
    (path := tmp_path / "fleet.xlsx").write_bytes(fleet_workbook(net))
    offered = set(pd.read_excel(path)["id"])
    assert "line:0" in offered and "trafo:0" not in offered


def test_init_gives_a_study_that_runs_blank_and_filled_in(folder):
    result = CliRunner().invoke(app, ["init", str(folder / "net.json"), "--out", str(folder / "new")])
    assert result.exit_code == 0
    assert rates(gather(folder / "new")) == rates(gather(small_net()))
    book = openpyxl.load_workbook(folder / "new" / "fleet.xlsx")
    header = [cell.value for cell in book["Fleet"][1]]
    for name, value in (("failure_rate_per_year", 3), ("repair_h", 8)):
        book["Fleet"].cell(3, header.index(name) + 1, value)
    book.save(folder / "new" / "fleet.xlsx")
    inputs = gather(folder / "new")
    assert rates(inputs)["line:1"] == 2 * 3
    assert len(inputs.warnings) == 2  # of generic rates, and of blank rows; none of the workbook's columns
    assert "not overwritten" in message_of(starters.start_study, "pandapower:case9", folder / "new")


def test_the_manual_has_every_key_and_common_column():
    docs = Path(__file__).parents[2] / "docs"
    keys = [key for _, section in sections_of(Study) for key in section.model_fields]
    keys += Study.model_fields.keys() - dict(sections_of(Study)).keys()
    columns = [column.name for column in fleet_columns([Component])]
    for page, names in (("study-file.md", keys), ("fleet-table.md", columns)):
        text = (docs / page).read_text(encoding="utf-8")
        assert [name for name in names if f"`{name}`" not in text] == []


def test_the_commented_keys_of_init_are_valid():
    text = re.sub(r"(?m)^# (?=\[|\w+ = (?!\.\.\.))", "", starters.study_text("net.json"))
    assert Study.model_validate(tomllib.loads(text)).weather.rate_factor == 50


@pytest.mark.parametrize("name", scenario_names()[:2])
def test_a_copied_scenario_is_the_same_study(tmp_path, name):
    assert CliRunner().invoke(app, ["example", name, str(tmp_path)]).exit_code == 0
    copied = gather(tmp_path)
    assert rates(copied) == rates(gather(name))
    assert copied.study.network.startswith(str(tmp_path))
    assert "not overwritten" in message_of(starters.copy_scenario, name, tmp_path)
    assert name in CliRunner().invoke(app, ["example"]).output
