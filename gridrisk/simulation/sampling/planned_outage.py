"""The load that a planned outage adds to what is lost, hour by hour.

The work is one more process, down half of the time, so that the search finds the cuts that it is a part of. Each
state drawn with it is solved with and without it.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.consequence.states import looked_up, stacked_states
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.profiles import WeatherYear
from gridrisk.grid.outages import UP, up_probability
from gridrisk.grid.time_base import TimeBase
from gridrisk.settings.simulation import SimulationSettings
from gridrisk.simulation.sampling.blend import Blend, tuned_for_the_system
from gridrisk.simulation.sampling.budgets import batch_size
from gridrisk.simulation.sampling.thinning import thinned

_SEASON_H = 336
_QUIETEST = 1e-3  # of the mean risk: a season with less is favoured no further
_MOST_KEPT, _EXPLAINED = 300_000, 3000
_STREAM = 16


@dataclass
class Kept:
    """Drawn states in which the work added to the loss, from the first `samples`."""

    samples: int = 0
    parts: list[tuple[np.ndarray, ...]] = field(default_factory=list)


class PlannedOutage:
    """`is_work` marks its outages, and `is_idle` those that cannot occur meanwhile.

    `exact`, `sums` and `squares` have two rows, for MW and for the chance of a loss, and a column for each row of time.
    """

    def __init__(
        self, model: RiskModel, is_work: Bools, is_idle: Bools, settings: SimulationSettings
    ) -> None:
        self._model, self._is_work, self._is_idle, self._settings = model, is_work, is_idle, settings
        self._consequences, self._rng = Consequences(model), np.random.default_rng([settings.seed, _STREAM])
        self.batch, self.samples, self._kept = batch_size(self._consequences), 0, Kept()
        self.tuned = [tuned_for_the_system(self._consequences, settings)]
        self.exact, self.sums, self.squares = np.zeros((3, 2, model.grid.time.rows))
        self.alone_mw: Floats | None = None
        if model.grid.time.rows * is_work.sum() <= 4 * self.batch:
            self._sum_alone()

    def _sum_alone(self) -> None:
        outages, hours = self._model.outages, np.arange(self._model.grid.time.rows)
        up = up_probability(outages.process, outages.probability)
        others_up = np.prod(np.delete(up, outages.process[self._is_work]))
        self.alone_mw = np.zeros(len(hours))
        for outage in np.flatnonzero(self._is_work):
            added = self._added(np.full((len(hours), 1), outage, np.int32), hours)
            self.exact += (
                added * others_up * outages.probability[outage] / outages.probability[self._is_work].sum()
            )
            self.alone_mw = np.maximum(self.alone_mw, added[0])

    def _added(self, states: Ints, hours: Ints) -> Floats:
        during, usual = (
            self._consequences.evaluate_merged(
                np.where(looked_up(absent, states, False), UP, states), hours
            ).lost_mw.sum(axis=1)
            for absent in (self._is_idle, self._is_work)
        )
        return np.array(
            [
                np.where(np.isclose(during, usual, 1e-8, 0), 0, during - usual),
                1.0 * (during > 0) - (usual > 0),
            ]
        )

    def sample(self, count: int) -> None:
        blend, time = Blend(tuple(each.proposal for each in self.tuned)), self._model.grid.time
        states, hours = blend.draw(self._rng, count)
        left = looked_up(self._is_work, states, False).any(axis=1)
        left &= (np.sum(states >= 0, axis=1) > 1) | (self.alone_mw is None)
        added = self._added(states[left], hours[left])
        rows = np.flatnonzero(left)[added[0] != 0]
        states, hours, added = states[rows], hours[rows], added[:, added[0] != 0]
        weight = blend.weights(states, hours) / self._model.outages.probability[self._is_work].sum()
        for quantity, worth in enumerate(added * weight / time.probability[hours]):
            self.sums[quantity] += np.bincount(hours, worth, time.rows)
            self.squares[quantity] += np.bincount(hours, worth**2, time.rows)
        self.samples += count
        if sum(len(part[1]) for part in self._kept.parts) < _MOST_KEPT:
            self._kept.parts.append((states, hours, weight / time.probability[hours], added[0]))
            self._kept.samples = self.samples

    def favour_quiet_seasons(self) -> None:
        """Draws go where the risk is, and the best windows are where it is not. This spends the samples so far."""
        grid, time = self._model.grid, self._model.grid.time
        season = (np.arange(time.rows) - time.first_row[time.year_of]) // _SEASON_H
        risk = np.bincount(season, np.abs(self.sums[0]) * time.probability) / np.bincount(
            season, time.probability
        )
        if not time.is_hourly or not risk.any() or self._settings.variance_reduction == "none":
            return
        around = np.pad(risk, 1, mode="wrap")
        favour = 1 / np.maximum((around[:-2] + 8 * risk + around[2:]) / 10, _QUIETEST * risk.mean())
        first = np.flatnonzero(np.diff(season, prepend=-1))
        parts = zip(
            np.diff(first, append=time.rows).tolist(),
            (time.probability[first] * favour[season[first]]).tolist(),
            strict=True,
        )
        skewed = replace(grid, time=TimeBase(tuple(WeatherYear("1", *part) for part in parts)))
        self.tuned.append(
            tuned_for_the_system(Consequences(replace(self._model, grid=skewed)), self._settings)
        )
        self.samples, self._kept, self.sums[:], self.squares[:] = 0, Kept(), 0, 0

    def by_incident(self, hours_h: Floats) -> tuple[Floats, Floats]:
        """The MWh that the work would not add if each incident never occurred, and the error. `hours_h` is by row."""
        outages, parts = self._model.outages, self._kept.parts
        states = stacked_states([part[0] for part in parts])
        hours, weight, added_mw = (np.concatenate([part[n] for part in parts]) for n in (1, 2, 3))
        weight = weight * hours_h[hours] / self._kept.samples
        rows, chance = thinned(self._rng, weight * np.abs(added_mw), min(_EXPLAINED, self.batch))
        slot, column = np.nonzero(looked_up(~self._is_work & ~self._is_idle, states[rows], False))
        row, without = rows[slot], states[rows[slot]]
        without[np.arange(len(row)), column] = UP
        worth = (added_mw[row] - self._added(without, hours[row])[0]) * weight[row] / chance[slot]
        incident, count = outages.incident[states[row, column]], len(outages.incidents)
        return np.bincount(incident, worth, count).astype(float), np.sqrt(
            np.bincount(incident, worth**2, count)
        )
