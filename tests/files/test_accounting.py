"""Whatever a file holds is used, is known not to matter, or is named. All data are synthetic."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest

from gridrisk.files.formats.net_columns import unaccounted_columns
from gridrisk.files.formats.raw_records import raw_tables
from gridrisk.files.network import read_network
from gridrisk.fleet.register import read_register
from gridrisk.inputs.gather import gather
from gridrisk.settings.reading import ReadingSettings
from tests.support.cgmes import write_cgmes
from tests.support.exchange import UCTE, raw_text
from tests.support.registers import component_row, small_net, written
from tests.support.studies import empty_net

MATPOWER = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 345 1 1.1 0.9; {far} 1 100 0 0 0 1 1 0 {kv} 1 1.1 0.9];
mpc.gen = [1 100 0 100 -100 1 100 1 500 0; 1 0 0 10 -10 1 100 {status} 70 0];
mpc.branch = [1 {far} 0.001 0.05 0 200 200 200 {tap} 0 1 -{angle} {angle}];
"""


def matpower(tmp_path, more="", **values):
    usual = {"far": 2, "kv": 345, "status": 1, "tap": 0, "angle": 360}
    return written(tmp_path / "two.m", MATPOWER.format(**usual | values) + more)


def unused(read):
    return " ".join(warning for warning in read.warnings if warning.code in ("table_unused", "column_unused"))


def test_every_column_of_pandapower_is_accounted_for():
    """A column that a later pandapower adds fails here, until it is read or is listed as without effect."""
    from pandapower.network_structure import get_structure_dict

    net = empty_net()
    for name, columns in get_structure_dict(
        **dict.fromkeys(inspect.signature(get_structure_dict).parameters, False)
    ).items():
        if isinstance(columns, dict) and isinstance(net.get(name), pd.DataFrame):
            net[name] = pd.DataFrame([dict.fromkeys(columns, 1)])
    assert len(net.trafo) == 1 and unaccounted_columns(net) == []


def test_a_nets_own_table_and_column_are_named():
    net = small_net()
    assert unused(gather(net)) == ""
    net.load["custmers"], net.line["empty"], net["relays"] = 10, np.nan, pd.DataFrame({"line": [0]})
    said = unused(gather(net))
    assert "custmers (2)" in said and "relays (1)" in said and "empty" not in said


def test_a_matpower_cases_tables_and_columns(tmp_path):
    assert unused(read_network(matpower(tmp_path, "mpc.gencost = [2 0 0 2 1 0];"))) == ""
    said = unused(read_network(matpower(tmp_path, "mpc.storage = [1 2];", angle=30)))
    assert "mpc.storage (1)" in said and "angmax (1)" in said


def test_a_matpower_cases_idle_and_wind_units_are_named(tmp_path):
    read = read_network(matpower(tmp_path, "mpc.genfuel = {'wind'; 'coal'};", status=0))
    idle, wind = (warning for warning in read.warnings if warning.code == "snapshot_units")
    assert "rows 2, of 70 MW" in idle and "rows 1, of 500 MW" in wind


@pytest.mark.parametrize(("kv", "tap"), [(138, 0), (345, 1)])
def test_a_transformer_fails_as_one_whatever_it_became(tmp_path, kv, tap):
    def branch(**values):
        return next(
            a
            for a in gather(matpower(tmp_path, **values)).assets
            if a.element not in ("gen", "sgen", "ext_grid")
        )

    found, true = branch(kv=kv, tap=tap), branch(kv=kv, tap=1.001)
    assert (true.element, found.equipment) == ("trafo", true.equipment) and found.element != "trafo"


def test_a_vast_bus_number_in_a_case(tmp_path):
    assert gather(matpower(tmp_path, far=2_000_000_000)).net.bus.number.tolist() == [1, 2_000_000_000]


def test_a_raw_files_sections_and_fields(tmp_path):
    assert unused(read_network(written(tmp_path / "plain.raw", raw_text()))) == ""
    sections = ["0 /\n"] * 14
    sections[4] = "1, -30.0, 1.1, 30.0, 1.1\n0\n"
    text = raw_text().replace("0 /\n" * 14, "".join(sections)).replace("0,0,0,0,1,1,0\n", "0,0,0,0,1,1,1\n")
    said = unused(read_network(written(tmp_path / "more.raw", text)))
    assert "impedance correction (1)" in said and "intrpt (1)" in said


def test_raw_fields_are_split_as_pss_e_does():
    tables = raw_tables("0 100 33 0 0 50 / a, b\n\n\n@! I, NAME\n1 'A / B, C' 20.0,,3 / remark\n0 / end\nQ")
    assert tables["caseid"].basfrq[0] == "50"
    assert tables["bus"].loc[0].to_dict() == {
        "ibus": "1",
        "name": "A / B, C",
        "baskv": "20.0",
        "ide": "",
        "area": "3",
    }


def test_rawx_tables(tmp_path):
    rows = {"caseid": {"fields": ["ic", "sbase", "rev", "basfrq"], "data": [0, 100.0, 35, 60.0]}}
    rows["bus"] = {"fields": ["ibus", "name", "baskv", "ide"], "data": [[1, "A", 230.0, 3]]}
    rows["sysswd"] = {"fields": ["ibus", "jbus"], "data": [[1, 1]]}
    read = read_network(written(tmp_path / "one.rawx", json.dumps({"network": rows})))
    assert "system switching devices (1)" in unused(read) and read.net.f_hz == 60


def test_a_ucte_files_blocks(tmp_path):
    assert unused(read_network(written(tmp_path / "plain.uct", UCTE))) == ""
    assert "##TT (1)" in unused(
        read_network(written(tmp_path / "more.uct", UCTE + "##TT\nDAAAAA11 DBBBBB11 1\n"))
    )


def test_a_cgmes_models_classes(tmp_path):
    more = {
        "pv": ("PowerElectronicsConnection", "", {}, None),
        "f": ("BaseFrequency", "", {"BaseFrequency.frequency": 60}, None),
    }
    read = read_network(write_cgmes(tmp_path / "model.zip", version=3, **more))
    assert unused(read).startswith("The model's classes PowerElectronicsConnection (1): not used")
    assert read.net.f_hz == 60


def test_a_registers_columns():
    row = component_row(remote=True, colour="red", notes="new", length_km=40)
    said = unused(read_register(pd.DataFrame([row]), ReadingSettings(), small_net()))
    assert (
        all(words in said for words in ("net.switch", "'colour'", "length_km is not")) and "notes" not in said
    )


def test_a_laboratorys_headers_are_read():
    row = {
        "id": "T",
        "kind": "health_index",
        "element": "trafo",
        "index": 0,
        "type": "132kV Transformer (GM)",
    }
    row |= {
        "commissioned": 1990,
        "H2 (ppm)": 50,
        "C2H2": 7,
        "Methane µl/l": 20,
        "Ethylene": 3,
        "C2H6, ppm": 4,
    }
    register = read_register(pd.DataFrame([row]), ReadingSettings(), small_net())
    assert register.problems == []
    gases = ("hydrogen", "acetylene", "methane", "ethylene", "ethane")
    assert [getattr(register.assets[0].equipment, f"{gas}_ppm") for gas in gases] == [50, 7, 20, 3, 4]
