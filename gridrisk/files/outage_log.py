"""The forced outages in the period observed, from a utility's outage log."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.files.log_causes import class_by_words, is_vague, may_be_work, says_momentary
from gridrisk.files.log_table import LogRow, LogTable, read_log_rows
from gridrisk.files.table_header import key_of
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.records import CauseClass, RecordSettings

HOUR, _DAY = timedelta(hours=1), timedelta(1)
_LONGEST_RECLOSURE = timedelta(minutes=5)  # the limit of a momentary interruption in IEEE 1366
# A silence at an end of the log is reported if it is less likely than this, and so many times the longest gap.
# Stricter values give fewer false alarms, and miss more truncated logs. Chosen by judgement.
_SILENT_BY_CHANCE, _SILENCE_OVER_LONGEST_GAP = 0.001, 3
_NO_CAUSE = "none given"


@dataclass(frozen=True)
class Outage:
    """A forced outage of one asset. `end` is None if it was not logged.

    Attributes:
        is_cut_short: It has not ended, and is followed only to the end of the period.
        has_dates_only: Its length is known only in whole days.
    """

    start: datetime
    end: datetime | None
    cause: CauseClass
    is_cut_short: bool = False
    has_dates_only: bool = False

    @property
    def length_h(self) -> float:
        """The length in hours, or zero if that is not known."""
        return (self.end - self.start) / HOUR if self.end else 0.0

    @property
    def is_full(self) -> bool:
        """Whether it was a sustained outage of a whole unit: neither momentary nor a derating."""
        return self.cause not in ("momentary", "derating")


class Logged(NamedTuple):
    """The asset that a name in the log stands for. Outages before `commissioned` are of the one that it replaced."""

    id: str
    units: int
    commissioned: date | None


@dataclass
class OutageLog:
    """The outages by asset id, in order of time. `causes` is the table "log_causes"."""

    file: str
    start: datetime
    end: datetime
    outages: dict[str, list[Outage]] = field(default_factory=dict)
    causes: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)

    def warn(self, code: Code, text: str) -> None:
        """Add a warning that names the log's file."""
        self.warnings.append(Note(code, f"{self.file}: {text}"))


def read_outage_log(
    settings: RecordSettings, reading: ReadingSettings, as_of: date, named: Callable[[str], Sequence[Logged]]
) -> OutageLog:
    """Return the log's forced outages. `named` gives the assets that a name fits."""
    last_day = settings.observed_to or as_of - _DAY
    if last_day < settings.observed_from:
        raise InputError(
            Problem(f"[records] ends on {last_day}, before it begins", "Correct observed_from or observed_to")
        )
    table, rows, _ = read = read_log_rows(settings, reading)
    log = OutageLog(table.file, _midnight(settings.observed_from), _midnight(last_day) + _DAY)
    log.warnings += table.warnings
    _fit_period(log, rows, may_shorten=settings.observed_to is None)
    counted = _counted(log, read, settings, named)
    if table.problems:
        raise table.error()
    known_until, overlapping = max(log.end, _midnight(as_of) + _DAY), []
    for asset, outages in counted.items():
        ended = _ended(outages, known_until, log.end)
        log.outages[asset.id] = _merged(ended, asset.units)
        overlapping += [asset.id] * (len(log.outages[asset.id]) < len(outages))
    _report_incomplete(log, overlapping)
    return log


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time())


def _fit_period(log: OutageLog, rows: Sequence[LogRow], may_shorten: bool) -> None:
    """Warn if the log has no rows for longer than chance explains, at the start or the end of the period.

    If `may_shorten`, such a gap at the end moves `log.end` back, to about one mean gap after the last row.
    """
    days = sorted({_midnight(row.start) for row in rows if log.start <= row.start < log.end})
    if len(days) < 2:
        return
    span, longest = days[-1] - days[0], max(later - day for day, later in pairwise(days))

    def is_long(silence: timedelta) -> bool:
        by_chance = (span / (span + silence)) ** (len(days) - 1)
        return silence > _SILENCE_OVER_LONGEST_GAP * longest and by_chance < _SILENT_BY_CHANCE

    too_low = "Unless nothing failed in that time, the rates are too low"
    if is_long(days[0] - log.start):
        text = f"the first row is of {days[0].date()}, long after observed_from. {too_low}: correct observed_from."
        log.warn(Code.RECORDS_PARTIAL, text)
    if is_long(log.end - days[-1]):
        text = f"the log stops on {days[-1].date()}, long before {(log.end - _DAY).date()}"
        if may_shorten:
            log.end = _midnight(days[-1] + span / (len(days) - 1)) + _DAY * (span < len(days) * _DAY)
            text += f", so the period is taken to end on {(log.end - _DAY).date()}. Else set observed_to."
        else:
            text += f". {too_low}: correct observed_to."
        log.warn(Code.RECORDS_PARTIAL, text)


