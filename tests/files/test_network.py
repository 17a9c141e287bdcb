import json
import sqlite3
import sys
from contextlib import closing

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.converter.matpower import to_mpc

from gridrisk.files import network
from gridrisk.files.network import load_network
from gridrisk.fleet.attach import attach_fleet
from tests.support.cgmes import write_cgmes
from tests.support.registers import assets_on, component_row, message_of, small_net, written

CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
2 1 50 10 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
1 0 0 99 -99 1 100 1 200 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0.01 0.1 0 80 0 0 0 0 1 -360 360;
];
"""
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


def test_cgmes_and_its_ids(tmp_path):
    net = load_network(write_cgmes(tmp_path / "model.zip"))
    attach_fleet(net, pd.DataFrame([component_row(index=None, mRID="line")]))
    assert (net.line.length_km[assets_on(net)[0].index], net.load.p_mw.tolist()) == (12, [20])


def test_matpower(tmp_path):
    assert load_network(written(tmp_path / "two.m", CASE)).load.p_mw.tolist() == [50]
    to_mpc(small_net(), str(tmp_path / "small.mat"), init="flat")
    assert len(load_network(tmp_path / "small.mat").bus) == 4
    scaled = written(tmp_path / "kw.m", CASE + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n")
    assert "savecase" in message_of(load_network, scaled)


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
     ("net.raw", "x", "ending"), ("net.db", "x" * 200, "cannot be read"), ("net.xml", "<a/>", "network")],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_refusals(tmp_path, name, content, cause):
    assert cause in message_of(load_network, written(tmp_path / name, content, "latin-1"))


def test_named_networks(monkeypatch):
    assert len(load_network("pandapower:case9").bus) == 9
    assert "'case118'" in message_of(load_network, "pandapower:case188")
    assert "no such network" in message_of(load_network, "pandapower:from_pickle")
    monkeypatch.setattr(network, "find_spec", lambda name: None)
    assert "gridrisk[simbench]" in message_of(load_network, "simbench:1-LV-rural1--0-sw")
