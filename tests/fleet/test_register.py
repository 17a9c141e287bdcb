from datetime import date
from pathlib import Path
from typing import ClassVar, Literal

import pandas as pd
import pytest

from gridrisk.equipment.base import KINDS, Equipment
from gridrisk.fleet.conditions import conditions_of, worst_poles
from gridrisk.fleet.register import read_fleet
from gridrisk.settings.reading import ReadingSettings
from tests.support.registers import component_row, message_of, problems_of, small_net, written

TODAY = date(2026, 1, 1)


def read(*rows, net=None, **reading):
    return read_fleet(pd.DataFrame(rows), ReadingSettings(**reading), net or small_net())


def pole(wear, **cells):
    return {
        "id": "Q",
        "kind": "sf6_breaker",
        "element": "switch",
        "index": 0,
        "commissioned": 2000,
        "wear": wear,
    } | cells


def test_every_problem_is_listed_with_row_and_column(tmp_path):
    path = written(
        tmp_path / "fleet.csv",
        "id,kind,element,index,failure_rate_per_year,Repair h\n"
        "a,component,lien,0,1,1\nb,component,line,99,-1,1\nb,component,line,0,1,\nc,transformer,trafo,0,1,1\n"
        "d,component,line,0,often,\ne,breaker,line,0,1,1\n",
    )
    assert [(problem.row, problem.column) for problem in problems_of(read_fleet, path, None, small_net())] == [
        (2, "element"), (3, "failure_rate_per_year"), (3, "index"), (4, "Repair h"), (4, "id"), (5, "kind"),
        (6, "failure_rate_per_year"), (6, "Repair h"), (7, "side"),
    ]  # fmt: skip


def test_a_utilitys_own_words():
    row = {
        "Nr": "7",
        "Art": "Leitung",
        "Tabelle": "Kabel",
        "Name": "north  CABLE",
        "MTTF": 100,
        "repair_h": 1,
        "owner": "X",
    }
    maps = {"Nr": "id", "art": "kind", "Tabelle": "element", "MTTF": "mttf_h"}
    (asset,), warnings = read(row, columns=maps, kinds={"leitung": "component"}, elements={"Kabel": "line"})
    assert (asset.id, asset.element, asset.index, asset.extra["owner"], warnings) == ("7", "line", 0, "X", [])


def test_matching_by_name_and_cim_id():
    net = small_net()
    net.line["origin_id"] = ["_AB-1", "_AB-2", "_AB-3"]
    rows = component_row("a", index=None, cim_id="urn:uuid:ab-3"), component_row("b", index=1, name="Twin")
    assert [asset.index for asset in read(*rows, net=net)[0]] == [7, 1]
    assert "line 1, line 7" in message_of(read, component_row(index=None, name="Twin"))
    assert "'North cable'" in message_of(read, component_row(index=None, name="Nord cable"))
    assert "is line 0" in message_of(read, component_row(index=1, name="North cable"))


def test_cells_that_a_kind_does_not_take_are_reported():
    assert "stuck_probability" in read(component_row(stuck_probability=0.1))[1][0]
    assert "'wear'" in read(component_row(wear=0.5), pole(0.1))[1][0]
    assert "switching_h" in message_of(read, component_row(switching_min=30))


def test_ordinary_columns_of_a_register_pass():
    names = [
        "substation",
        "owner",
        "voltage_kv",
        "manufacturer",
        "model",
        "serial_no",
        "insulation",
        "year",
        "notes",
    ]
    (asset,), warnings = read(component_row(**dict.fromkeys(names, "x")))
    assert list(asset.extra) == names
    assert len(warnings) == 1 and "the columns 'insulation', 'year' are not known" in warnings[0]


def test_poles_give_the_worst():
    for rows in ([pole(0.2), pole(0.6), pole(0.3)], [pole(0.2, pole="A"), pole(0.6, pole="B")]):
        assets, _ = read(*rows)
        worst, conditions = worst_poles(assets, conditions_of(assets, None, TODAY))
        assert (len(assets), [asset.row for asset in worst], conditions[0].wear) == (len(rows), [1], 0.6)


@pytest.mark.parametrize(
    "rows",
    [[pole(0.1)] * 4, [pole(0.1, pole="A")] * 2, [pole(0.1), pole(0.1, id="R")],
     [pole(0.1), pole(0.1, element="line", side="to")], [component_row(kind="breaker", side="to")] * 2],
)  # fmt: skip
def test_what_are_not_poles(rows):
    assert [problem.row for problem in problems_of(read, *rows)] == [len(rows) - 1]


def test_common_modes():
    group = component_row(kind="common_mode", element=None, index=None)
    (asset,), _ = read(group | {"members": "substation:1 line:7"})
    assert (asset.element, asset.index) == ("bus", 1)
    assert [problem.column for problem in problems_of(read, group | {"members": "line:0 line:5"})] == [
        "members"
    ]


def test_without_a_network_a_row_needs_no_place():
    assets, _ = read_fleet(
        pd.DataFrame([{"id": "x", "kind": "component", "failure_rate_per_km_year": 1, "repair_h": 1}])
    )
    (problem,) = problems_of(conditions_of, assets, None, TODAY)
    assert (assets[0].element, problem.row, problem.column) == (None, 0, "failure_rate_per_km_year")


def test_a_users_own_kind(tmp_path, request):
    request.addfinalizer(lambda: KINDS.pop("probe"))

    class Probe(Equipment):
        kind: ClassVar[str] = "probe"
        state: float | Literal["good", "bad"]
        log: Path
        measurements: dict[str, float | str] = {}  # noqa: RUF012

        @classmethod
        def extra_inputs(cls, row_fields):
            return ["moisture"]

    log = written(tmp_path / "log.txt", "")
    path = written(
        tmp_path / "f.csv", "id;kind;state;log;Moisture\na;probe;BAD;log.txt;0,5\nb;probe;0,2;log.txt;High\n"
    )
    assert [asset.equipment for asset in read_fleet(path)[0]] == [
        Probe(state="bad", log=log, measurements={"moisture": 0.5}),
        Probe(state=0.2, log=log, measurements={"moisture": "high"}),
    ]
