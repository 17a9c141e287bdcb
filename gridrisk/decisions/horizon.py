"""The years of a plan, simulated: once to choose the works, and afresh to say what they achieve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Protocol

import numpy as np

from gridrisk.consequence.evaluate import Consequences, RiskModel
from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.instability import InstabilityCost
from gridrisk.decisions.surrogate import Surrogate
from gridrisk.decisions.works import Terms, Works
from gridrisk.grid.rate_draws import RateDraws
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.changes import SetConditions, changed
from gridrisk.preparation.model import prepare
from gridrisk.preparation.over_time import grid_changes
from gridrisk.simulation.engine.estimates import Estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.simulation.engine.joint import Joint
from gridrisk.simulation.engine.tally import HITS
from gridrisk.simulation.paired.sampler import LossStates, Paired, PairedSampler
from gridrisk.simulation.sampling.budgets import subsampling
from gridrisk.simulation.sampling.exact.control import ControlVariate
from gridrisk.simulation.sampling.exact.states_tally import Recording, StateTally
from gridrisk.tables.trust import Trust, trust_in


class PlanRisk(Protocol):
    """Discounted risk over the horizon, for any choice of works."""

    def risk(self, choice: Ints) -> float:
        """Return the discounted risk that is left with this choice."""

    def gains(self, choice: Ints) -> Floats:
        """Return the discounted risk removed, by option and asset, against no work on that asset."""

    def attributable(self, choice: Ints) -> Floats:
        """Return the risk that each asset would cause with no work on it, as (year, 2, asset), not discounted.

        The middle axis has its outages, and then its sticking.
        """

    def estimate(self, terms: Sequence[tuple[float, Ints]]) -> Estimate:
        """Return the sum of factor times discounted risk over the (factor, choice) `terms`, with its error."""

    def for_works(self, works: Works) -> "PlanRisk":
        """Return the same risk for other works."""


@dataclass(frozen=True)
class TotalRisk:
    """The sum of independent kinds: lost load, losses of synchronism, or both."""

    parts: tuple[PlanRisk, ...]

    def risk(self, choice: Ints) -> float:
        """Return the discounted risk that is left with this choice."""
        return sum(part.risk(choice) for part in self.parts)

    def gains(self, choice: Ints) -> Floats:
        """Return the risk that each option removes from each asset, summed over the kinds of risk."""
        return np.sum([part.gains(choice) for part in self.parts], axis=0)

    def estimate(self, terms: Sequence[tuple[float, Ints]]) -> Estimate:
        """Return the sum of factor times discounted risk over the (factor, choice) `terms`, with its error."""
        return reduce(add, (part.estimate(terms) for part in self.parts))

    @property
    def lost_load(self) -> Surrogate | None:
        """The part for lost load, if that counts."""
        return next((part for part in self.parts if isinstance(part, Surrogate)), None)

    def for_works(self, works: Works) -> "TotalRisk":
        """Return the same risk for other works."""
        return TotalRisk(tuple(part.for_works(works) for part in self.parts))

    def by_year(self, choice: Ints) -> Floats:
        """Return the risk of lost load in each year; a single zero if that does not count."""
        return self.lost_load.by_year(choice) if self.lost_load else np.zeros(1)

    def attributable(self, choice: Ints) -> Floats:
        """Return `PlanRisk.attributable`, summed over the kinds of risk."""
        return np.sum([part.attributable(choice) for part in self.parts], axis=0)

    def is_linear_under(self, draws: RateDraws) -> bool:
        """Return whether `under_draws` takes each asset's risk to follow its own rates and repair times alone."""
        return self.lost_load is not None and self.lost_load.is_linear_under(draws)

    def under_draws(self, choice: Ints, draws: RateDraws, assets: Ints) -> Floats:
        """Return the factors of `Surrogate.under_draws`. Instability has no part in them."""
        if self.lost_load is None:
            return np.ones((len(assets), draws.deviates.shape[1]))
        return self.lost_load.under_draws(choice, draws, assets)


@dataclass(frozen=True)
class Trial:
    """A simulation of some choices on fresh samples.

    The variants of `joint` go by choice, and within it by year. The first choice is to do nothing.
    """

    choices: Sequence[Ints]
    joint: Joint
    surrogate: TotalRisk
    is_money: bool
    trust: Trust

    def lost_load(self, quantity: str, by_choice: Floats, by_year: Floats) -> Estimate:
        """Return a quantity of lost load, such as "eens", summed with these factors by choice and by year."""
        return self.joint.combined(quantity, np.outer(by_choice, by_year).ravel())

    def estimate(self, by_choice: Floats, by_year: Floats) -> Estimate:
        """Return the sum over choices and years of risk times both factors, with its error."""
        parts = (
            part.estimate(list(zip(by_choice, self.choices, strict=True)), by_year)
            if isinstance(part, InstabilityCost)
            else self.lost_load(self.joint.quantities[0], by_choice, by_year)
            for part in self.surrogate.parts
        )
        return reduce(add, parts)


