import csv
import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gridrisk import InputError, load_result
from gridrisk.files.result_folder import check_folder, read_folder, write_folder
from gridrisk.files.typed_csv import from_csv, to_csv
from tests.support.results import AWKWARD_NAMES, bare_result, chain_result, indices


def write(folder, run, tables=("loads", "assets")):
    """Every file says which run it is from."""
    documents = dict.fromkeys(("report.html", "result.xlsx"), run.encode())
    write_folder(folder, {"name": run}, dict.fromkeys(tables, pd.DataFrame({"run": [run]})), documents)


def in_view(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if not file.name.startswith(".")}


def test_a_result_comes_back_unchanged(tmp_path):
    result = chain_result(
        AWKWARD_NAMES, warnings=("w",), assumptions=("a",), settings={"as_of": "2026-01-01"}
    )
    result.save(tmp_path / "new" / "out")
    loaded = load_result(tmp_path / "new" / "out")
    for name in ("indices", "loads", "assets", "events"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
    pd.testing.assert_frame_equal(loaded.tables["buses"], result.tables["buses"])
    for name in ("name", "samples", "converged", "stop", "warnings", "assumptions", "settings"):
        assert getattr(loaded, name) == getattr(result, name)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(
            {
                "=mixed": [
                    1,
                    "1",
                    1.5,
                    None,
                    "",
                    np.nan,
                    True,
                    date(2020, 1, 2),
                    datetime(2020, 1, 2, 3),
                    pd.NA,
                ]
            }
        ),
        pd.DataFrame({"alone": ["", "a\rb", "a\r\nb", "\x00", "x" * 200_000]}),
        pd.DataFrame({"f": [0.1 + 0.2, np.inf, np.nan], "i": pd.array([2**62 + 1, None, -1], dtype="Int64")}),
        pd.DataFrame({"t": pd.to_datetime(["2020-01-01", None]), "c": pd.Categorical(["a", "b"])}),
        pd.DataFrame({"x": [1.0, 2.0]}, index=pd.Index(["p", "q"], name="key")),
        pd.DataFrame({"x": [1.0, 2.0]}, index=[5, 3]),
        pd.DataFrame({"x": pd.Series([], dtype=float), "s": pd.Series([], dtype=object)}),
    ],
)
def test_cells_keep_their_type(frame):
    content, schema = to_csv(frame)
    back = from_csv(content, json.loads(json.dumps(schema)))
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
    assert back.map(type).equals(frame.map(type))


def test_json_is_strict_and_follows_the_contract(tmp_path):
    found = indices(eens_mwh_per_year=(10, 1), lold_h=(np.nan, np.nan))
    bare_result(indices=found, stop="interrupted", diagnostics={"a": np.inf, "b": np.int64(2)}).save(tmp_path)
    record = json.loads((tmp_path / "result.json").read_bytes(), parse_constant=pytest.fail)
    diagnostics = {"a": None, "b": 2, "warning_codes": [], "assumption_codes": []}
    assert (record["format"], record["partial"], record["diagnostics"]) == (1, True, diagnostics)
    assert record["indices"]["eens_mwh_per_year"]["ci95"] == pytest.approx([8.04, 11.96])
    assert record["indices"]["lold_h"]["value"] is None


def test_no_cell_is_a_formula(tmp_path):
    chain_result(AWKWARD_NAMES).save(tmp_path)
    for file in tmp_path.glob("*.csv"):
        with file.open(encoding="utf-8", newline="") as lines:
            assert not [cell for row in csv.reader(lines) for cell in row if cell.startswith(("=", "@"))]
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    assert book.sheetnames == ["Summary", "Indices", "Loads", "Assets", "Events"]
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert tuple(cell.value for cell in book["Assets"]["A"][1:]) == AWKWARD_NAMES
    assert book["Indices"]["B2"].value == 120


