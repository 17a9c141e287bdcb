"""Input that is valid, but probably not what was meant."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridrisk as gr
from gridrisk.inputs.gather import gather
from gridrisk.preparation.model import prepare
from tests.support.studies import empty_net, line

ROW = {
    "id": "A",
    "kind": "component",
    "element": "line",
    "index": 0,
    "failure_rate_per_km_year": 0.01,
    "repair_h": 5,
}
BREAKER = {
    "id": "Q",
    "kind": "sf6_breaker",
    "element": "line",
    "index": 0,
    "side": "from",
    "commissioned": 2000,
}
READINGS = {"mechanical_wear": 0.1, "switching_wear": 0.1, "pressure_pu": 1.0}


@pytest.fixture
def net():
    net = empty_net(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 50)
    line(net, 0, 1, name="АТ-1")
    net.line["length_km"] = 7.0
    return net


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (ROW | {"failure_rate_per_km_year": 1.2}, "per 100 km"),
        (ROW | {"commissioned": 2190}, "after the study's date"),
        (BREAKER | READINGS | {"insulation_mohm": 2.7}, "GΩ"),
        (ROW | {"Price": 5}, "'Price' are kept, but not used"),
    ],
)
def test_a_doubtful_figure_is_named(net, row, words):
    doubtful, sound = (prepare(gather(net, fleet=pd.DataFrame([each]))) for each in (row, ROW))
    assert words in " ".join(doubtful.warnings + doubtful.assumptions)
    assert words not in " ".join(sound.warnings + sound.assumptions)


@pytest.mark.parametrize(("column", "warns"), [("load:0_kw", True), ("load:0_mw", False)])
def test_a_profile_in_the_wrong_unit_is_named(net, column, warns):
    warnings = gather(net, profile=pd.DataFrame({column: np.full(8760, 45.0)})).warnings
    assert any("Check its unit" in warning for warning in warnings) == warns


def test_letters_that_only_look_alike_are_explained_once_for_all_rows(net):
    rows = [ROW | {"id": f"A{n}", "index": None, "name": "AT-1"} for n in range(5)]
    with pytest.raises(gr.InputError) as caught:
        gather(net, fleet=pd.DataFrame(rows))
    assert len(caught.value.problems) == 5
    assert str(caught.value).count("Cyrillic letters") == 1
