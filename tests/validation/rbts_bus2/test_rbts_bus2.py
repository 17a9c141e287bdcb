"""RBTS Bus 2, cases A to F. Input: scripts/networks/rbts_bus2.py. Tolerance: 1 %.

load_points.csv is case A of Allan, Billinton, Sjarief, Goel and So (1991). indices.csv is a single-failure
analysis made apart from gridrisk, which gives every digit that the paper prints for cases A and E.
"""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import gridrisk as gr
from scripts.networks.rbts_bus2 import build, fleet

HERE = Path(__file__).parent
INDICES = pd.read_csv(HERE / "indices.csv", index_col=["case", "construction"])
# disconnectors, fuses, ties
CASES = {"A": (1, 1, 1), "B": (0, 0, 0), "C": (0, 1, 0), "D": (1, 0, 1), "E": (1, 1, 1), "F": (1, 0, 0)}
network = cache(build)


@cache
def assessed(case, construction, samples=1000):
    net = network(*CASES[case])
    return gr.assess(net, fleet=fleet(net, construction, spare_transformers=case == "E"), samples=samples)


@pytest.mark.parametrize(("case", "construction"), INDICES.index)
def test_system_indices(case, construction):
    expected, found = (
        INDICES.loc[case, construction].copy(),
        assessed(case, construction).indices.value.copy(),
    )
    expected["asai"], found["asai"] = 1 - expected["asai"], 1 - found["asai"]
    assert found[expected.index].tolist() == pytest.approx(expected.tolist(), rel=0.01)


@pytest.mark.parametrize("construction", ["line", "cable"])
def test_published_load_points(construction):
    expected = pd.read_csv(HERE / "load_points.csv", index_col=["construction", "name"]).loc[construction]
    found = assessed("A", construction, 20_000).loads.set_index("name").loc[expected.index, expected.columns]
    assert len(found) == 22
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.01)


def test_the_shipped_scenario_is_case_e():
    found = gr.assess("rbts_bus2").indices.value
    assert found[["saifi_per_year", "saidi_h_per_year", "eens_mwh_per_year"]].tolist() == pytest.approx(
        [0.248, 0.77, 8.844], rel=0.01
    )