def test_a_kill_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch):
    """A copy of the folder, taken around each change to it, is what a kill at that moment would leave."""
    out, copies = tmp_path / "out", []
    write(out, "OLD", ("loads", "assets", "stale"))
    (out / "mine.txt").write_text("mine")

    def watched(step):
        def watch(*args, **options):
            copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
            return step(*args, **options)

        return watch

    with monkeypatch.context() as patch:
        for name in ("replace", "fsync", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        write(out, "NEW", ("loads", "assets", "fresh"))
    survivors = []
    for copy in copies:
        files = in_view(copy)
        assert files.pop("mine.txt") == b"mine"
        run = files["report.html"]
        assert all(run in content for content in files.values())
        assert "result.json" not in files or len(files) == 6
        record, tables = read_folder(copy)
        assert record["name"] == run.decode()
        assert [table["run"][0] for table in tables.values()] == [record["name"]] * 3
        write(copy, "NEXT")
        assert len(in_view(copy)) == 6
        survivors.append(run)
    assert survivors.count(b"OLD") > 10 and survivors.count(b"NEW") > 5


@pytest.mark.parametrize(("step", "code"), [("fsync", errno.ENOSPC), ("replace", errno.EACCES)])
@pytest.mark.parametrize("failing", range(5))
def test_a_full_disk_or_an_open_workbook_leaves_the_last_result(tmp_path, monkeypatch, step, code, failing):
    write(tmp_path, "OLD")
    before, real, calls = in_view(tmp_path), getattr(os, step), iter(range(100))

    def fail_once(*args):
        if next(calls) == failing:
            raise OSError(code, os.strerror(code))
        return real(*args)

    monkeypatch.setattr(os, step, fail_once)
    with pytest.raises(OSError, match="Cannot save"):
        write(tmp_path, "NEW")
    assert in_view(tmp_path) == before
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


def test_runs_at_once_never_mix(tmp_path):
    def write_and_read(run):
        write(tmp_path, run, ("loads", run))
        record, tables = read_folder(tmp_path)
        return {record["name"], *(table["run"][0] for table in tables.values())}

    with ThreadPoolExecutor(4) as pool:
        assert all(len(runs) == 1 for runs in pool.map(write_and_read, [f"run{n}" for n in range(12)]))
    assert len(in_view(tmp_path)) == 5


def test_stale_tables_go_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("checkpoint.npz", "fleet.csv"):
        Path(name).write_text("mine")
    write(Path(), "OLD", ("loads", "faults"))
    write(Path(), "NEW", ("loads",))
    assert set(in_view(tmp_path)) == {
        "checkpoint.npz",
        "fleet.csv",
        "loads.csv",
        "report.html",
        "result.json",
        "result.xlsx",
    }


@pytest.mark.parametrize("name", ["assets.csv", "result.json", "report.html"])
def test_a_users_file_of_the_same_name_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    for attempt in (check_folder, lambda folder: write(folder, "NEW")):
        with pytest.raises(InputError, match=name):
            attempt(tmp_path)
    assert in_view(tmp_path) == {name: b"mine"}


def test_an_edited_file_is_kept_and_is_not_loaded(tmp_path):
    write(tmp_path, "OLD")
    (tmp_path / "assets.csv").write_text("my notes")
    with pytest.raises(InputError, match="has changed"):
        load_result(tmp_path)
    write(tmp_path, "NEW")
    assert (tmp_path / "assets.edited-1.csv").read_text() == "my notes"


def test_a_newer_format_is_neither_read_nor_replaced(tmp_path):
    (tmp_path / "result.json").write_text('{"format": 2}')
    for attempt in (load_result, bare_result().save):
        with pytest.raises(InputError, match="format 2, from a newer gridrisk"):
            attempt(tmp_path)


def test_what_is_not_a_result_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no result\.json"):
        load_result(tmp_path / "absent")
    write(tmp_path, "lacks its indices")
    with pytest.raises(InputError, match="damaged"):
        load_result(tmp_path)
    with pytest.raises(InputError, match="not a folder"):
        bare_result().save(tmp_path / "loads.csv" / "out")
