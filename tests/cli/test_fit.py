import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gridrisk.cli import app
from gridrisk.core.errors import InputError
from gridrisk.fleet.register import read_fleet
from gridrisk.lifetime.laws import Lognormal, Weibull
from gridrisk.studies.life_fit import fit_life
from tests.support.lives import field_records, rig_log, stopped_test


def fit(*arguments):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False).stdout


def pasted(tmp_path, header, cells, printed):
    names, values = printed.splitlines()[-2:]
    (tmp_path / "fleet.csv").write_text(f"id,{header},{names}\nX,{cells},{values}\n", encoding="utf-8")
    return read_fleet(tmp_path / "fleet.csv")[0][0].equipment


def test_from_a_forced_test_to_a_tap_changer_row(tmp_path):
    log = rig_log(Weibull(2, 20_000), 100, 900, np.random.default_rng(1))
    pd.DataFrame(log, columns=["position", "cycles"]).to_csv(tmp_path / "log.csv", index=False)
    forced = ["--test-rise-k", 85, "--service-rise-k", 40, "--burn-in", 1000]
    printed = fit(tmp_path / "log.csv", "--positions", 100, *forced, "--replicates", 19)
    assert all(word in printed for word in ("900 failed", "Kuiper", "chi-square", "Burn-in removes"))
    device = pasted(tmp_path, "kind", "thyristor_oltc", printed)
    assert device.weibull_shape == pytest.approx(2, abs=3 * 0.78 * 2 / 30)  # three asymptotic standard errors
    assert device.weibull_scale_cycles == pytest.approx(9.495 * 20_000, rel=3 * 1.05 / 2 / 30)
    assert device.burn_in_cycles == pytest.approx(9495, abs=1)


def test_from_failure_records_to_a_component_row(tmp_path):
    data = field_records(Lognormal(0.5, 35), 6000, np.random.default_rng(2))
    records = pd.DataFrame({"years": data.life, "failed": data.failed, "entry_years": data.entry})
    records.to_csv(tmp_path / "records.csv", index=False)
    printed = fit(tmp_path / "records.csv", "--csv", "--replicates", 0)
    assert len(printed.splitlines()) == 2
    device = pasted(tmp_path, "kind,commissioned,repair_h", "component,1990,100", printed)
    assert (device.lognormal_sigma, device.lognormal_median_years) == pytest.approx((0.5, 35), rel=0.06)


def test_the_plot_is_one_file_and_keeps_a_name_as_text(tmp_path):
    (tmp_path / "a&b.csv").write_text("cycles,failed\n10,1\n14,1\n21,1\n30,0\n", encoding="utf-8")
    fit(tmp_path / "a&b.csv", "--replicates", 0, "--plot", tmp_path / "paper.html")
    page = (tmp_path / "paper.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("a&amp;b.csv", "Weibull paper", "Lognormal paper", "plotly.js v"))
    assert "<script src" not in page


def test_a_chosen_law_that_the_data_reject_is_flagged():
    data = stopped_test(Weibull(2.5, 40), 800, 60, np.random.default_rng(3))
    result = fit_life(
        pd.DataFrame({"years": data.life, "failed": data.failed}), law="lognormal", replicates=39
    )
    assert list(result.fleet_columns) == ["lognormal_sigma", "lognormal_median_years"]
    assert "lognormal law is rejected" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--law", "weibul"], "'weibull'"),
        (["--test-rise-k", 85], "both"),
        (["--acceleration", 0], "above 0"),
        (["--plot", "lives.csv"], ".html"),
        (["--date-order", "x"], "--date-order"),
        (["--burn-in", 5], "in cycles"),
    ],
)
def test_bad_options(tmp_path, options, words):
    (tmp_path / "lives.csv").write_text("years,failed\n10,1\n14,1\n", encoding="utf-8")
    with pytest.raises(InputError, match=words):
        fit(tmp_path / "lives.csv", *options)
