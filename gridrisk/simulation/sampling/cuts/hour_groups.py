"""Groups of like hours, so that the work on a cut set does not grow with the number of weather years.

A cut set draws a group by the hour that stands for it, and then any hour of the group. Its density is worked out in the
same way, so a poor grouping costs efficiency and never bias.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.model import Grid

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# Hours are grouped only if there are more than this, which is over a year. That saves time, and aims less well.
_MAX_UNGROUPED = 10_000
# The bands of stress, how often each is halved, and the principal components used. More groups aim better, slowly.
_BANDS, _HALVINGS, _DIRECTIONS = 64, 7, 8
# The hours from which the principal components are estimated. More are more exact, and slower.
_SAMPLED_ROWS = 4000


@dataclass(frozen=True)
class HourGroups:
    """Groups of similar hours. `row` is the hour that represents each; `of_row` and `probability` are by hour."""

    row: Ints
    of_row: Ints
    probability: Floats

    @property
    def are_single(self) -> bool:
        """Whether every hour is a group by itself."""
        return len(self.row) == len(self.of_row)

    @cached_property
    def weight(self) -> Floats:
        """The probability of each group."""
        return np.bincount(self.of_row, self.probability).astype(float)

    @cached_property
    def _members(self) -> tuple[Ints, Ints, Floats]:
        """The hours in the order of their groups, where each group starts, and their cumulative probability."""
        order = np.argsort(self.of_row, kind="stable")
        start = np.append(0, np.cumsum(np.bincount(self.of_row)))
        return order, start, np.append(0, np.cumsum(self.probability[order]))

    def draw(self, rng: np.random.Generator, groups: Ints) -> Ints:
        """Return a random hour from each of these groups."""
        if self.are_single:
            return self.row[groups]
        order, start, reach = self._members
        wanted = reach[start[groups]] + rng.random(len(groups)) * self.weight[groups]
        return order[
            np.clip(np.searchsorted(reach, wanted, "right") - 1, start[groups], start[groups + 1] - 1)
        ]

    def seen_from(self, own_row: Ints, probability: Floats) -> "HourGroups":
        """Return the groups for a longer time base, whose hours have this `probability` and map to `own_row` here."""
        return HourGroups(
            np.unique(own_row, return_index=True)[1][self.row], self.of_row[own_row], probability
        )


def hour_groups(grid: Grid, critical_hours: Ints) -> HourGroups:
    """Return the grid's hours in groups, with each critical hour in a group by itself.

    Bands of stress, narrow at the peak, are halved again and again where their hours differ most.
    """
    time, rows = grid.time, np.arange(grid.time.rows)
    if time.rows <= _MAX_UNGROUPED:
        return HourGroups(rows, rows, time.probability)
    by_stress = np.argsort(-grid.stress_mw, kind="stable")
    group = stress_bands(grid, _BANDS)
    features = _features(grid)
    for _ in range(_HALVINGS):
        count = np.maximum(np.bincount(group), 1)
        apart = [values - (np.bincount(group, values) / count)[group] for values in features]
        widest = np.argmax([np.bincount(group, values**2) for values in apart], axis=0)
        group = 2 * group + (np.choose(widest[group], apart) > 0)
    group[critical_hours] = group.max() + 1 + np.arange(len(critical_hours))
    group = np.unique(group, return_inverse=True)[1]
    members, count = by_stress[np.argsort(group[by_stress], kind="stable")], np.bincount(group)
    return HourGroups(members[np.cumsum(count) - count + count // 2], group, time.probability)


def _features(grid: Grid) -> Floats:
    """Return the principal components of the series by hour, with each series weighted by the power that follows it."""
    series, (_, own_series, power_mw) = grid.series[:-1], grid.net_load_terms
    size_mw = np.bincount(own_series, np.abs(power_mw), series.shape[1])
    surveyed = series[np.random.default_rng(0).integers(len(series), size=_SAMPLED_ROWS)] * size_mw
    directions = np.linalg.svd(surveyed - surveyed.mean(axis=0), full_matrices=False)[2][:_DIRECTIONS]
    return (directions * size_mw) @ series.T


def stress_bands(grid: Grid, count: int) -> Ints:
    """Return each hour's band of stress, out of `count`. Band 0 is at the peak, where the bands are narrowest."""
    rows = grid.time.rows
    band = np.empty(rows, np.int64)
    band[np.argsort(-grid.stress_mw, kind="stable")] = np.cbrt(np.arange(rows) / rows) * count
    return band
