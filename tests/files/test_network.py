import json
import sqlite3
import sys
from contextlib import closing

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from gridrisk.files.formats import read_net
from gridrisk.files.network import load_network
from gridrisk.fleet.attach import attach_fleet
from gridrisk.grid.compile import compile_grid
from gridrisk.inputs.gather import gather
from tests.support.registers import assets_on, component_row, message_of, small_net, written

FOREIGN = {"_module": "module_of_the_file", "_class": "Thing", "_object": "{}"}
SAVERS = {"json": pp.to_json, "xlsx": pp.to_excel, "db": pp.to_sqlite}


@pytest.fixture
def importable(tmp_path, monkeypatch):
    written(tmp_path / "module_of_the_file.py", "")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert "module_of_the_file" not in sys.modules


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    net, folder = small_net(), tmp_path_factory.mktemp("nets")
    DiscreteTapControl(net, 0, 0.98, 1.02)
    attach_fleet(net, pd.DataFrame([component_row("007"), component_row("12", index=7, commissioned=1990)]))
    for ending, save in SAVERS.items():
        save(net, str(folder / f"net.{ending}"))
    return folder


@pytest.mark.parametrize("ending", SAVERS)
def test_saved_nets_load_with_controllers_and_assets(saved, ending):
    net = load_network(saved / f"net.{ending}")
    assert isinstance(net.controller.object[0], DiscreteTapControl)
    assert [(asset.id, asset.index) for asset in assets_on(net)] == [("007", 0), ("12", 7)]


def test_json_of_the_old_layout(tmp_path):
    net = small_net()
    old = {name: json.loads(net[name].to_json()) for name in ("bus", "line", "load", "ext_grid")}
    loaded = load_network(written(tmp_path / "old.json", json.dumps(old | {"version": "2.0.0"})))
    assert loaded.line.length_km.to_dict() == {0: 4, 1: 10, 7: 7}


@pytest.mark.parametrize(
    "content",
    [FOREIGN,
     {"_module": "numpy", "_class": "function", "_object": "load"},
     {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps({"a": {"0": FOREIGN}})},
     {"_module": "pandas", "_class": "DataFrame", "_object": "{}", "engine": "pyarrow"}],
)  # fmt: skip
def test_json_cannot_import(saved, tmp_path, importable, content):
    data = json.loads((saved / "net.json").read_text())
    data["_object"]["more"] = content
    assert "not opened" in message_of(load_network, written(tmp_path / "net.json", json.dumps(data)))


def test_workbooks_and_databases_cannot_import(tmp_path, importable):
    book = openpyxl.Workbook()
    book.active.title = "bus"
    book.active.append([None, "object"])
    book.active.append([0, json.dumps(FOREIGN)])
    book.save(tmp_path / "net.xlsx")
    with closing(sqlite3.connect(tmp_path / "net.db")) as database:
        pd.DataFrame({"object": [json.dumps(FOREIGN)]}).to_sql("controller", database)
    for name in ("net.xlsx", "net.db"):
        assert "not opened" in message_of(load_network, tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [("net.p", "x", "pickle"), ("net.json", "\x80\x04", "pickle"), ("net.json", "{", "not valid JSON"),
     ("net.json", "[1]", "not a pandapower network"), ("net.json", "[" * 100_000, "nested"),
     ("net.txt", "x", "ending"), ("net.raw", "x", "versions 32"), ("net.dss", "x", "no circuit"),
     ("net.pfd", "x", "PowerFactory"), ("net.nc", "x", "PyPSA"), ("net.raw", "0, 100.0, 34, 0", "version 34"),
     ("net.db", "x" * 200, "cannot be read"), ("net.xml", "<a/>", "network")],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_refusals(tmp_path, name, content, cause):
    assert cause in message_of(load_network, written(tmp_path / name, content, "latin-1"))


def test_named_networks(monkeypatch):
    assert len(load_network("pandapower:case9").bus) == 9
    assert "'case118'" in message_of(load_network, "pandapower:case188")
    assert "no such network" in message_of(load_network, "pandapower:from_pickle")
    monkeypatch.setattr(read_net, "find_spec", lambda name: None)
    assert "gridrisk[simbench]" in message_of(load_network, "simbench:1-LV-rural1--0-sw")


def test_a_folder_of_pypsa_tables_is_recognised(tmp_path):
    written(tmp_path / "buses.csv", "name")
    assert "PyPSA" in message_of(load_network, tmp_path)


def test_empty_states_and_shifts_are_named_with_their_rows():
    net = small_net()
    net.trafo["shift_degree"] = float("nan")
    assert any(w.startswith("trafo 0: shift_degree is empty") for w in gather(net).warnings)
    net.line["in_service"] = pd.array([True, True, pd.NA], dtype="boolean")
    assert message_of(gather, net).startswith("net.line, row 7, column in_service")


@pytest.mark.parametrize(
    ("create", "named"),
    [(lambda net: pp.create_gen(net, 2, 1, max_p_mw=5, controllable=False), "gen 0: controllable"),
     (lambda net: pp.create_gen(net, 2, 1, max_p_mw=5, scaling=0), "gen 0: scaling"),
     (lambda net: pp.create_gen(net, 2, 1, max_p_mw=9999), "gen 0: its max_p_mw looks like a stand-in"),
     (lambda net: pp.create_ext_grid(net, 2, max_p_mw=0), "ext_grid 1: its max_p_mw is zero")],
)  # fmt: skip
def test_limits_that_do_not_do_what_they_seem_to_are_named(create, named):
    create(net := small_net())
    assert any(warning.startswith(named) for warning in compile_grid(net).warnings)
