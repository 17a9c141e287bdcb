"""Profiles, fleets and life tables as operators and spreadsheets write them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import weibull_min

import gridrisk as gr
from gridrisk.files.life_table import read_lives
from gridrisk.files.profile import read_profile
from gridrisk.files.table import Column, read_table
from gridrisk.grid.compile import compile_grid
from gridrisk.inputs.gather import gather
from gridrisk.settings.load import LoadSettings
from gridrisk.settings.reading import ReadingSettings
from tests.support.registers import message_of, small_net, written

SHAPE = np.random.default_rng(1).uniform(0.3, 1, 8760).round(4)
PLAIN = pd.date_range("2023", periods=8760, freq="h")
HOUR = pd.Timedelta(hours=1)


def local(zone):
    return pd.date_range("2023", periods=8760, freq="h", tz=zone).tz_localize(None)


def read(columns, reading=None, **load):
    return read_profile(pd.DataFrame(columns), small_net(), LoadSettings(**load), reading)


def hours_ending(mark):
    starts = local("America/Chicago")
    marked = zip(starts, starts.duplicated().tolist(), strict=True)
    return [f"{start:%m/%d/%Y} {start.hour + 1:02}:00{mark * is_again}" for start, is_again in marked]


def counted_in_each_day(starts):
    return {
        "Date": starts.strftime("%d/%m/%Y"),
        "Hour": starts.to_series().groupby(starts.date).cumcount().to_numpy() + 1,
    }


BERLIN, CHICAGO = local("Europe/Berlin"), local("America/Chicago")
TIMES = {
    "date and hour": {"Date": PLAIN.date, "Hour": PLAIN.hour + 1},
    "date and hour from 0": {"Date": PLAIN.strftime("%d.%m.%Y"), "hour": PLAIN.hour.astype(float)},
    "parts": {"Year": PLAIN.year, "Month": PLAIN.month, "Day": PLAIN.day, "Period": PLAIN.hour + 1},
    "days of 23 and 25 hours": counted_in_each_day(BERLIN),
    "hour 02X": {"Date": CHICAGO.date, "Hour Ending": [text[11:].replace(":00", "") for text in hours_ending("X")]},
    "ending DST": {"Hour Ending": hours_ending(" DST")},
    "ending star": {"time": hours_ending("*")},
    "intervals": {"Time (CET/CEST)": [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET)" for t in BERLIN]},
    "ISO intervals": {"interval": [f"{t:%Y-%m-%dT%H:%M}Z/{t + HOUR:%Y-%m-%dT%H:%M}Z" for t in PLAIN]},
    "short intervals": {"date": PLAIN.date, "time": [f"{t:%H:%M}-{t + HOUR:%H:%M}" for t in PLAIN]},
}  # fmt: skip


@pytest.mark.parametrize("form", TIMES)
def test_ways_to_tell_the_time(form):
    frame = pd.DataFrame(TIMES[form] | {"factor": SHAPE})
    profiles, _ = read(frame)
    assert np.array_equal(profiles.factor, SHAPE)
    assert (profiles.years[0].name, profiles.years[0].first_day) == ("2023", 0)
    assert "fill_missing_hours" in message_of(read, frame.drop(index=range(500, 5000, 188)))


def test_hours_ending_in_a_stated_zone():
    columns = {"time": hours_ending(" DST"), "factor": SHAPE}
    assert np.array_equal(read(columns, ReadingSettings(time_zone="America/Chicago"))[0].factor, SHAPE)


def test_rows_are_sorted_by_the_hour_beside_the_date():
    frame = pd.DataFrame(TIMES["date and hour"] | {"factor": SHAPE}).sample(frac=1, random_state=1)
    assert np.array_equal(read(frame)[0].factor, SHAPE)


def test_a_leap_year_without_its_day():
    stamps = pd.date_range("2020", periods=8784, freq="h")
    profiles, warnings = read({"time": stamps[stamps.strftime("%m%d") != "0229"], "factor": SHAPE})
    assert np.array_equal(profiles.factor, SHAPE)
    assert "29 February" in warnings[0]


@pytest.mark.parametrize("time", [{"time": PLAIN}, {"hour": range(8760)}])
def test_a_few_missing_hours_are_filled_on_request(time):
    frame = pd.DataFrame(time | {"factor": SHAPE}).drop(index=[100, 101])
    frame.loc[200, "factor"] = np.nan
    profiles, warnings = read(frame, fill_missing_hours=3)
    assert profiles.factor[[100, 200]] == pytest.approx(
        [(2 * SHAPE[99] + SHAPE[102]) / 3, SHAPE[[199, 201]].mean()]
    )
    assert "3 h of factor" in warnings[0]
    assert "3 hours are missing" in message_of(read, frame, fill_missing_hours=2)


@pytest.mark.parametrize("column", ["Town_mw", "load_mw", "factor"])
def test_net_load_that_is_negative_is_generation(column):
    profiles, _ = read({column: SHAPE - 0.4})
    grid = compile_grid(small_net(), profiles).grid
    town = {"Town_mw": 1, "load_mw": 2 / 2.2, "factor": 2}[column] * (SHAPE - 0.4)
    source = np.flatnonzero(grid.sources.table == "load")[0]
    assert grid.series[:-1, grid.demands.series[0]] * grid.demands.p_mw[0] == pytest.approx(town.clip(0))
    assert grid.series[:-1, grid.sources.series[source]] * grid.sources.capacity_mw[source] == pytest.approx(
        (-town).clip(0)
    )


def test_power_is_not_taken_for_a_factor():
    assert "load_mw" in message_of(read, {"MW": SHAPE}, ReadingSettings(columns={"MW": "factor"}))
    assert "load_mw" in message_of(read, {"P": SHAPE}, ReadingSettings(columns={"P": "factor"}), unit="mw")
    assert read({"factor": SHAPE, "Town": SHAPE}, unit="mw")[0].powers_mw["load", 0] == pytest.approx(SHAPE)


def test_series_of_infeeds_and_of_units_out_of_service():
    net, profile = small_net(), pd.DataFrame({"factor": SHAPE, "ext_grid:0_mw": 3 * SHAPE, "Wind_mw": SHAPE})
    net.sgen["in_service"] = False
    for switches_on, code, capacities_mw in (
        (False, "profile_unused", [3]),
        (True, "profile_changed", [1, 3]),
    ):
        inputs = gather(net, profile=profile, load={"switch_on_profiled": switches_on})
        assert [warning.code for warning in inputs.warnings if "sgen:0" in warning] == [code]
        assert compile_grid(inputs.net, inputs.profiles).grid.sources.capacity_mw == pytest.approx(
            capacities_mw, 1e-3
        )


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


COLUMNS = [Column("id", "text"), Column("repair_h"), Column("spare_h"), Column("failure_rate_per_year")]


def test_a_merged_cell_counts_wherever_it_is_seen(tmp_path):
    rows = [["Register"], ["id", "repair_h", "spare_h"], ["a", 1, 24], ["b", 2], ["c", 3], ["d", 4]]
    table = read_table(workbook(tmp_path / "f.xlsx", rows, "A1:C1", "C3:C4", "B5:C5"), COLUMNS)
    assert table["spare_h"] == [24, 24, 3, None]


@pytest.mark.parametrize(
    "header",
    [[["id", "Times", None, "Rates"], [None, "repair_h", "spare_h", "failure_rate_per_year"]],
     [["id", "Repair", "Spare", "Failure rate"], [None, "(h)", "[hours]", "1/a"]],
     [["id", "repair_h", "spare_h", "failure_rate_per_year"], ["-", "h", "h", "per year"]]],
)  # fmt: skip
def test_headers_of_two_rows(tmp_path, header):
    rows = [*header, ["a", 10, 5, 0.1]]
    text = "\n".join(";".join(str(cell or "") for cell in row) for row in rows)
    for path in (workbook(tmp_path / "f.xlsx", rows), written(tmp_path / "f.csv", text)):
        assert list(read_table(path, COLUMNS).records()) == [
            dict(zip([c.name for c in COLUMNS], rows[2], strict=True))
        ]


def test_a_row_of_units_that_contradicts_the_names_is_refused(tmp_path):
    path = written(tmp_path / "f.csv", "id,repair_h,spare_h\n,days,h\na,1,2")
    assert "row 2, column repair_h" in message_of(read_table, path, COLUMNS)


def test_the_code_page_is_named_when_a_name_does_not_match(tmp_path):
    net = small_net()
    net.line.loc[0, "name"] = "Gdańsk"
    text = "id;kind;element;name;failure_rate_per_year;repair_h\nA;component;line;Gdańsk;0,1;10"
    assert "read as cp1252" in message_of(gather, net, fleet=written(tmp_path / "f.csv", text, "cp1250"))


LIVES = (weibull_min(4, scale=40).ppf(np.arange(0.5, 20) / 20)).round(1)


@pytest.mark.parametrize(("label", "life"), [("Total", 7), ("Average:", LIVES.mean()), ("", LIVES.sum())])
def test_a_row_of_totals_is_not_a_life(label, life):
    frame = pd.DataFrame({"unit": [*"abcdefghijklmnopqrst", label], "years": [*LIVES, life]})
    assert "row 20: this row sums up" in message_of(read_lives, frame)


def test_columns_of_survival_analysis_with_events_as_floats(tmp_path):
    frame = pd.DataFrame({"time": LIVES, "event": 1.0, "entry": 0.0})
    frame.to_csv(path := tmp_path / "lives.csv", index=False)
    shape, _, scale = weibull_min.fit(LIVES, floc=0)
    for reading in (None, {"columns": {"time": "years", "entry": "entry_years"}}):
        fit = gr.fit_life(path, law="weibull", replicates=0, reading=reading)
        assert list(fit.fleet_columns.values()) == pytest.approx([shape, scale], rel=1e-4)
        assert any("taken as years" in warning for warning in fit.warnings) == (reading is None)
