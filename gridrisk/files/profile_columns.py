"""What each column of a profile is for. Its name, or a setting, says whether it holds factors or power."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import pandas as pd

from gridrisk.core.errors import Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import RATED_TABLES
from gridrisk.files.table import Table
from gridrisk.files.table_header import key_of, text_of

PROFILED = ("load", "sgen", "gen", "ext_grid")
# The problems of one kind that an error lists: completeness against its length. Chosen by judgement.
MAX_PROBLEMS_SHOWN = 20
_UNIT = re.compile(r"(.+?)(?:[ _]p)?[ _(\[]+(mw|kw|pu|factor)[)\]]?", re.IGNORECASE)
_WHOLE_LOAD = ("load", "demand", "system load", "total load", "system_load", "total_load")
_UNKNOWN = "no load, source or area has this name"

Place = tuple[str, Any]  # a table and an index; "area" or a rate, and a name; RATING, and a branch; or SYSTEM
RATE, RATING, OUTAGE_RATE = "rate", "rating", "forced_outage_rate"
LOADS = ("system", "area", "load")
SYSTEM: Place = ("system", "load")


@dataclass(frozen=True)
class Series:
    """A column of a profile, with what it applies to, and its unit if that is known: "mw", "kw" or "factor"."""

    column: str
    place: Place
    unit: str | None


class Names:
    """The ways in which a column can name an element, an area, or all load."""

    def __init__(self, net: Any, areas: pd.Series) -> None:
        self._places: dict[str, list[Place]] = defaultdict(list)
        self.shown: list[str] = []
        for table in PROFILED:
            # A load may be named after its infeed.
            taken = set(self._places) if table == "ext_grid" else set()
            for index, name in net[table].name.items():
                labels = [f"{table}{mark}{index}" for mark in (":", "_")] + [str(index)] * (table == "load")
                if not pd.isna(name) and text_of(name):
                    labels += [text_of(name), f"{table}:{text_of(name)}"]
                    self.shown.append(text_of(name))
                for label in {_tidy(label) for label in labels} - taken:
                    self._places[label].append((table, int(index)))
                self.shown.append(f"{table}:{index}")
                self._places[f"{table}:{index}"] = [(table, int(index))]  # this form always means the index
        self._net = net
        for area in areas.dropna().unique():
            self._places[_tidy(f"area:{area}")] = [("area", area)]
            self.shown.append(f"area:{area}")
        for label in _WHOLE_LOAD:
            self._places.setdefault(label, [SYSTEM])

    @cached_property
    def _branches(self) -> dict[str, list[Place]]:
        """The places of branch ratings, by the name or "table:index" that follows "rating:" in a header."""
        places: dict[str, list[Place]] = defaultdict(list)
        for table in RATED_TABLES:
            for index, name in self._net[table].name.dropna().items():
                for label in (text_of(name), f"{table}:{text_of(name)}"):
                    places[_tidy(label)].append((RATING, (table, int(index))))
            places |= {
                f"{table}:{index}": [(RATING, (table, int(index)))] for index in self._net[table].index
            }
        return places

    def match(self, column: str) -> tuple[list[Place], str | None]:
        """Return the places that a column's name fits, and the unit that it gives."""
        if (kind := _tidy(column).partition(":"))[0] in (RATE, OUTAGE_RATE) and kind[1]:
            return [(kind[0], column.partition(":")[2].strip())], "factor"
        if _tidy(column).startswith(f"{RATING}:") and _tidy(column) not in self._places:
            return self._branches.get(_tidy(column).partition(":")[2], []), "factor"
        if _tidy(column) not in self._places and (found := _UNIT.fullmatch(column)):
            return self._places.get(_tidy(found[1]), []), unit_in(column)
        return self._places.get(_tidy(column), []), None


def label_of(place: Place) -> str:
    """Return the name that a column for this place has."""
    return ":".join(map(str, (RATING, *place[1]) if place[0] == RATING else place))


def unit_in(column: str) -> str | None:
    """Return the unit that a column's name states, in lower case; "factor" for per unit, and None if there is none."""
    found = _UNIT.fullmatch(column) or _UNIT.fullmatch(f"x {column}")
    return found[2].lower().replace("pu", "factor") if found else None


def _tidy(label: str) -> str:
    """Return a label for look-up: in lower case, with single spaces, and none around a colon."""
    return re.sub(" ?: ?", ":", " ".join(label.casefold().split()))


def series_of(table: Table, names: Names, columns: list[str]) -> list[Series]:
    """Return the series that these columns hold. What is wrong with them is added to the table's problems."""
    series: dict[Place, Series] = {}
    # Whoever has said which column is the load has not meant the others.
    is_settled = "factor" in table or any(
        table.is_mapped(column) and names.match(column)[0] for column in columns
    )
    for column in columns:
        places, unit = names.match(column)
        if "factor" in table and places == [SYSTEM]:
            places = []
        if not places and table.is_mapped(column) and table.header_of(column) == column:
            continue
        if len(places) == 1 and places[0] not in series:
            series[places[0]] = Series(column, places[0], unit)
            continue
        labels = some_of(map(label_of, places))
        if len(places) > 1:
            found, remedy = f"the name is ambiguous: it fits {labels}", "Name the column as one of those"
        elif places:
            found, remedy = f"{labels} already has the column {series[places[0]].column!r}", "Remove one"
        elif _tidy(column).startswith(f"{RATING}:"):
            found, remedy = (
                "no line or transformer has this name or index",
                "Write it as rating:line:3 or rating:trafo:0",
            )
        elif len(table.problems) > MAX_PROBLEMS_SHOWN:
            found, remedy = _UNKNOWN, "Rename or remove it"
        elif (is_settled or _holds_words(table.others[column])) and not _may_mean_element(column, names):
            text = f"{table.file}: the column {column!r} names no element, and is not used."
            table.warnings.append(Note(Code.COLUMN_UNUSED, text))
            continue
        else:
            found, remedy = _UNKNOWN, suggest(column, ["factor", "load_mw", *names.shown]).rstrip(".")
            remedy += (
                "." * (remedy[-1] != "?")
                + f' To ignore it, add "{column}" = "{column}" under [reading.columns]'
            )
        table.problems.append(Problem(found, remedy, table.file, table.header_row, column))
    if (
        not series
        and "factor" not in table
        and not any(_tidy(each).startswith(f"{RATING}:") for each in columns)
    ):
        remedy = "Add a header row, with a column `factor` or `load_mw`, or a column for each load"
        table.problems.append(Problem("the profile has no column of load", remedy, table.file))
    return list(series.values())


def _holds_words(cells: Sequence[Any]) -> bool:
    """Return whether no cell is a number, or starts as one, as in a column of remarks."""
    return not any(re.match(r"\W*\d", str(cell)) for cell in cells)


def _may_mean_element(column: str, names: Names) -> bool:
    """Return whether an unknown column looks like an element's or an area's name, or is close to one."""
    return bool(
        re.fullmatch(r"(load|s?gen|extgrid)?\d+\w*|area.+", key_of(column))
        or get_close_matches(column, names.shown, 1, 0.7)
    )
