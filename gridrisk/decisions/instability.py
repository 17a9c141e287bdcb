"""Losses of synchronism as a part of a plan's risk, where [stability] puts a cost on them."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from gridrisk.core.arrays import Floats, Ints
from gridrisk.decisions.works import Terms, Works
from gridrisk.inputs.gather import Inputs
from gridrisk.simulation.engine.estimates import Estimate, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.transient.risk import InstabilityRisk

# The pairs of choice and year whose rates are kept, which trades memory against time. Chosen by judgement.
_CACHED_RATES = 256


class InstabilityCost:
    """The cost of losses of synchronism, as a `PlanRisk` whose gains are those of each work alone."""

    def __init__(self, inputs: Inputs, terms: Terms, works: Works, execution: Execution) -> None:
        self._risk, self._works, self._middles = InstabilityRisk(inputs, execution), works, terms.middles
        self._cost_per_event = inputs.study.stability.cost_per_event or 0.0
        self._discount = terms.discount(terms.middles)
        self._rates = lru_cache(_CACHED_RATES)(self._case_rates)

    def for_works(self, works: Works) -> "InstabilityCost":
        """Return the cost for other works, from the same simulated cases."""
        other = copy.copy(self)
        other._works, other._rates = works, lru_cache(_CACHED_RATES)(other._case_rates)
        for name in ("_gains_alone", "_attributable_alone"):
            vars(other).pop(name, None)
        return other

    def _case_rates(self, choice: tuple[int, ...], year: int) -> Floats:
        """Return the yearly rate of each stability case, in that year and with this choice."""
        return self._risk.rates(self._works.conditions_with(np.array(choice), year))

    def estimate(self, terms: Sequence[tuple[float, Ints]], by_year: Floats | None = None) -> Estimate:
        """Return the sum of factor times cost over the (factor, choice) `terms`, with its error.

        Years are weighted by `by_year`, or else discounted.
        """
        by_year = self._discount if by_year is None else by_year
        rates = {
            float(self._middles[year]): by_year[year]
            * np.sum([factor * self._rates(tuple(choice), year) for factor, choice in terms], axis=0)
            for year in np.flatnonzero(by_year).tolist()
        }
        if not any(of_year.any() for of_year in rates.values()):
            return normal_estimate(0, 0)
        return self._risk.estimate(rates, signed=True) * self._cost_per_event

    def risk(self, choice: Ints) -> float:
        """Return the discounted cost of losses of synchronism with this choice."""
        return float(self.estimate([(1, choice)]).value[0])

    @cached_property
    def _gains_alone(self) -> Floats:
        """The discounted cost that each work removes alone, by option and asset."""
        possible = self._works.possible
        gains, assets = np.zeros(possible.shape), np.arange(possible.shape[1])
        for option, asset in zip(*np.nonzero(possible), strict=True):
            gains[option, asset] = self.estimate([(1, 0 * assets), (-1, option * (assets == asset))]).value[0]
        return gains

    def gains(self, choice: Ints) -> Floats:
        """Return the cost that each work removes alone, by option and asset, whatever else is chosen."""
        return self._gains_alone

    @cached_property
    def _attributable_alone(self) -> Floats:
        """The cost that goes with each asset's faults and with its sticking, by year, cause and asset."""
        found = np.zeros((len(self._middles), 2, self._works.cost.shape[1]))
        assets = np.flatnonzero(self._works.possible.any(axis=0)).tolist()
        for year, (untouched, *_) in enumerate(self._works.conditions):
            whole = self._risk.rates(untouched)
            for asset in assets:
                own = untouched[asset]
                no_faults = tuple(replace(mode, rate_per_year=0.0) for mode in own.modes)
                for row, without in enumerate(
                    (replace(own, modes=no_faults), replace(own, stuck_probability=0.0))
                ):
                    if without == own:
                        continue
                    rates = whole - self._risk.rates([*untouched[:asset], without, *untouched[asset + 1 :]])
                    if rates.any():
                        events = self._risk.estimate({float(self._middles[year]): rates}, signed=True)
                        found[year, row, asset] = events.value[0] * self._cost_per_event
        return found

    def attributable(self, choice: Ints) -> Floats:
        """Return the cost of each asset's faults and of its sticking, as (year, 2, asset), with no work done at all."""
        return self._attributable_alone