class Horizon:
    """The study in each year of a plan, with the runs that choose the works and then check them."""

    def __init__(self, inputs: Inputs, terms: Terms, works: Works, execution: Execution) -> None:
        self._inputs, self._works, self._discount = inputs, works, terms.discount(terms.middles)
        self.years = [prepare(inputs, middle) for middle in terms.middles.tolist()]
        self._is_priced = self.years[0].model.prices is not None
        self._quantities = ("cost", "eens") if self._is_priced else ("eens",)
        self._sampler = PairedSampler(inputs.study.simulation, self._quantities)
        with_instability = inputs.study.stability.cost_per_event is not None
        self._instability = (
            (InstabilityCost(inputs, terms, works, execution.part(0.3)),) if with_instability else ()
        )
        self._counts_lost_load = self._is_priced or not with_instability
        self.is_money = self._is_priced or with_instability
        self._grows = grid_changes(inputs)
        self._matters = np.ones(len(inputs.assets), dtype=bool)
        self._screening_warnings: tuple[Note, ...] = ()
        self._nothing = np.zeros(len(inputs.assets), np.int64)

    def screen(self, execution: Execution) -> tuple[TotalRisk, Bools]:
        """Sample all years with no work. Return the risk to choose on, and a mask of the assets seen to add to it."""
        matters = np.zeros(len(self._inputs.assets), dtype=bool)
        for part in self._instability:
            matters |= np.any(part.gains(self._nothing) > 0, axis=0)
        if not self._counts_lost_load:
            return TotalRisk(self._instability), matters
        paired, risk = self._run([], execution.part(0.8))
        if paired.report.stop == "max_minutes":
            text = (
                f"For want of time, the works were chosen on {paired.report.samples:,} samples. Assets that matter may "
                "have been left out, and the plan may be far from the best. Raise max_minutes."
            )
            self._screening_warnings = (Note(Code.TIME_CAP, text),)
        # Without growth the years have the same states, so the first and the last tell all.
        for year in paired.losses if self._grows else {0, len(self.years) - 1}:
            matters |= self._bearing_on(year, paired.losses[year], execution)
        self._matters = matters
        return risk, matters

    def _bearing_on(self, year: int, losses: LossStates, execution: Execution) -> Bools:
        """Return a mask of the assets that add to a year's risk. Those in states left unsolved for time count too."""
        model, outages = self.years[year].model, self.years[year].model.outages
        done = 0
        found = StateTally(Consequences(model), ControlVariate(model), Recording(attributes=True))
        examined = subsampling(
            self._sampler.neighbours, np.random.default_rng([self._inputs.study.simulation.seed, year])
        )
        for part in execution.allowance("finding the assets that matter", np.inf).slices(len(losses.states)):
            found.add(
                losses.states[part], losses.hours[part], losses.value[part], losses.count[part], examined
            )
            done = part.stop
        matters = (
            found.tally.sums[f"asset.{self._quantities[0]}.saved"][HITS, :-1] > 0
            if done
            else self._nothing > 0
        )
        adds = (losses.by_outage != 0) | np.isin(np.arange(len(outages)), losses.states[done:])
        matters[outages.causes.asset[np.repeat(adds, np.diff(outages.causes.start))]] = True
        return matters

    def trial(self, choices: Sequence[Ints], execution: Execution) -> Trial:
        """Simulate doing nothing and these choices on fresh samples, until what the first of them saves is precise."""
        paired, risk = self._run(choices, execution)
        trust = trust_in(paired.report, self._inputs.study.simulation)
        trust = replace(trust, warnings=self._screening_warnings + trust.warnings)
        if not self._counts_lost_load:
            text = "Lost load has no price, so the plan weighs losses of synchronism alone. Set voll_per_mwh."
            trust = replace(trust, warnings=(*trust.warnings, Note(Code.RISK_LEFT_OUT, text)))
        return Trial([self._nothing, *choices], paired.joint, risk, self.is_money, trust)

    def _run(self, choices: Sequence[Ints], execution: Execution) -> tuple[Paired, TotalRisk]:
        """Sample all years, untouched and with each choice. Return the run, and the surrogate made of its states."""
        years = range(len(self.years))
        untouched = [year.model for year in self.years]
        models = untouched + [self._model(choice, year) for choice in choices for year in years]
        each = np.eye(len(choices) + 1)
        level = np.outer(each[0], self._discount).ravel()
        removed = level - np.outer(each[1 if choices else 0], self._discount).ravel()
        # As load grows, each year needs solutions of its own, and their sum is had soonest by sharing samples out.
        strata = np.tile(years, len(each)) * self._grows
        paired = self._sampler.run(models, level[None], removed, execution, stored=years, strata=strata)
        if not self._counts_lost_load:
            return paired, TotalRisk(self._instability)
        losses = [paired.losses[year] for year in years]
        surrogate = Surrogate(self._works, untouched, losses, self._discount, self._matters)
        return paired, TotalRisk((surrogate, *self._instability))

    def _model(self, choice: Ints, year: int) -> RiskModel:
        """Return the risk model of one year of the horizon, with the chosen works done."""
        return changed(self.years[year], [SetConditions(self._works.conditions_with(choice, year))]).model
