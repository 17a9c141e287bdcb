"""OpenDSS scripts, against OpenDSS's own calculations. The feeder is synthetic."""

import dss
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.files.formats.opendss import vocabulary
from gridrisk.files.formats.opendss.circuit import property_names
from gridrisk.files.network import network_files, read_network
from gridrisk.inputs.gather import gather
from tests.support.opendss import relcalc
from tests.support.registers import message_of, written

FEEDER = """clear
new circuit.valley basekv=115 bus1=grid r1=0 x1=1e-6 r0=0 x0=1e-6
new transformer.main buses=[grid a] kvs=[115 12.47] kvas=[10000 10000] xhl=8 faultrate=0
new linecode.wire r1=0.3 x1=0.6 c1=10 units=mi normamps=300
new line.head a b linecode=wire length=2 units=mi faultrate=0.1 pctperm=100 repair=4
new line.far b c linecode=wire length=3 units=km
~ faultrate=0.2 pctperm=50 repair=4
new line.spur b d linecode=wire length=1 units=km faultrate=0.4 pctperm=25 repair=2
new line.tie c d switch=yes faultrate=0
new fuse.spur line.spur 1
new recloser.far line.far 1
open line.tie 1
new load.b bus1=b kv=12.47 kw=900 pf=0.95 numcust=100
new load.c bus1=c kv=12.47 kw=600 pf=0.95 numcust=60
new load.d bus1=d kv=12.47 kw=300 pf=0.95 numcust=40
new capacitor.c bus1=c kv=12.47 kvar=300
set voltagebases=[115 12.47]
calcv
"""


def script(tmp_path, more=""):
    return written(tmp_path / "feeder.dss", FEEDER + more)


def test_saifi_is_that_of_opendss(tmp_path):
    expected, _ = relcalc(script(tmp_path, "disable line.tie"), "line.head")
    assert expected == pytest.approx((0.2 * 200 + 0.3 * 60 + 0.1 * 40) / 200)
    result = gr.assess(script(tmp_path, "new relay.head line.head 1"), attribution=False)
    assert result.indices.value["saifi_per_year"] == pytest.approx(expected, rel=2e-3)
    assert result.indices.value["maifi_per_year"] == pytest.approx(0.3 * 60 / 200, rel=2e-3)
    assert any("taken as balanced" in warning for warning in result.warnings)


def test_a_balanced_feeder_has_the_voltages_of_opendss(tmp_path):
    engine = dss.DSS.NewContext()
    engine.Text.Commands(FEEDER + "set controlmode=off\nsolve")
    net = read_network(script(tmp_path)).net
    pp.runpp(net, numba=False)
    expected = dict(
        zip(engine.ActiveCircuit.AllBusNames, engine.ActiveCircuit.AllBusVmagPu[::3], strict=True)
    )
    assert dict(zip(net.bus["name"], net.res_bus.vm_pu, strict=True)) == pytest.approx(expected, abs=1e-4)
    assert net.line.length_km[:3].tolist() == pytest.approx([3.218688, 3, 1])
    switches = net.switch.set_index("name")[["type", "closed"]].T.to_dict("list")
    assert switches == {"tie": ["LBS", False], "spur": ["fuse", True], "far": ["recloser", True]}


CONTROL = "new swtcontrol.s line.tie 1 "


@pytest.mark.parametrize(
    "more",
    [
        CONTROL + "state=closed\nswtcontrol.s.action=open",
        CONTROL + "state=open\nswtcontrol.s.action=close",
        CONTROL + "state=open\nclose line.tie 1",
        "close line.tie 1\nnew fuse.f line.tie 1 state=[ open open open ]",
        "close line.tie 1\nopen line.tie 2\nclose line.tie",
    ],
)
def test_a_tie_stands_as_opendss_leaves_it(tmp_path, more):
    engine = dss.DSS.NewContext()
    engine.Text.Commands(f"{FEEDER}{more}\ndisable recloser.far\ndisable fuse.spur\nsolve\nselect line.tie")
    is_open = any(engine.ActiveCircuit.ActiveCktElement.IsOpen(terminal, 0) for terminal in (1, 2))
    assert read_network(script(tmp_path, more)).net.switch.closed.all() != is_open


