"""An outage log as it is kept, to the forced outages in the period observed."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.files.table import Column, read_table
from gridrisk.files.table_header import key_of, loose_name
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.uncertainty import RecordSettings

_COLUMNS = (
    Column("asset", "text", required=True, aliases=("id", "asset_id")),
    Column("start", "timestamp", required=True),
    Column("end", "timestamp"),
    Column("cause", "text"),
)
_PLANNED = re.compile(r"\b(planned|scheduled|maintenance|inspection|overhaul|geplant|wartung)\b")
_FORCED = re.compile(
    r"\b((un|non|not)\W?(planned|scheduled)|forced|emergency|corrective|fault|failure|error)\b"
)
_PASSING = re.compile(r"\b(temporary|transient|momentary|(auto\W?)?reclos\w*)\b")


@dataclass
class Outage:
    """`end` is None if it was not logged. `is_cut_short`: it outlasted the period, and is followed only to its end."""

    start: datetime
    end: datetime | None
    is_cut_short: bool = False


@dataclass
class OutageLog:
    """By asset id, in order of time."""

    start: datetime
    end: datetime
    outages: dict[str, list[Outage]] = field(default_factory=dict)
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)


def read_outage_log(
    settings: RecordSettings, reading: ReadingSettings, as_of: date, ids: Mapping[str, str]
) -> OutageLog:
    """`ids` maps each way to name an asset to its id."""
    last_day = settings.observed_to or as_of - timedelta(1)
    if last_day < settings.observed_from:
        raise InputError(
            Problem(f"[records] ends on {last_day}, before it begins", "Correct observed_from or observed_to")
        )
    log = OutageLog(
        datetime.combine(settings.observed_from, time()), datetime.combine(last_day + timedelta(1), time())
    )
    table = read_table(settings.outage_log, _COLUMNS, reading, partial=True)
    own_words, by_asset = set(map(key_of, settings.planned_causes)), defaultdict(list)
    left_out: dict[str, list[object]] = defaultdict(list)
    causes = {"forced": Counter[str](), "planned": Counter[str](), "temporary": Counter[str]()}
    for position, row in enumerate(table.records()):
        if position in table.bad_positions:
            continue
        start, end, cause = _naive(row["start"]), row.get("end") and _naive(row["end"]), row.get("cause", "")
        if end and end < start:
            table.problems.append(
                table.problem(position, "end", "the outage ends before it starts", "Correct it")
            )
        elif not log.start <= start < log.end:
            left_out["start outside the period observed (rows {})"].append(table.rows[position])
        elif (sort := _sort_of(cause, own_words)) != "forced":
            causes[sort][cause] += 1
        elif (asset := ids.get(row["asset"]) or ids.get(loose_name(row["asset"]))) is None:
            left_out["are of assets that the study does not have ({})"].append(row["asset"])
        else:
            causes[sort][cause or "none given"] += 1
            by_asset[asset].append(Outage(start, end))
    if table.problems:
        raise table.error()
    log.outages = {name: _merged(outages, log.end) for name, outages in by_asset.items()}
    log.warnings += table.warnings + [
        Note(
            Code.RECORDS_LEFT_OUT,
            f"{table.file}: {len(rows):,} outages {what.format(some_of(dict.fromkeys(rows)))}, and are left out.",
        )
        for what, rows in left_out.items()
    ]
    if not by_asset:
        text = f"{table.file}: no row counts as a failure, so every rate is lowered. Check that this is the whole log."
        log.warnings.append(Note(Code.RECORDS_LEFT_OUT, text))
    log.assumptions.append(_account(table.file, causes, log))
    if overlapping := [name for name, outages in by_asset.items() if len(log.outages[name]) < len(outages)]:
        log.warnings.append(
            Note(
                Code.RECORDS_MENDED,
                f"{table.file}: outages that overlap count as one ({some_of(overlapping)}).",
            )
        )
    if unended := [
        name for name, outages in log.outages.items() if any(each.end is None for each in outages)
    ]:
        text = f"{table.file}: outages with no end count as failures, but not for repair times ({some_of(unended)})."
        log.warnings.append(Note(Code.RECORDS_MENDED, text))
    return log


def _naive(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _sort_of(cause: str, own_words: set[str]) -> str:
    words = cause.casefold().replace("_", " ")
    if key_of(cause) in own_words or (_PLANNED.search(words) and not _FORCED.search(words)):
        return "planned"
    return (
        "temporary"
        if _PASSING.search(words) and not re.search("permanent|unsuccessful|fail|lockout", words)
        else "forced"
    )


def _merged(outages: list[Outage], period_end: datetime) -> list[Outage]:
    merged: list[Outage] = []
    for outage in sorted(outages, key=lambda each: each.start):
        if merged and outage.start <= (merged[-1].end or merged[-1].start):
            merged[-1].end = max(filter(None, (merged[-1].end, outage.end)), default=None)
        else:
            merged.append(Outage(outage.start, outage.end))
    for outage in merged:
        if outage.end and outage.end > period_end:  # such as 9999-12-31 for "not yet"
            outage.end, outage.is_cut_short = period_end, True
    return merged


def _account(file: str, causes: dict[str, Counter[str]], log: OutageLog) -> Note:
    parts = [
        f"{counts.total():,} {'count as failures' if sort == 'forced' else f'are left out as {sort}'} "
        f"({some_of(counts, 12)})"
        for sort, counts in causes.items()
        if counts
    ]
    period = f"{log.start.date()} to {(log.end - timedelta(1)).date()}"
    text = f"{file}, {period}: of its rows, {'; '.join(parts) or 'none counts'}. The log is taken to cover every asset."
    return Note(Code.METHOD, f"{text} planned_causes under [records] leaves out more.")
