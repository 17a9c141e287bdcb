"""What a converted snapshot becomes, and the check against pypowsybl. All data are synthetic."""

import numpy as np
import pandas as pd
import pypowsybl
import pytest

from gridrisk.files.network import read_network
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.conversion_check import conversion_differences
from gridrisk.inputs.gather import gather
from tests.support.cgmes import tap_changer, transformer, write_cgmes
from tests.support.exchange import raw_text
from tests.support.registers import written


def raw(tmp_path, **values):
    return written(tmp_path / "two.raw", raw_text(**values))


def capacities_mw(inputs):
    return sorted(compile_grid(inputs.net, inputs.profiles).grid.sources.capacity_mw)


def about_units(inputs):
    return " ".join(warning for warning in inputs.warnings if warning.code == "snapshot_units")


def shifter(kind, base, **values):
    values |= {"xMin": 12, "xMax": 12}
    return tap_changer(
        f"PhaseTapChanger{kind}", -4, {f"PhaseTapChanger{base}.{name}": v for name, v in values.items()}
    )


LINEAR = shifter("Linear", "Linear", stepPhaseShiftIncrement=0.5)
SYMMETRICAL = shifter("Symmetrical", "NonLinear", voltageStepIncrement=1)
RATIO = tap_changer("RatioTapChanger", 0, {"RatioTapChanger.stepVoltageIncrement": 1.25})


@pytest.mark.parametrize(
    ("taps", "shift_rad"), [(LINEAR | RATIO, np.radians(2)), (SYMMETRICAL, 2 * np.arctan(0.04 / 2))]
)
def test_a_cgmes_phase_shifter_shifts_by_the_standard(tmp_path, taps, shift_rad):
    read = read_network(write_cgmes(tmp_path / "model.zip", **transformer("ab", [12, 0], [150, 150]), **taps))
    assert compile_grid(read.net).grid.branches.shift_rad.tolist() == pytest.approx([0, -shift_rad])
    assert read.reference.branches.mw.notna().all() and conversion_differences(read) == []


def test_a_tap_changer_that_pypowsybl_passes_over_is_kept_and_named(tmp_path):
    kind, ends, fixed, state = RATIO["RatioTapChanger"]
    incomplete = (kind, ends, {key: value for key, value in fixed.items() if "ltcFlag" not in key}, state)
    read = read_network(
        write_cgmes(tmp_path / "model.zip", **transformer("ab", [12, 0], [150, 150]), taps=incomplete)
    )
    assert (
        read.net.trafo.tap_step_percent[0] == 1.25 and "trafo 0: pypowsybl does not read" in read.warnings[-1]
    )


@pytest.mark.parametrize("version", [2, 3])
def test_each_of_three_windings_has_its_limit_and_keeps_its_impedance(tmp_path, version):
    parts = transformer("abc", [12, 2, 1], [100, 80, 30]) | RATIO
    read = read_network(write_cgmes(tmp_path / "model.zip", "abc", version, **parts))
    branches = compile_grid(read.net).grid.branches
    assert branches.rating_mw[1:] == pytest.approx([100, 80, 30])
    assert 110**2 / branches.susceptance_mw[1:] == pytest.approx([12, 2, 1])
    assert read.net.trafo3w.tap_step_percent[0] == pytest.approx(1.25)
    assert read.reference.branches.mw.notna().all() and conversion_differences(read) == []


def test_a_difference_from_pypowsybl_is_named_by_element(tmp_path, monkeypatch):
    read = read_network(path := raw(tmp_path))
    assert conversion_differences(read) == []
    read.net.line.loc[0, ["x_ohm_per_km", "max_i_ka"]] *= 3
    read.net.gen.loc[1, "max_p_mw"], read.net.load["p_mw"] = 99.0, 15.0
    monkeypatch.setattr("gridrisk.inputs.gather.read_network", lambda _: read)
    flow, rating, capacity, load = (w for w in gather(path).warnings if w.code == "conversion_differs")
    assert "line:0 'HILL_TOWN_1' (25 for 50 MW)" in flow and "(75 for 50 MW)" in flow
    assert "(900 for 300 MW)" in rating and "(99 for 210 MW)" in capacity and "(15 for 150 MW)" in load


