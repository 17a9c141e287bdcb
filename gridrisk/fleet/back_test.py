"""The test of the model against an outage log: the failures and hours seen, and those expected before the update."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.fleet.outage_classes import FULL, figures_of
from gridrisk.fleet.records import Observed
from gridrisk.lifetime.updating import IMPLAUSIBLE, count_p_value, hours_p_value, squared_cv

_WEAR_BANDS = {"0 to 0.25": 0.25, "0.25 to 0.5": 0.5, "0.5 to 0.75": 0.75, "0.75 to 1": np.inf}
# A lower threshold gives more rows a verdict, on weaker evidence. Chosen by judgement.
_MIN_FOR_VERDICT = 5  # failures; with fewer expected, even none at all is plausible


def back_test_tables(seen: Observed, within_factor: float) -> dict[str, pd.DataFrame]:
    """Return the tables that compare logged with expected failures, and warn in the log where they conflict.

    "model_check" goes by kind of equipment and band of wear. "back_test" goes by plant and year, and has hours out too.
    """
    tally = _Tally(seen, within_factor)
    check, back_test = tally.by_kind_and_wear(), tally.by_plant_and_year()
    rejected = {
        row["kind"] + ("" if row["wear"] == "all" else f" with wear {row['wear']}"): row
        for row in check.to_dict("records")
        if not row["plausible"]
    }
    counts = {(row["failures"], round(row["expected_failures"], 6)) for row in rejected.values()}
    rejected |= {
        row["kind"]: row
        for row in back_test[back_test["year"] == "all"].to_dict("records")
        if row["failures_p_value"] < IMPLAUSIBLE
        and row["kind"] != "all"
        and (row["failures"], round(row["expected_failures"], 6)) not in counts
    }
    if rejected:
        cases = some_of(
            f"{name}: {row['failures']} seen against {row['expected_failures']:.3g} expected"
            for name, row in rejected.items()
        )
        text = (
            f"The log's failures are not plausible under the rates before the update ({cases}). "
            "Check that the log is whole, and holds only failures."
        )
        seen.log.warnings.append(Note(Code.MODEL_REJECTED, text))
    return {"model_check": check, "back_test": back_test}


class _Tally:
    """The failures and hours, seen and expected, by asset and year. An outage counts in the year in which it begins."""

    def __init__(self, seen: Observed, within_factor: float) -> None:
        self._seen, self._within_factor = seen, within_factor
        self._expected = seen.exposure.expected(*FULL)
        figures = [figures_of(condition, *FULL) for condition in seen.conditions]
        self._can_fail = [n for n, own in enumerate(figures) if own.rate_per_year]
        self._repair_h = np.nan_to_num([own.repair_h for own in figures])
        self._failures, self._untimed, self._hours = np.zeros((3, *self._expected.shape))
        self._lengths: dict[int, list[float]] = defaultdict(list)
        for position in self._can_fail:
            for outage in seen.failures(position):
                cell = position, outage.start.year - seen.exposure.years[0]
                self._failures[cell] += 1
                self._untimed[cell] += outage.end is None
                self._hours[cell] += outage.length_h
                self._lengths[position] += [outage.length_h / self._repair_h[position]] * bool(outage.end)

    def by_kind_and_wear(self) -> pd.DataFrame:
        """Return the test of the failures for each kind of equipment, and each of its bands of wear."""
        seen, groups, rows = self._seen, defaultdict(list), []
        for position in self._can_fail:
            kind, wear = seen.assets[position].equipment.kind, seen.conditions[position].wear
            bands = [] if wear is None else [next(band for band, top in _WEAR_BANDS.items() if wear < top)]
            for band in ["all", *bands] if seen.is_covered[position] else []:
                groups[kind, band].append(position)
        for (kind, band), own in sorted(groups.items()):
            failures, expected = int(self._failures[own].sum()), self._expected[own].sum(axis=1)
            if due := expected.sum():
                p_value = count_p_value(failures, expected, self._within_factor)
                rows.append(
                    (kind, band, len(own), failures, due, failures / due, p_value, p_value >= IMPLAUSIBLE)
                )
        columns = ["kind", "wear", "assets", "failures", "expected_failures", "ratio", "p_value", "plausible"]
        return pd.DataFrame(rows, columns=columns)

    def by_plant_and_year(self) -> pd.DataFrame:
        """Return the test of failures and hours for each kind of plant and for all, over the period and by year."""
        seen, plants = self._seen, defaultdict(list)
        for position in self._can_fail:
            plants[not seen.is_covered[position], seen.assets[position].plant].append(position)
        covered = [position for position in self._can_fail if seen.is_covered[position]]
        rows = list(self._rows("all", covered)) if covered else []
        for (is_left_out, plant), own in sorted(plants.items()):
            if is_left_out:
                rows.append(self._row(plant, "all", own, slice(None), None))
            else:
                rows += self._rows(plant, own)
        columns = ["kind", "year", "assets", "failures", "expected_failures", "failures_p_value"]
        columns += ["outage_h", "expected_outage_h", "outage_h_p_value", "verdict"]
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(("kind", "year", "verdict"), object))

    def _rows(self, name: str, own: list[int]) -> Iterator[tuple[Any, ...]]:
        """Yield the rows for the assets at the positions `own`: one for the whole period, then one for each year."""
        lengths = np.array([length for position in own for length in self._lengths.get(position, ())])
        cv_squared = max(squared_cv(lengths, np.ones(len(lengths))), 1.0)
        yield self._row(name, "all", own, slice(None), cv_squared)
        for column, year in enumerate(self._seen.exposure.years):
            yield self._row(name, str(year), own, slice(column, column + 1), cv_squared)

    def _row(self, name: str, year: str, own: Sequence[int], years: slice, cv_squared: float | None) -> tuple:
        """Return the failures and hours out, seen and expected, of the assets `own`, with p-values and a verdict.

        The order is that of the columns in `by_plant_and_year`. With no `cv_squared`, the log does not cover them.
        """
        expected: Floats = self._expected[own, years].sum(axis=1)
        failures, untimed, hours = (
            float(a[own, years].sum()) for a in (self._failures, self._untimed, self._hours)
        )
        timed = expected * (1 - untimed / max(failures, 1))  # the hours seen lack the outages with no end
        due, due_h = float(expected.sum()), float(timed @ self._repair_h[own])
        count_p = hours_p = np.nan
        if cv_squared is not None and due:
            count_p = count_p_value(failures, expected, self._within_factor)
        if cv_squared is not None and due_h:
            hours_p = hours_p_value(hours, timed, self._repair_h[own], cv_squared, self._within_factor)
        findings = [
            f"{'more' if found > model else 'fewer'} {what}"
            for p_value, found, model, what in (
                (count_p, failures, due, "failures"),
                (hours_p, hours, due_h, "hours"),
            )
            if p_value < IMPLAUSIBLE
        ]
        verdict = "as expected" if due >= _MIN_FOR_VERDICT else "too few to tell"
        verdict = "not in the log" if cv_squared is None else " and ".join(findings) or verdict
        return name, year, len(own), int(failures), due, count_p, hours, due_h, hours_p, verdict