def _counted(
    log: OutageLog, read: LogTable, settings: RecordSettings, named: Callable[[str], Sequence[Logged]]
) -> dict[Logged, list[Outage]]:
    """Return the outages that count, by asset. Also fill in `log.causes`, and add notes on what is left out."""
    table, rows, are_forced = read
    stated = _stated_causes(log, settings, rows)
    class_of = _classifier(stated, {row.cause for row in rows}, are_forced)
    by_asset, left_out = defaultdict[Logged, list[Outage]](list), defaultdict[str, list[object]](list)
    counts, hours = Counter[tuple[str, str]](), defaultdict[tuple[str, str], float](float)
    for row in rows:
        cause, assets, why, shown = class_of(row), named(row.asset), "", row.asset
        if not log.start <= row.start < log.end:
            why, shown = "outside the period", f"row {table.rows[row.position]}"
        elif cause == "planned":
            why = cause
        elif len(assets) != 1:
            why = "ambiguous asset" if assets else "unknown asset"
        elif row.start.date() < (assets[0].commissioned or date.min):
            why = "before commissioning"
        elif row.end and row.end < row.start:
            problem = table.problem(row.position, "end", "the outage ends before it starts", "Correct it")
            table.problems.append(problem)
        else:
            by_asset[assets[0]].append(Outage(row.start, row.end, cause, has_dates_only=row.has_dates_only))
        left_out[why].append(shown)
        counts[key := (row.cause or _NO_CAUSE, why or cause)] += 1
        hours[key] += (row.end - row.start) / HOUR if row.end and row.start < row.end < datetime.max else 0
    log.causes = pd.DataFrame(
        [(*key, key[1] not in left_out, count, hours[key]) for key, count in counts.most_common()],
        columns=["cause", "taken_as", "counted", "rows", "outage_h"],
    ).astype({"cause": object, "taken_as": object, "counted": bool, "rows": "int64", "outage_h": float})
    _report_left_out(log, left_out)
    _report_causes(log, [key for key in counts if key_of(key[0]) not in stated])
    return by_asset


def _stated_causes(log: OutageLog, settings: RecordSettings, rows: Sequence[LogRow]) -> dict[str, CauseClass]:
    """Return the classes that the settings give, by the key of the cause."""
    stated: dict[str, CauseClass] = {**dict.fromkeys(settings.planned_causes, "planned"), **settings.causes}
    logged = {key_of(cause): cause for cause in dict.fromkeys(row.cause or _NO_CAUSE for row in rows)}
    for cause in settings.causes:
        if key_of(cause or _NO_CAUSE) not in logged:
            text = f"no row has the cause {cause!r}, which `causes` names. {suggest(cause, logged.values())}"
            log.warn(Code.RECORDS_LEFT_OUT, text)
    return {key_of(cause or _NO_CAUSE): taken_as for cause, taken_as in stated.items()}


def _classifier(
    stated: dict[str, CauseClass], causes: Iterable[str], are_forced: bool
) -> Callable[[LogRow], CauseClass]:
    """Return a function that gives a row's class: that which the settings state, or else that of its cause's words.

    Unless it is planned, a row is "momentary" if it has no length, or is short and its cause says that it cleared.
    """
    given = {cause: stated.get(key_of(cause or _NO_CAUSE)) for cause in causes}
    classes = {cause: taken_as or class_by_words(cause, are_forced) for cause, taken_as in given.items()}
    if "external" not in classes.values():  # a bare "fault" may then be either
        classes |= {cause: "unknown" for cause in classes if not given[cause] and is_vague(cause)}
    is_passing = cache(lambda cause: not given[cause] and says_momentary(cause))

    def class_of(row: LogRow) -> CauseClass:
        length = (row.end or row.start) - row.start
        has_no_length = row.end == row.start and not row.has_dates_only
        is_momentary = has_no_length or (length <= _LONGEST_RECLOSURE and is_passing(row.cause))
        return "momentary" if is_momentary and classes[row.cause] != "planned" else classes[row.cause]

    return class_of


def _ended(outages: Iterable[Outage], known_until: datetime, period_end: datetime) -> list[Outage]:
    """Return the outages in order of time, with each end that lies beyond `known_until` replaced.

    The asset's last outage is then still going on, and is cut at `period_end`. An earlier one gets no end.
    """
    ordered = sorted(outages, key=lambda outage: (outage.start, outage.length_h, outage.cause))
    for position, outage in enumerate(ordered):
        if outage.end and outage.end > known_until:
            is_last = outage.start == ordered[-1].start
            ordered[position] = replace(
                outage, end=period_end if is_last else None, is_cut_short=is_last, has_dates_only=False
            )
    return ordered


