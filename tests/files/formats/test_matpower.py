"""MATPOWER cases against their own tables."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.converter.matpower import to_mpc
from scipy.io import savemat

import gridrisk as gr
from gridrisk.consequence.dc.solver import DcSolver
from gridrisk.files.network import load_network, read_network
from gridrisk.grid.compile import compile_grid
from gridrisk.inputs.gather import gather
from tests.support import oracles
from tests.support.registers import message_of, small_net, written

CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
% mpc.bus = [ 9 9 9 ];
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; % it's the reference ];
2 2 120 0 0 0 7 1 0 230 1 1.1 0.9;
];
mpc.gen = [1, 100, 0, 99, -99, 1, 100, 1, 100, 0; 2 20 0 99 -99 1 100 1 ...
  60/2 0];
mpc.branch = [
1 2 0.01 0.1 0 500 0 0 0 0 1 -360 360;
];
"""


def case_file(tmp_path, text):
    return written(tmp_path / "case.m", text)


def random_case(rng):
    buses, branches, units = 12, 26, 7
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9], (buses, 1))
    bus[:, 0], bus[:, 2] = rng.permutation(40)[:buses] + 1, rng.uniform(-5, 40, buses)
    bus[:4, 1], bus[-1, 1], bus[:, 9] = [3, 2, 2, 2], 4, rng.choice([110, 220], buses)
    gen = np.tile([0, 20, 0, 99, -99, 1, 100, 1, 0, 0.0], (units, 1))
    gen[:, 0], gen[:, 8], gen[-1, 7] = bus[[0, 1, 2, 3, 0, 5, 1], 0], rng.uniform(30, 300, units), 0
    branch = np.zeros((branches, 13))
    start = np.append(np.arange(buses), rng.integers(buses, size=branches - buses))
    end = (start + np.append(np.ones(buses, int), rng.integers(1, buses, branches - buses))) % buses
    branch[:, 0], branch[:, 1], branch[:, 3] = bus[start, 0], bus[end, 0], rng.uniform(0.02, 0.2, branches)
    for column, values in (
        (4, [0, 0.05]),
        (5, [0, 80, 200]),
        (8, [0, 0, 1, 0.95]),
        (9, [0, 0, 0, -7]),
        (10, [1, 1, 0]),
    ):
        branch[:, column] = rng.choice(values, branches)
    branch[:buses, 10] = 1
    return {"baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}


@pytest.mark.parametrize("seed", range(8))
def test_load_capacity_ratings_and_flows_are_those_of_the_tables(tmp_path, seed):
    savemat(tmp_path / "case.mat", {"mpc": (case := random_case(np.random.default_rng(seed)))})
    assert max(oracles.differences_from_tables(load_network(tmp_path / "case.mat"), case).values()) < 1e-9


def test_the_admittances_are_those_of_the_tables(tmp_path):
    case = random_case(np.random.default_rng(1))
    case["bus"][-1, 1] = 1
    savemat(tmp_path / "case.mat", {"mpc": case})
    pp.runpp(net := load_network(tmp_path / "case.mat"), numba=False, init="dc")
    voltage = pd.Series(net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).rename(
        lambda bus: bus + 1
    )
    taken = pd.Series(0j, voltage.index)
    for start, end, _, x, b, _, _, _, tap, shift, status, *_ in case["branch"]:
        near, far = voltage[start] / ((tap or 1) * np.exp(1j * np.radians(shift))), voltage[end]
        for bus, here, there in ((start, near, far), (end, far, near)):
            taken[bus] += status * 100 * here * np.conj((here - there) / (1j * x) + here * 0.5j * b)
    of_shunts = net.res_shunt.q_mvar.groupby(net.shunt.bus).sum().reindex(net.bus.index, fill_value=0)
    assert taken.to_numpy() == pytest.approx(
        (-net.res_bus.p_mw - 1j * (net.res_bus.q_mvar - of_shunts)).to_numpy(), abs=1e-5
    )


def test_the_reference_bus_changes_no_index(tmp_path):
    moved = CASE.replace("1 3 0", "1 2 0").replace("2 2 120", "2 3 120")
    results = [gr.assess(case_file(tmp_path, text), samples=2000) for text in (CASE, moved)]
    large, small, line = 50 / 1250, 20 / 2000, 0.395 * 11 / (8760 + 0.395 * 11)
    cut = 1 - (1 - large) * (1 - line)
    exact = 8760 * (cut * (90 + 30 * small) + (1 - cut) * small * 20)
    for result in results:
        value, error = result.indices.loc["eens_mwh_per_year", ["value", "std_error"]]
        assert abs(value - exact) <= 4 * error + 1e-6 * exact
        assert any(w.code == "reference_assumed" and "generating unit at" in w for w in result.warnings)


@pytest.mark.parametrize(
    ("net", "fails"), [(pn.case9, True), (pn.case33bw, False), (pn.create_cigre_network_hv, False)]
)
def test_which_of_pandapowers_external_grids_are_units(net, fails):
    net = net()
    assert any(asset.element == "ext_grid" for asset in gather(net).assets) == fails
    net.ext_grid["is_unit"] = not fails
    inputs = gather(net)
    assert any(asset.element == "ext_grid" for asset in inputs.assets) != fails
    assert "reference_assumed" not in [warning.code for warning in inputs.warnings]


@pytest.mark.parametrize(
    ("link", "shed_mw"),
    [("1 2 1 5 5 0 0 1 1 0 50", 20), ("2 1 1 5 5 0 0 1 1 -50 0", 20), ("2 1 1 5 5 0 0 1 1 0 50", 70)],
)
def test_dc_lines(tmp_path, link, shed_mw):
    text = CASE.replace("500", "20") + f"mpc.dcline = [\n{link} -9 9 -9 9 0 0;\n];\n"
    grid = compile_grid(load_network(case_file(tmp_path, text))).grid
    assert DcSolver(grid).intact.lost_mw.sum() == pytest.approx(shed_mw)


def test_names_areas_missing_voltages_and_unused_tables(tmp_path):
    more = "mpc.gen_name = {\n\t'BIG; 100%'\t'CC'\t'NG';\n\t'O''Neil'\t'CT'\t'Oil';\n};\n"
    more += "mpc.convdc = [1 2];\nmpc.gencost = [2 0];"
    read = read_network(case_file(tmp_path, CASE.replace(" 230 ", " 0 ") + more))
    assert (read.net.ext_grid.name[0], read.net.gen.name[0], read.net.bus.area.tolist()) == (
        "BIG; 100%",
        "O'Neil",
        [1, 7],
    )
    assert [
        "baseKV" in read.warnings[0],
        "mpc.convdc" in read.warnings[1],
        "gencost" in read.assumptions[0],
    ] == [True] * 3


def test_the_usual_changes_of_unit_are_made_and_other_code_is_refused(tmp_path):
    code = """Vbase = mpc.bus(1, BASE_KV) * 1e3; Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
    net = load_network(case_file(tmp_path, CASE + code))
    assert (net.load.p_mw[0], net.line.x_ohm_per_km[0]) == pytest.approx((0.12, 0.1))
    for other in ("mpc.bus(:, PD) = 0;", "mpc = scale_load(2, mpc);", "mpc.baseMVA = 10 * 10;"):
        assert "savecase" in message_of(load_network, case_file(tmp_path, CASE + other))


def test_a_block_that_is_switched_off_is_skipped_unless_another_branch_would_run(tmp_path):
    block = "fixed = 0;\nif fixed\n  mpc.bus(:, PD) = 0;\n{}end\n"
    assert load_network(case_file(tmp_path, CASE + block.format(""))).load.p_mw[0] == 120
    otherwise = block.format("else\n  mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n")
    assert "savecase" in message_of(load_network, case_file(tmp_path, CASE + otherwise))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("1 2 0.01", "1 5 0.01", "mpc.branch, row 1: mpc.bus has no such bus"), ("120", "x", "mpc.bus, row 2: 'x' is not"),
     (" 120 0", " 120", "mpc.bus, row 2: it has 12 columns")],
)  # fmt: skip
def test_faults_are_named_with_their_rows(tmp_path, old, new, message):
    assert message in message_of(load_network, case_file(tmp_path, CASE.replace(old, new)))


def test_what_pandapower_exports(tmp_path):
    to_mpc(small_net(), str(tmp_path / "small.mat"), init="flat")
    assert len(load_network(tmp_path / "small.mat").bus) == 4
