"""Outage logs as operators keep them."""

from datetime import timedelta

import pytest

from gridrisk.files.log_causes import class_by_words
from gridrisk.inputs.gather import gather
from tests.support.logs import COLUMNS, SHAPE, lines, logged, row, said, star, steady, updates_of
from tests.support.registers import message_of

ROWS = steady(2, hours=16)  # each runs over midnight
REPAIR_H = (6 * (SHAPE[2] + 1) + 40 * 16) / (SHAPE[2] + 1 + 40)


@pytest.fixture(scope="module")
def net():
    return star(2, name=["Mill feeder", "Süd 2"])


def assert_read_whole(inputs):
    updates = updates_of(inputs)
    assert updates["failures"].tolist() == [20, 20]
    assert updates["repair_after_h"].tolist() == pytest.approx([REPAIR_H] * 2)


def apart(clock):
    return [(a, s.date(), s.strftime(clock), e.date(), e.strftime(clock), c) for a, s, e, c in ROWS]


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        (("Asset", "Start", "End", "Reason"), [*ROWS, row("L0", 9, 99, "Planned maintenance")]),
        (("asset", "start", "start time", "end", "end time", "cause"), apart("%H:%M")),
        (("asset", "Start date", "Start time", "End date", "End time", "cause"), apart("%H%M")),
        (("asset", "start", "Duration (h)"), [(asset, start, 16) for asset, start, *_ in ROWS]),
        (("ID", "start", "end", "cause"), ROWS),
        (("ID", *COLUMNS), [(7000 + n, *each) for n, each in enumerate(ROWS)]),
        (COLUMNS, [({"L0": "MILL  Feeder", "L1": "Süd 2"}[asset], *rest) for asset, *rest in ROWS]),
    ],
)
def test_layouts_read_alike(tmp_path, net, columns, rows):
    inputs = gather(net, **logged(tmp_path, lines(2), rows, columns))
    assert_read_whole(inputs)
    assert not inputs.warnings


def test_where_and_columns_read_an_operators_export(tmp_path, net):
    rows = [(n, *each, "Auto", "North") for n, each in enumerate(ROWS)] + [(0, "L0", "?", "", "", "Plan", "")]
    rows[0] = (*rows[0][:4], "Maintenance", "Auto", "North")  # it tripped during work
    columns = ("ID", "Name", "Out", "In", "Why", "OutageType", "District")
    reading = {"columns": dict(zip(columns[1:5], COLUMNS, strict=True))}

    def settings(**where):
        return logged(tmp_path, lines(2), rows, columns, where=where) | {"reading": reading}

    assert_read_whole(inputs := gather(net, **settings(OutageType="Auto")))
    assert "the columns 'District' are not used" in said(inputs, "column_unused")
    assert "'OutageType'" in message_of(gather, net, **settings(OutageTyp="Auto"))
    assert "no row has 'Automatic'" in message_of(gather, net, **settings(OutageType="Automatic"))


def test_planned_rows_that_only_another_column_marks_are_pointed_out(tmp_path, net):
    rows = [(*each, "Planned" if n % 2 else "Forced") for n, each in enumerate(ROWS)]
    inputs = gather(net, **logged(tmp_path, lines(2), rows, (*COLUMNS, "Type")))
    assert "'Planned' under 'Type'" in said(inputs, "records_mended")


@pytest.mark.parametrize("clock", ["%H:%M", "%H%M"])
def test_an_unknown_column_of_times_is_refused_until_it_is_mapped(tmp_path, net, clock):
    settings = logged(
        tmp_path, lines(2), apart(clock), ("asset", "start", "Time off", "end", "Time on", "cause")
    )
    assert "column Time off: the column holds times of day" in message_of(gather, net, **settings)
    mapped = {"Time off": "start_time", "Time on": "end_time"}
    assert_read_whole(gather(net, **settings, reading={"columns": mapped}))


@pytest.mark.parametrize(
    ("taken_as", "causes"),
    {
        "planned": [
            "Maintenance",
            "Annual inspection",
            "Planned: pole replacement",
            "Scheduled tree cutting",
        ],
        "condition": [
            "Inadequate or faulty maintenance",
            "Defective recloser",
            "Unplanned",
            "Inspection found a crack",
            "Explosion at planned test",
            "Water treeing",
            "Lightning arrester failure",
            "Wind farm converter fault",
            "Cable fault, not weather related",
        ],
        "external": [
            "Lightning",
            "Weather, excluding lightning",
            "Dig-in",
            "Blitzschlag",
            "Tower no. 14 struck by lightning",
            "No fault found; lightning in area",
            "Did not reclose - tree on line",
        ],
        "derating": ["Derated: mill out", "Partial outage"],
        "unknown": ["", "Cause unknown"],
    }.items(),
)
def test_causes_by_their_words(taken_as, causes):
    assert {cause: class_by_words(cause) for cause in causes} == dict.fromkeys(causes, taken_as)


