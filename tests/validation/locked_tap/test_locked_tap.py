import tomllib
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.core.profiles import Profiles
from tests.support.ac import Study

CASE = tomllib.loads(Path(__file__).with_name("case.toml").read_text(encoding="utf-8"))
INPUT, EXPECTED, TOLERANCE = CASE["input"], CASE["expected"], CASE["tolerance"]
FACTORS = np.resize(INPUT["factors"], 8760)


@pytest.fixture
def net():
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 10, **INPUT["limits"])
    pp.create_ext_grid(net, high)
    lossless = {"vn_hv_kv": 110, "vn_lv_kv": 10, "vkr_percent": 0, "pfe_kw": 0, "i0_percent": 0}
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, high, low, **INPUT["transformer"], **lossless, **taps)
    pp.create_load(net, low, **INPUT["load"])
    return net


def test_voltages_at_peak_load(net):
    study = Study(net, Profiles(len(FACTORS), FACTORS), regulating={("trafo", 0)})
    regulated, locked = study.check(), study.check(locked=[("trafo", 0)])
    assert regulated.vm_pu[1] == pytest.approx(EXPECTED["regulated_vm_pu"], abs=TOLERANCE["vm_pu"])
    assert locked.found_vm_pu[1] == pytest.approx(EXPECTED["locked_vm_pu"], abs=TOLERANCE["vm_pu"])
    assert not regulated.violations


def test_a_locked_tap_raises_voltage_risk(net):
    life = {
        "weibull_shape": 1,
        "weibull_scale_cycles": 1e5,
        "cycles": 0,
        "cycles_per_year": 1e5 * INPUT["locks_per_year"],
    }
    oltc = gr.ThyristorOLTC(
        modules=1, transitions="new>failed:1", trip_share=0, repair_h=INPUT["repair_h"], **life
    )
    gr.attach(net, "trafo", 0, oltc)
    result = gr.assess(net, flow="ac", profile=pd.DataFrame({"factor": FACTORS}), samples=4000)
    at_buses = result.tables["violations"].query("element == 'bus'")
    assert at_buses[["index", "kind"]].to_numpy().tolist() == [[1, "undervoltage"]]
    eens = result.indices.loc["eens_mwh_per_year"]
    for name, value, error in (
        ("undervoltage_probability", *at_buses[["probability", "probability_std_error"]].iloc[0]),
        ("eens_mwh_per_year", eens["value"], eens["std_error"]),
    ):
        assert error < 0.05 * value
        allowed = TOLERANCE["std_errors"] * error + TOLERANCE["relative"] * value
        assert value == pytest.approx(EXPECTED[name], abs=allowed)