def test_a_normal_state_counts_and_another_is_named(tmp_path):
    read = read_network(script(tmp_path, CONTROL + "normal=closed action=open"))
    assert read.net.switch.closed.all() and any("swtcontrol.s: the script" in w for w in read.warnings)


def test_a_length_keeps_its_unit_wherever_that_stands(tmp_path):
    more = (
        "new line.x d x length=500 units=m r1=0.001 x1=0.001\n"
        "new linecode.long r1=1 x1=1 units=miles\nnew line.y d y linecode=long length=2"
    )
    lines = read_network(script(tmp_path, more)).net.line[-2:]
    assert lines.length_km.tolist() == pytest.approx([0.5, 3.218688])
    assert (lines.length_km * lines.r_ohm_per_km).tolist() == pytest.approx([0.5, 2])


def test_a_transformer_whose_faults_are_never_permanent_is_named(tmp_path):
    read = read_network(script(tmp_path, "transformer.main.faultrate=0.02 repair=100"))
    assert read.net.gridrisk_assets.set_index("id").failure_rate_per_year["transformer.main"] == 0
    assert any("transformer.main: no pctperm" in warning for warning in read.warnings)


def test_three_single_phase_lines_are_one_branch_and_no_reserve(tmp_path):
    phases = "".join(f"new line.p{n} d.{n} e.{n} phases=1 faultrate=1 pctperm=100\n" for n in "123")
    assets = read_network(script(tmp_path, phases)).net.gridrisk_assets.set_index("id")
    assert assets.failure_rate_per_year.filter(like="line.p").to_dict() == {"line.p1": 3}


def test_a_fleet_takes_the_place_of_the_files_rates(tmp_path):
    fleet = pd.DataFrame([{"id": "L", "name": "head", "element": "line", "kind": "component"}])
    assets = gather(script(tmp_path), fleet=fleet.assign(failure_rate_per_year=1, repair_h=1)).assets
    assert [asset.id for asset in assets if asset.element == "line"] == [
        "line.far",
        "line.spur",
        "line.tie",
        "L",
    ]


def test_reading_runs_no_program_and_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = (
        f'set editor=touch datapath="{tmp_path}/made"\nsolve\nshow voltages\nexport voltages out.csv\nsave circuit\n'
        "doscmd touch made\nnew loadshape.day npts=2 mult=[1 2] action=dblsave\n"
        "new generator.g bus1=c kw=1 model=6 usermodel=own.dll\n"
    )
    said = " ".join(read_network(script(tmp_path, commands)).warnings)
    assert [path.name for path in tmp_path.iterdir()] == ["feeder.dss"]
    assert all(name in said for name in ("doscmd (1)", "loadshape (1)", "usermodel (1)"))


def test_all_that_is_listed_exists_and_anything_else_is_named(tmp_path):
    engine = dss.DSS.NewContext()
    names = property_names(engine)
    for kind, ledger in (vocabulary.IN_ENGINE | vocabulary.DEVICES).items():
        assert ledger.used <= set(names[kind]), kind
    said = read_network(
        script(tmp_path, "load.b.yearly=year\nnew regcontrol.r\nset %growth=3\nreduce")
    ).warnings
    unused = " ".join(warning for warning in said if warning.code == "table_unused")
    assert all(f"{name} (1)" in unused for name in ("yearly", "regcontrol", "%growth", "reduce"))


def test_included_files_are_found_as_on_windows(tmp_path):
    (tmp_path / "parts").mkdir()
    inner = written(tmp_path / "parts" / "More.DSS", "/* two\nlines */\nLoad.b.kW=(2 500 *) ! doubled")
    path = script(tmp_path, r"Redirect PARTS\more.dss")
    assert network_files(str(path)) == [path, inner]
    assert read_network(path).net.load.p_mw[0] == 1


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("redirect feeder.dss", "includes itself"),
        ("redirect lost.dss", "'lost.dss' does not exist"),
        ("edit line.lost length=2", "'line.lost' is not defined"),
        ("new line.vast b e phases=2000000000", "limit of 100"),
        ("new line.x b e rmatrix=[file=r.csv]", "Write its values out"),
        ("new line.x b e linecode=lost", "OpenDSS refuses it"),
    ],
)
def test_a_slip_is_refused_with_its_line(tmp_path, more, cause):
    message = message_of(read_network, script(tmp_path, more))
    assert cause in message and "19" in message.replace(str(tmp_path), "")
