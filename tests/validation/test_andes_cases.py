import tomllib
from pathlib import Path

import pandapower.networks as pn
import pandas as pd
import pytest

from tests.support.stability import critical_times


@pytest.mark.parametrize("name", ["andes_9_bus", "andes_39_bus"])
def test_critical_times_are_those_of_andes(name):
    folder = Path(__file__).with_name(name)
    case = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
    expected = pd.read_csv(folder / "expected.csv")
    found = critical_times(getattr(pn, case["network"])(), folder / "machines.csv", expected)
    assert len(expected) >= 10
    assert found == pytest.approx(expected["cct_s"].to_numpy(), rel=case["tolerance"]["relative"])