def test_rows_are_counted_by_cause_and_a_setting_overrules_each(tmp_path, net):
    rows = [row("L0", 9, 5, "Overhaul"), row("L0", 99, 7, "Overhaul"), row("L1", 999, 1, "Code 7")]

    def counted(**causes):
        table = gather(net, **logged(tmp_path, lines(2), rows, causes=causes)).tables["log_causes"]
        return table.to_numpy().tolist()

    assert counted() == [["Overhaul", "planned", False, 2, 12], ["Code 7", "condition", True, 1, 1]]
    overruled = counted(overhaul="external", **{"code 7": "planned"})
    assert overruled == [["Overhaul", "external", True, 2, 12], ["Code 7", "planned", False, 1, 1]]


def test_trips_of_no_length_are_charged_no_repair(tmp_path, net):
    blinks = [(asset, start + timedelta(30), start + timedelta(30), "Lightning") for asset, start, *_ in ROWS]
    assert_read_whole(inputs := gather(net, **logged(tmp_path, lines(2), ROWS + blinks)))
    (reclosed,) = [mode for mode in inputs.conditions[0].modes if mode.stages[0].effect == "temporary"]
    assert reclosed.rate_per_year == pytest.approx(2, rel=0.03)
    assert reclosed.stages[0].duration_h < 1 / 60


@pytest.mark.parametrize(("hours", "repair_h"), [(2, 6), (96, (6 * (SHAPE[2] + 1) + 3840) / (SHAPE[2] + 41))])
def test_dates_alone_give_repair_times_only_if_those_are_days(tmp_path, net, hours, repair_h):
    rows = [(asset, start.date(), end.date(), cause) for asset, start, end, cause in steady(2, hours=hours)]
    updates = updates_of(inputs := gather(net, **logged(tmp_path, lines(2), rows)))
    assert updates["failures"].tolist() == [20, 20]
    assert updates["repair_after_h"].tolist() == pytest.approx([repair_h] * 2)
    assert "dates but no times" in said(inputs, "records_mended")


@pytest.mark.parametrize("end", ["still out", "9999-12-31"])
def test_an_open_outage_lasts_at_least_to_the_end_of_the_period(tmp_path, net, end):
    inputs = gather(net, **logged(tmp_path, lines(2), [*ROWS, ("L0", "2025-12-30 00:00", end, "fault")]))
    assert updates_of(inputs)["repair_after_h"]["L0"] == pytest.approx(REPAIR_H + 48 / (SHAPE[2] + 41))
    assert "48 of the log's 688 hours" in said(inputs, "records_mended")


def test_a_log_that_stops_early_ends_the_period_unless_that_is_given(tmp_path, net):
    rows = [each for each in ROWS if each[1].year < 2021]
    inputs = gather(net, **logged(tmp_path, lines(2), rows))
    assert updates_of(inputs)["years_observed"].tolist() == pytest.approx([5, 5], abs=0.3)
    assert "the period is taken to end" in said(inputs, "records_partial")
    inputs = gather(net, **logged(tmp_path, lines(2), rows, observed_to="2025-12-31"))
    assert updates_of(inputs)["years_observed"].tolist() == pytest.approx([10, 10], abs=0.1)
    assert "the rates are too low" in said(inputs, "records_partial")


@pytest.mark.parametrize(("start_as", "end_as"), [("%F 00:00", "%F 00:00"), ("%F", "%F %R"), ("%F %R", "%F")])
def test_rows_that_lack_a_time_among_rows_that_have_one_are_failures_of_no_known_length(
    tmp_path, net, start_as, end_as
):
    undated = [row(f"L{k % 2}", 50 + 60 * k, 3) for k in range(50)]
    rows = [(asset, s.strftime(start_as), e.strftime(end_as), cause) for asset, s, e, cause in undated]
    inputs = gather(net, **logged(tmp_path, lines(2), ROWS + rows))
    assert updates_of(inputs)["failures"].tolist() == [45, 45]
    assert updates_of(inputs)["repair_after_h"].tolist() == pytest.approx([REPAIR_H] * 2)
    assert "dates but no times" in said(inputs, "records_mended")


def test_a_cause_that_opens_as_planned_but_counts_as_a_failure_is_pointed_out(tmp_path, net):
    rows = [*ROWS, row("L0", 9, 99, "Planned outage due to construction")]
    assert "may be planned work" in said(gather(net, **logged(tmp_path, lines(2), rows)), "records_mended")


def test_starts_are_at_midnight_if_only_the_ends_have_times_and_that_is_said(tmp_path, net):
    rows = [(asset, start.date(), f"{start.date()} 16:00", cause) for asset, start, _, cause in ROWS]
    assert_read_whole(inputs := gather(net, **logged(tmp_path, lines(2), rows)))
    assert "taken to begin at midnight" in said(inputs, "records_mended")