@pytest.mark.parametrize(
    ("length", "length_km", "unit"), [(200, 200, "km"), (124, 199.56, "miles"), (20, 20, "assumed")]
)
def test_a_raw_file_has_its_frequency_and_lengths(tmp_path, length, length_km, unit):
    charging_pu = (2 * np.pi * 60 * 200 / 299_792) ** 2 / 0.2  # as on 200 km of overhead line
    read = read_network(raw(tmp_path, lengths=(length, 0), charging_pu=charging_pu))
    lines = read.net.line
    assert (read.net.f_hz, lines.has_length.tolist()) == (60, [True, False])
    assert lines.length_km[0] == pytest.approx(length_km, rel=1e-4) and unit in read.warnings[-1]
    assert (lines.c_nf_per_km * lines.length_km * 2e-9 * np.pi * 60 * 529).tolist() == pytest.approx(
        [charging_pu] * 2
    )
    assert conversion_differences(read) == []


def test_an_idle_unit_counts_unless_that_is_turned_off(tmp_path):
    counted, omitted = (gather(raw(tmp_path, status=0), count_idle_units=counts) for counts in (True, False))
    assert capacities_mw(counted) == [200, 210] and "210 MW in all: switched off" in about_units(counted)
    assert capacities_mw(omitted) == [200] and "left out" in about_units(omitted)
    assert len(counted.assets) == len(omitted.assets) + 1


def test_a_unit_behind_its_open_breaker_counts_and_no_load_is_switched_on(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    for switch in ("S1VL2_GH1_BREAKER", "S1VL2_LD2_BREAKER"):
        network.open_switch(switch)
    network.save(path := tmp_path / "drawn.xiidm")
    before, inputs = read_network(path).net.switch, gather(path)
    assert before.origin_id[before.closed != inputs.net.switch.closed].tolist() == ["S1VL2_GH1_BREAKER"]
    assert "(GH1)" in about_units(inputs)


def test_wind_gives_its_output_or_else_its_series(tmp_path):
    inputs = gather(path := raw(tmp_path, wind=1))
    assert capacities_mw(inputs) == [100, 210] and "wind or solar" in about_units(inputs)
    inputs = gather(path, profile=pd.DataFrame({"gen:0_factor": np.linspace(0, 0.9, 8760)}))
    assert capacities_mw(inputs) == pytest.approx([180, 210]) and not about_units(inputs)


def test_a_cgmes_solar_unit_is_not_firm(tmp_path):
    unit = (
        "SolarGeneratingUnit",
        "",
        {"GeneratingUnit.maxOperatingP": 70, "GeneratingUnit.minOperatingP": 0},
        None,
    )
    state = {"RotatingMachine.p": -4, "RotatingMachine.q": 0}
    state |= {"RegulatingCondEq.controlEnabled": "false", "SynchronousMachine.referencePriority": 0}
    space = "http://iec.ch/TC57/2013/CIM-schema-cim16"
    state["SynchronousMachine.operatingMode"] = f"{space}#SynchronousMachineOperatingMode.generator"
    kind = {"SynchronousMachine.type": f"{space}#SynchronousMachineKind.generator"}
    machine = ("SynchronousMachine", "b", kind | {"RotatingMachine.GeneratingUnit": "#_unit"}, state)
    inputs = gather(write_cgmes(tmp_path / "model.zip", unit=unit, machine=machine))
    assert capacities_mw(inputs) == [4, 100] and "of 70 MW in all: wind or solar" in about_units(inputs)


def test_a_machine_that_pypowsybl_passes_over_is_named(tmp_path):
    path = write_cgmes(tmp_path / "model.zip", version=3, machine=("SynchronousMachine", "b", {}, None))
    assert "SynchronousMachine _machine: left out" in read_network(path).warnings[0]
