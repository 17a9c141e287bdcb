import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from gridrisk.cli import app
from gridrisk.core.shipped import shipped_folder

EVENTS = "instability_per_year"


def test_the_scenario_gives_a_folder_whose_parts_add_up(tmp_path):
    scenario = shipped_folder("scenarios") / "ieee39_stability"
    (tmp_path / "study.toml").write_text(
        f'network = "pandapower:case39"\nfleet = "{(scenario / "fleet.csv").as_posix()}"\nas_of = 2022-01-01\n'
        "[stability]\ncost_per_event = 1e7\noutlook_years = 2\nlongest_clearing_s = 0.2\n"
        "[limits]\ninstability_per_year = 0.001\n",
        encoding="utf-8",
    )
    out = tmp_path / "out"
    options = ["--machines", str(scenario / "machines.csv"), "--samples", "3000", "--out", str(out)]
    done = CliRunner().invoke(app, ["stability", str(tmp_path), *options])
    assert done.exit_code == 3, done.output
    record = json.loads((out / "result.json").read_text(encoding="utf-8"))
    total, assets = record["indices"][EVENTS]["value"], pd.read_csv(out / "assets.csv")
    assert record["samples"] == 3000 and total > 0
    assert assets[EVENTS].sum() == pytest.approx(total)
    assert assets["cost_per_year"].sum() == pytest.approx(1e7 * total)
    kinds = pd.read_csv(out / "instability_by_kind.csv")
    assert kinds["breakers"].tolist() == [50, 16, 26, 0] and kinds[EVENTS].sum() == pytest.approx(total)
    assert len(pd.read_csv(out / "faults.csv").drop_duplicates(["element", "index", "side"])) == 92
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "no exciters" in page and "Swing curves of the fault on" in page
