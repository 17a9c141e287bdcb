"""A kind that is defined outside the package reaches every study, with nothing in the package touched."""

import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.equipment.base import KINDS
from tests.support.studies import down, empty_net, line


@pytest.fixture
def net(monkeypatch):
    monkeypatch.setitem(KINDS, "jointed_cable", None)  # so that it is forgotten afterwards

    class JointedCable(gr.Equipment):
        kind = "jointed_cable"
        elements = frozenset({"line"})

        joints: int

        def condition(self, service):
            rate = 0.1 * self.joints * (1 - 0.75 * service.restored)
            mode = gr.FailureMode("joint", rate, [gr.Stage(24, gr.Effect.OUT)])
            return gr.Condition((mode,), reason=f"{self.joints} joints", warnings=("joints are estimated",))

    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    row = {
        "id": "C1",
        "kind": "jointed_cable",
        "element": "line",
        "index": line(net, 0, 1),
        "joints": 5,
        "cost": 7,
    }
    gr.attach_fleet(net, pd.DataFrame([row]))
    return pp.from_json_string(pp.to_json(net))


def test_it_is_assessed_reported_compared_and_planned(net, tmp_path):
    today, renewed = (87_600 * down(rate, 24) for rate in (0.5, 0.125))
    result = gr.assess(net)
    assert result.indices.value["eens_mwh_per_year"] == pytest.approx(today)
    assert [(warning.code, warning) for warning in result.warnings if "joints" in warning] == [
        ("asset_data", "C1: joints are estimated")
    ]
    result.save(tmp_path / "out")
    assert "5 joints" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert gr.compare(net, replace="C1").table.difference["eens_mwh_per_year"] == pytest.approx(
        renewed - today
    )
    plan = gr.plan(net, budget=7, horizon_years=1, discount_percent_per_year=0)
    assert plan.works["id"].tolist() == ["C1"]
    assert plan.diagnostics["risk_removed"] == pytest.approx(today - renewed)