def _merged(outages: Iterable[Outage], units: int) -> list[Outage]:
    """Return the sorted outages with overlapping ones joined, so that at most `units` of a class run at once."""
    merged: list[Outage] = []
    running = defaultdict[str, list[int]](list)  # full outages, deratings and momentary trips each apart
    for outage in outages:
        own = running["full" if outage.is_full else outage.cause]
        own[:] = [place for place in own if outage.start <= (merged[place].end or merged[place].start)]
        if len(own) < units:
            own.append(len(merged))
            merged.append(outage)
        elif outage.end and outage.end > ((first := merged[own[0]]).end or datetime.min):
            merged[own[0]] = replace(first, end=outage.end, is_cut_short=outage.is_cut_short)
    return merged


def _report_left_out(log: OutageLog, left_out: dict[str, list[object]]) -> None:
    """Warn of the outages that are left out, once for each reason."""
    reasons = {
        "outside the period": "start outside the period observed",
        "unknown asset": "are of assets that the study does not have",
        "ambiguous asset": "name several assets at once, and so need an id,",
        "before commissioning": "are from before their assets were commissioned",
    }
    for why, reason in reasons.items():
        if shown := left_out.get(why):
            text = f"outages that {reason} are left out ({len(shown):,} in all: {some_of(dict.fromkeys(shown))})."
            log.warn(Code.RECORDS_LEFT_OUT, text)


def _report_causes(log: OutageLog, by_words: list[tuple[str, str]]) -> None:
    """Say how the causes were counted, and warn where their words point the other way."""
    wording = {
        "condition": "count as failures of the asset itself",
        "external": "count as external",
        "unknown": "count as failures of unknown origin",
        "derating": "count as deratings",
        "momentary": "are momentary, and are charged no repair",
        "planned": "are left out as planned",
    }
    parts = []
    for taken_as, words in wording.items():
        if len(own := log.causes[log.causes["taken_as"] == taken_as]):
            listed = some_of(
                f"{cause}: {rows:,}" for cause, rows in zip(own["cause"], own["rows"], strict=True)
            )
            parts.append(f"{own['rows'].sum():,} {words} ({listed})")
    period = f"{log.start.date()} to {(log.end - _DAY).date()}"
    text = f"{log.file}, {period}: of its rows, {'; '.join(parts) or 'none counts'}."
    log.assumptions.append(Note(Code.METHOD, f"{text} `causes` under [records] overrules each cause."))
    failures = dict.fromkeys(
        c for c, taken_as in by_words if taken_as in ("condition", "external", "unknown")
    )
    for test, hint, taken_as in (
        (may_be_work, "may be planned work", "planned"),
        (says_momentary, "say that the fault passed, but the outages lasted", "momentary"),
    ):
        if doubtful := [repr(cause) for cause in failures if test(cause)]:
            text = f"the causes {some_of(doubtful)} {hint}. They count as failures, unless `causes` under [records]"
            log.warn(Code.RECORDS_MENDED, f'{text} sets them to "{taken_as}".')


def _report_incomplete(log: OutageLog, overlapping: list[str]) -> None:
    """Warn of outages that overlap, have no end, are still open, or have no times."""
    if overlapping:
        log.warn(Code.RECORDS_MENDED, f"outages that overlap count as one ({some_of(overlapping)}).")
    outages = [outage for own in log.outages.values() for outage in own]
    open_h, all_h = sum(o.length_h for o in outages if o.is_cut_short), sum(o.length_h for o in outages)
    still_open = (
        f"outages that are still open count as lasting at least to the end of the period, and make {open_h:,.0f} of "
        f"the log's {all_h:,.0f} hours. Empty the end of any row that was only never closed"
    )
    findings: dict[str, Callable[[Outage], bool]] = {
        "outages with no end count as failures, but not for repair times": lambda each: each.end is None,
        still_open: lambda each: each.is_cut_short,
        "outages with dates but no times count as failures, and for repair times only where repairs take days": (
            lambda each: each.has_dates_only
        ),
    }
    for text, test in findings.items():
        ids = [
            name
            for name, outages in log.outages.items()
            if any(test(each) and each.cause != "momentary" for each in outages)
        ]
        if ids:
            log.warn(Code.RECORDS_MENDED, f"{text} ({some_of(ids)}).")
