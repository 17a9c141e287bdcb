"""The risk under any choice of works, without solving a state again.

Work changes how likely outages are, and not what they cost. So the stored loss states of the untouched
grid, each reweighted by how much less likely it has become, give the risk of any plan, redundancy included.
"""

from collections.abc import Sequence

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.core.work import count_work
from gridrisk.decisions.works import Works
from gridrisk.equipment.base import Condition
from gridrisk.grid.outages import Outages
from gridrisk.grid.rate_draws import RateDraws
from gridrisk.simulation.engine.estimates import Estimate, mean_and_error, normal_estimate
from gridrisk.simulation.paired.dependent import reweighted
from gridrisk.simulation.paired.reweighting import MIN_RATIO
from gridrisk.simulation.paired.sampler import LossStates

# A higher limit keeps more of the interplay between assets, with noisier weights. Chosen by judgement.
_MAX_WEIGHT_VARIANCE = 4.0  # beyond it, only an asset's own figures move its risk
_YEAR_US, _ENTRY_US = 60, 0.03  # prices for `core.work`: of weighing a year's states, and of each entry


def _weight_of(condition: Condition, mode: str | None) -> float:
    """Return a unit's entries into a mode per calendar year; with no mode, its probability of sticking."""
    if mode is None:
        return condition.stuck_probability
    down_h = sum(m.rate_per_year * stage.duration_h for m in condition.modes for stage in m.stages)
    return sum(m.rate_per_year for m in condition.modes if m.name == mode) / (1 + down_h / HOURS_PER_YEAR)


def _cause_ratios(outages: Outages, conditions: list[list[Condition]], possible: Bools) -> Floats:
    """Return the factor that each option puts on each cause's probability, by option and entry of `outages.causes`."""
    causes = outages.causes
    kinds: dict[tuple[int, str | None], int] = {}
    modes: list[str | None] = [None] * len(causes.asset)
    for cause, incident in zip(causes.start.tolist(), outages.incident.tolist(), strict=False):
        modes[cause] = outages.incidents[incident].mode
    kind = [kinds.setdefault(pair, len(kinds)) for pair in zip(causes.asset.tolist(), modes, strict=True)]
    ratios = np.ones((len(conditions), len(kinds)))
    for number, (asset, mode) in enumerate(kinds):
        before, options = conditions[0][asset], np.flatnonzero(possible[:, asset]).tolist()
        if changing := [option for option in options if conditions[option][asset] is not before]:
            after = [_weight_of(conditions[option][asset], mode) for option in changing]
            ratios[changing, number] = np.array(after) / _weight_of(before, mode)
    return np.maximum(ratios, MIN_RATIO)[:, kind]


class _Year:
    """One year's stored loss states. `ratios` has the factor on each cause's probability, by option and cause."""

    def __init__(self, model: RiskModel, losses: LossStates, ratios: Floats) -> None:
        self.model, self.ratios = model, ratios
        self.states = reweighted(model, losses, np.any(ratios != 1, axis=0))

    def ratio(self, choice: Ints) -> Floats:
        """Return the factor that a choice puts on each cause's probability."""
        count_work(_YEAR_US + _ENTRY_US * (self.states.entries + 2 * self.ratios.shape[1]))
        return self.ratios[choice[self.states.outages.causes.asset], np.arange(self.ratios.shape[1])]

    def weights(self, choice: Ints) -> Floats:
        """Return the weight of each stored state under this choice of works."""
        return self.states.weights(self.ratio(choice))

    def risk(self, choice: Ints) -> float:
        """Return the year's risk under this choice, not discounted: the sampled part plus the summed one."""
        ratio = self.ratio(choice)
        return float(np.sum(self.states.value * self.states.weights(ratio))) + self.states.summed(ratio)


