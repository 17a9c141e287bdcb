"""The two promises. Lines of surface.txt and the files of each release's folder are only ever added to."""

import shutil
from pathlib import Path
from typing import NamedTuple

import pandapower as pp
import pytest

import gridrisk as gr
from gridrisk.equipment.kinds import known_kinds
from tests.support.studies import assert_near
from tests.support.surface import public_surface

HERE = Path(__file__).parent


class Release(NamedTuple):
    """What a release stored in its folder: the study's name, and the counts of its assets and their kinds."""

    name: str
    assets: int
    kinds: int


RELEASES = {"format_1": Release("Format 1", 11, 9), "history_2": Release("History 2", 12, 10)}


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path):
    return Path(shutil.copytree(HERE / request.param, tmp_path / request.param))


def test_nothing_promised_is_gone_and_nothing_is_public_by_accident():
    promised, today = (
        set((HERE / "surface.txt").read_text(encoding="utf-8").splitlines()),
        set(public_surface()),
    )
    assert promised - today == set(), "this breaks programs written against a release"
    assert today - promised == set(), "if this is meant to be public for good, add it to surface.txt"


def test_a_stored_result_opens_whole(stored):
    result = gr.load_result(stored / "result")
    assert (result.name, result.samples, result.stop) == (RELEASES[stored.name].name, 4000, "samples")
    assert len(result.assets) == RELEASES[stored.name].assets
    assert "=Süd 007" in set(result.assets["id"])
    assert result.assets.eens_mwh_per_year.sum() == pytest.approx(result.indices.value["eens_mwh_per_year"])
    assert {"convergence", "buses", "history"} <= set(result.tables)
    result.save(stored / "again")
    assert gr.load_result(stored / "again").assets.equals(result.assets)


def test_a_stored_study_and_net_give_what_they_gave(stored):
    then, now = gr.load_result(stored / "result"), gr.assess(stored / "study.toml")
    assert {kind for kind, model in known_kinds().items() if model.__module__.startswith("gridrisk")} >= set(
        now.assets.kind
    )
    assert now.assets.kind.nunique() == RELEASES[stored.name].kinds
    rates = [result.assets.set_index("id").failure_rate_per_year.to_dict() for result in (now, then)]
    assert rates[0] == pytest.approx(rates[1])
    for name in ("eens_mwh_per_year", "saifi_per_year", "cost_per_year"):
        assert_near(now, name, then.indices.value[name], reference_error=then.indices.std_error[name])


def test_a_stored_net_is_a_plain_pandapower_file(stored):
    assert '"_module": "gridrisk' not in (stored / "net.json").read_text(encoding="utf-8")
    assert len(pp.from_json(str(stored / "net.json")).gridrisk_assets) == RELEASES[stored.name].assets - 1


def test_a_stored_history_goes_on(stored):
    result = gr.periodic_report(
        stored / "study.toml", stored / "history.sqlite", stored / "out", as_of="2027-01-01"
    )
    history = result.tables["history"]
    assert sorted(set(history["as_of"].astype(str))) == ["2025-01-01", "2026-01-01", "2027-01-01"]
    assert not {"added", "removed"} & set(result.tables["changes"]["change"])


def test_the_version_is_not_that_of_an_earlier_release(stored):
    assert gr.load_result(stored / "result").versions["gridrisk"] != gr.__version__
