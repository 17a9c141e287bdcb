"""The manual, the study file and saved results all follow the catalogues of indices and of codes."""

import copy
import json
import pickle
import re
import shutil
from pathlib import Path

import pytest

import gridrisk as gr
from gridrisk.core.indices import FORMULAS, INDICES
from gridrisk.core.notes import Code, Note
from gridrisk.settings.limits import ASSET_LIMITS, LimitSettings

ROOT = Path(__file__).parents[2]


def first_column(page, before=None):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8").split(before or "\0")[0]
    return {name for cell in re.findall(r"(?m)^\| (`.*?) \|", text) for name in re.findall("`(.*?)`", cell)}


def test_every_index_is_in_the_manual_and_can_have_a_limit():
    assert first_column("indices.md", before="## Assets") == set(INDICES)
    assert set(LimitSettings.model_fields) == set(INDICES) | set(ASSET_LIMITS) | {"areas"}


@pytest.mark.parametrize("key", FORMULAS)
def test_an_indexs_slopes_are_those_of_its_value(key):
    means, formula = (
        {
            "eens": 3.0,
            "lole": 5.0,
            "lolf": 2.0,
            "saidi": 7.0,
            "maifi": 0.7,
            "saifi": 4.0,
            "cost": 9.0,
            "days": 1.0,
            "peak_days": 0.5,
        },
        FORMULAS[key],
    )

    def value(means):
        ratio = means[formula.quantity] / means.get(formula.over, 1) / (8760 if formula.per_hour else 1)
        return 1 - ratio if formula.complement else ratio

    slopes = formula.slopes(means, 8760)
    for name in means:
        by_steps = (
            value(means | {name: means[name] + 1e-4}) - value(means | {name: means[name] - 1e-4})
        ) / 2e-4
        assert slopes.get(name, 0) == pytest.approx(by_steps, rel=1e-5)


def test_every_code_is_in_the_manual_and_in_use():
    assert first_column("warnings.md") == set(Code)
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "gridrisk").rglob("*.py"))
    assert [code for code in Code if f"Code.{code.name}" not in source] == []


def test_a_note_is_a_string_that_keeps_its_code():
    note = Note(Code.SAMPLE_CAP, "Stopped.")
    for same in (copy.deepcopy(note), pickle.loads(pickle.dumps(note))):
        assert (same, same.code) == ("Stopped.", "sample_cap")
    assert (note.after("In A: "), note.after("In A: ").code) == ("In A: Stopped.", "sample_cap")


def test_codes_are_saved_and_come_back(tmp_path):
    result = gr.assess("pandapower:case9", rating_factor=0.2, max_samples=50, rel_error=1e-6)
    codes = [warning.code for warning in result.warnings]
    assert codes[0] == "intact_network_sheds"
    assert {"generic_rates", "sample_cap"} < set(codes)
    result.save(tmp_path / "out")
    saved = json.loads((tmp_path / "out" / "result.json").read_text(encoding="utf-8"))
    assert saved["diagnostics"]["warning_codes"] == codes
    again = gr.load_result(tmp_path / "out")
    assert [note.code for note in again.warnings + again.assumptions] == codes + [
        a.code for a in result.assumptions
    ]
    assert (again.diagnostics, again.risks) == (result.diagnostics, ("lost_load",))


def test_a_result_without_codes_gets_those_that_the_report_needs(tmp_path):
    folder = Path(shutil.copytree(ROOT / "tests" / "contract" / "format_1" / "result", tmp_path / "old"))
    record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    record["warnings"] = ["Something else.", "The intact network already sheds 3 MW of load."]
    (folder / "result.json").write_text(json.dumps(record), encoding="utf-8")
    result = gr.load_result(folder)
    assert [warning.code for warning in result.warnings] == ["other", "intact_network_sheds"]
    assert result.risks == ("lost_load",)
    assert "Check the network first" in result._repr_html_()
