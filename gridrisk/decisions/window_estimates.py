"""The starts of planned work, and each start's added risk with its error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.units import Z_95
from gridrisk.grid.time_base import TimeBase
from gridrisk.report.sections.windows import ADDED, KNOWN
from gridrisk.simulation.engine.report import RunReport
from gridrisk.simulation.engine.tally import SQUARES, SUM, Tally
from gridrisk.simulation.period.windows import GROUPS
from gridrisk.simulation.sampling.planned_outage import PlannedOutage

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# A window that adds less than this part of the mean one is judged as if it added that. A lower value makes small
# windows more precise, for more samples.
SMALL_WINDOW = 0.1
# The windows that are listed as best: choice against brevity.
_BEST = 5
# The chance of calling windows unlike that are all the same. A lower one misses more true differences.
_FALSE_ALARM = 0.05


class KnownStart(NamedTuple):
    """A run in which all windows meet the same failures, as that with all else in service at the start is."""

    outage: PlannedOutage
    tally: Tally
    report: RunReport


@dataclass(frozen=True)
class Windows:
    """The starts of the work. A late window runs into the year's start, and weather years count by their weights.

    Starts are `ranked_by` their risk from a known start; or in any state if outage rates vary by the hour, since only
    that figure follows them.
    """

    time: TimeBase
    duration_h: float
    start_h: Ints
    ranked_by: str

    @classmethod
    def of(cls, model: RiskModel, duration_h: float, step_h: int | None) -> "Windows":
        """Return the windows of a year, or raise `InputError` for a bad duration or step."""
        time, ranked_by = model.grid.time, KNOWN if model.law is None else ADDED
        year_h = int(time.lengths_h.min())
        if not 0.25 <= duration_h <= year_h:
            raise InputError(
                Problem(f"duration_h = {duration_h!r} is not allowed", f"Give 0.25 to {year_h} hours")
            )
        step_h = (24 if duration_h >= 24 else 1) if step_h is None else step_h
        if not isinstance(step_h, int | np.integer) or step_h < 1:
            raise InputError(Problem(f"step_h = {step_h!r} is not allowed", "Give a whole number of hours"))
        return cls(time, duration_h, np.arange(0, max(year_h - step_h, 0) + 1, step_h), ranked_by)

    def summed(self, by_row: Floats, power: int = 1) -> Floats:
        """Return each window's sum of an hourly series over its hours; with a `power` of 2, the sum of variances."""
        time, (whole_h, part_h) = self.time, divmod(self.duration_h, 1)
        if not time.is_hourly:
            return np.full(len(self.start_h), by_row @ (time.weights * self.duration_h) ** power)
        total = np.zeros(len(self.start_h))
        for first, rows, weight in zip(time.first_row, time.year_rows, time.weights, strict=True):
            hourly = np.tile(by_row[first : first + rows], 2)
            reach, end = np.append(0, np.cumsum(hourly)), self.start_h + int(whole_h)
            total += weight**power * (reach[end] - reach[self.start_h] + part_h**power * hourly[end])
        return total

    def hours_in(self, start_h: int) -> Floats:
        """Return the hours that each row of time lasts in the window with this start."""
        time = self.time
        if not time.is_hourly:
            return time.weights * self.duration_h
        since_h = (np.arange(time.rows) - time.first_row[time.year_of] - start_h) % time.year_rows[
            time.year_of
        ]
        return np.clip(self.duration_h - since_h, 0, 1) * time.weights[time.year_of]

    def in_any_state(self, outage: PlannedOutage, tally: Tally, quantity: int) -> tuple[Floats, Floats]:
        """Return what the work adds in each window if begun in any state, and the standard errors.

        `quantity` is 0 for the energy not served in MWh, and 1 for the hours with lost load.
        """
        sums = self.summed(tally.sums["added"][quantity]), self.summed(tally.sums["squares"][quantity], 2)
        return self._estimate(outage, *sums, tally.samples, quantity)

    def from_known_start(self, outage: PlannedOutage, tally: Tally) -> tuple[Floats, Floats]:
        """Return the MWh that the work adds in each window by the tally of a `StartsJob`, and the errors."""
        sums = tally.sums["starts"]
        return self._estimate(outage, sums[SUM], sums[SQUARES], tally.samples, 0)

    def _estimate(
        self, outage: PlannedOutage, total: Floats, squares: Floats, samples: int, quantity: int
    ) -> tuple[Floats, Floats]:
        """Return each window's summed part plus its sampled part, and the standard error."""
        mean = total / samples
        value, variance = (
            self.summed(outage.exact[quantity]) + mean,
            np.maximum(squares / samples - mean**2, 0),
        )
        # Rare losses are taken to fall in the windows as the known ones do.
        shape = np.abs(value) / np.abs(value).mean() if value.any() else np.ones(len(value))
        unsampled = outage.unsampled_mw(samples) * self.duration_h * shape * (quantity == 0)
        # A short window meets few samples, so its own spread is taken to be no less than is usual for its risk.
        variance = np.maximum(variance, variance.mean() * shape**2 / np.mean(shape**2))
        return value, np.sqrt(variance / max(samples - 1, 1) + unsampled**2)

    def table(
        self, known: KnownStart, ranking: KnownStart, outage: PlannedOutage, tally: Tally
    ) -> tuple[pd.DataFrame, bool]:
        """Return a row for each start, and whether all differ only by sampling error.

        `ranking` is the run for the figure that starts are `ranked_by`.
        """
        year = min(self.time.years, key=lambda each: each.hours)
        moments = pd.DatetimeIndex(list(map(year.instant_at, self.start_h.tolist())))
        table = pd.DataFrame(
            {"start_h": self.start_h, "start": moments.strftime("%m-%d %H:%M").astype(object)}
        )
        columns = {
            KNOWN: self.from_known_start(known.outage, known.tally),
            ADDED: self.in_any_state(outage, tally, 0),
            "added_lole_h": self.in_any_state(outage, tally, 1),
        } | {self.ranked_by: self.from_known_start(ranking.outage, ranking.tally)}
        for name, (value, error) in columns.items():
            # A window in which little or nothing was seen is known no better than a quiet one in which more was.
            seen = error[error > SMALL_WINDOW * error.mean()]
            table[name] = value
            table[f"{name}_std_error"] = np.maximum(error, seen.min(initial=error.max()))
        value, groups = table[self.ranked_by].to_numpy(), ranking.tally.sums["groups"] * np.ones(len(table))
        least = int(np.argmin(value + Z_95 * table[f"{self.ranked_by}_std_error"].to_numpy()))
        error = np.std(groups - groups[:, [least]], axis=0, ddof=1) * GROUPS**0.5 / ranking.tally.samples
        more = value - value[least] - 1e-9 * np.abs(value).max()
        table["is_as_safe"] = more <= stdtrit(GROUPS - 1, 0.975) * error
        # The least and the greatest were picked from among all pairs.
        errors = stdtrit(GROUPS - 1, 1 - _FALSE_ALARM / (len(table) ** 2 + 1))
        return table, bool(np.all(more <= errors * error))

    def best(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the best windows that do not overlap, by their intervals' upper ends so that luck cannot choose."""
        chosen: list[int] = []
        year_h = self.time.lengths_h.min()
        at_most = table[self.ranked_by] + Z_95 * table[f"{self.ranked_by}_std_error"]
        for row in np.argsort(at_most.to_numpy(), kind="stable"):
            apart_h = np.abs(self.start_h[chosen] - self.start_h[row])
            if len(chosen) < _BEST and np.all(np.minimum(apart_h, year_h - apart_h) >= self.duration_h):
                chosen.append(row)
        return table.iloc[chosen].reset_index(drop=True)