class Surrogate:
    """The risk of any choice, from reweighted states. It is summed over the horizon, each year times its `discount`."""

    def __init__(
        self,
        works: Works,
        models: Sequence[RiskModel],
        losses: Sequence[LossStates],
        discount: Floats,
        matters: Bools,
    ) -> None:
        self._matters = matters  # by asset; the doubt about the others' rates would only add noise
        self._shape, self._samples = works.cost.shape, losses[0].samples
        self._years = [
            (factor, _Year(of_year, stored, _cause_ratios(of_year.outages, conditions, works.possible)))
            for factor, of_year, stored, conditions in zip(
                discount, models, losses, works.conditions, strict=True
            )
        ]

    @property
    def losses(self) -> list[LossStates]:
        """The stored loss states of each year."""
        return [year.states.losses for _, year in self._years]

    def for_works(self, works: Works) -> "Surrogate":
        """Return the surrogate for other works, on the same states."""
        discount, years = np.array([factor for factor, _ in self._years]), [y for _, y in self._years]
        return Surrogate(works, [year.model for year in years], self.losses, discount, self._matters)

    def by_year(self, choice: Ints) -> Floats:
        """Return the risk of each year, not discounted."""
        return np.array([year.risk(choice) for _, year in self._years])

    def risk(self, choice: Ints) -> float:
        """Return the discounted risk that is left with this choice."""
        return sum(factor * year.risk(choice) for factor, year in self._years)

    def gains(self, choice: Ints) -> Floats:
        """Return the risk removed by option and asset, against no work on that asset, with all others as chosen."""
        gains = np.zeros(self._shape)
        for factor, year in self._years:
            count_work(2 * _YEAR_US + _ENTRY_US * (year.states.entries + year.ratios.size))
            for option, by_cause in enumerate((1 - year.ratios) * year.states.slopes(year.ratio(choice))):
                gains[option] += factor * np.bincount(
                    year.states.outages.causes.asset, by_cause, self._shape[1]
                )
        return gains

    def attributable(self, choice: Ints) -> Floats:
        """Return the risk of each asset's outages and of its sticking, as (year, 2, asset), were it untouched."""
        found = []
        for _, year in self._years:
            causes, slopes = year.states.outages.causes, year.states.slopes(year.ratio(choice))
            is_own = np.isin(np.arange(len(slopes)), causes.start[:-1])
            found.append(
                [np.bincount(causes.asset, slopes * part, self._shape[1]) for part in (is_own, ~is_own)]
            )
        return np.array(found)

    def is_linear_under(self, draws: RateDraws) -> bool:
        """Return whether reweighting states for these draws would be too noisy, since too much is down at once."""
        dependence = self._years[-1][1].model.dependence
        counts = self._matters[draws.outages.asset] * (1.0 if dependence is None else dependence.crowding)
        return draws.weight_variance(counts) > _MAX_WEIGHT_VARIANCE and any(
            len(y.states.value) for _, y in self._years
        )

    def under_draws(self, choice: Ints, draws: RateDraws, assets: Ints) -> Floats:
        """Return the factor that each draw of the rates puts on each of these assets' risk in the last year.

        The array is by asset and draw.
        """
        year = self._years[-1][1]
        outages, ratio = year.states.outages, year.ratio(choice)
        states = reweighted(
            year.model, year.states.losses, self._matters[outages.causes.asset] | (ratio != 1)
        )
        own = outages.causes.start[:-1]
        nominal = np.maximum(states.slopes(ratio), 0)
        can_reweigh, found = not self.is_linear_under(draws), []
        for log_odds in (draws.log_rate + draws.log_repair).T:
            factor = np.where(self._matters[outages.causes.asset], np.exp(log_odds)[draws.of_cause], 1.0)
            factor[own] /= (
                1 + np.bincount(outages.process, outages.probability * (factor[own] - 1))[outages.process]
            )
            slopes = np.maximum(states.slopes(ratio * factor), 0) if can_reweigh else nominal
            found.append(np.bincount(outages.causes.asset, slopes * factor, self._shape[1])[assets])
        whole = np.bincount(outages.causes.asset, nominal, self._shape[1])[assets, None]
        return np.where(whole > 0, np.array(found).T / np.where(whole > 0, whole, 1), 1.0)

    def estimate(self, terms: Sequence[tuple[float, Ints]]) -> Estimate:
        """Return the sum of factor times discounted risk over the (factor, choice) `terms`, with its error."""
        exact, sampled, count = 0.0, np.zeros(self._samples), np.zeros(self._samples)
        for discount, year in self._years:
            losses = year.states.losses
            weights = np.sum([factor * year.weights(choice) for factor, choice in terms], axis=0)
            worth, drawn = discount * losses.value * weights[year.states.number], losses.sample >= 0
            exact += worth[~drawn].sum()
            exact += discount * sum(
                factor * year.states.summed(year.ratio(choice)) for factor, choice in terms
            )
            sampled[losses.sample[drawn]] += worth[drawn] * self._samples
            count[losses.sample[drawn]] = losses.count[drawn]
        total, squares = (np.array([np.sum(count * sampled**power)]) for power in (1, 2))
        mean, error = mean_and_error(total, squares, self._samples)
        return normal_estimate(exact + mean, error)
