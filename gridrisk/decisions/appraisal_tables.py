"""An appraisal as tables. Every figure comes from samples that had no part in the choice."""

import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gridrisk.core.arrays import Floats
from gridrisk.decisions.option_choice import Choice
from gridrisk.decisions.option_values import NOTHING, TODAY, Built, Case, OptionValues
from gridrisk.inputs.option import PricedEdits
from gridrisk.preparation.methods import by_method
from gridrisk.preparation.model import prepare
from gridrisk.simulation.engine.estimates import Estimate, normal_estimate
from gridrisk.simulation.engine.execution import Execution
from gridrisk.studies.assessment import Interrupted, assess_prepared

_QUANTILES = ndtri((np.arange(200) + 0.5) / 200)  # of a normal law; so many give a chance to half a point
_SAIDI = "saidi_h_per_year"


class AppraisalTables:
    """The tables of an appraisal, from runs of each option alone and of the chosen set with and without it."""

    def __init__(self, values: OptionValues, choice: Choice, quantity: str, execution: Execution) -> None:
        chosen = choice.built
        self._values, self._chosen, self._quantity, self._execution = values, chosen, quantity, execution
        options = values.options
        self._alone = [frozenset([n]) for n in range(len(options))]
        self._with = [
            frozenset(k for k in chosen if k == n or not option.edits.clashes_with(options[k].edits)) | {n}
            for n, option in enumerate(options)
        ]
        self._without = [chosen - alone for alone in self._alone]
        # The curve's order must be known before this run, and so comes from the one that chose.
        order = sorted(chosen, key=lambda n: -math.atan2(choice.gain_alone.get(n, 0.0), options[n].cost))
        self._steps = [frozenset(order[:count]) for count in range(len(order) + 1)]
        sets = (*self._alone, *self._with, *self._without, *self._steps)
        cases = [
            *((alone, 0.0) for alone in self._alone),
            *(case for own in sets for case in values.over_horizon(own)),
        ]
        self.run = values.run([*cases, (chosen, 0.0)], chosen, execution.part(0.8), True)

    def _today(self, built: Built) -> dict[str, Estimate]:
        """Return a set's yearly savings of EENS and cost, and its change in SAIDI, by column, if it stood today."""
        weights: Counter[Case] = Counter([TODAY])
        weights.subtract([(built, 0.0)])
        found = {"eens_saved_mwh_per_year": self.run.of("eens", weights)}
        if self._quantity == "cost":
            found["cost_saved_per_year"] = self.run.of("cost", weights)
        if _SAIDI in self.run.found.estimates[0]:
            found["saidi_change_h_per_year"] = self.run.found.difference(
                _SAIDI, 0, self.run.cases[built, 0.0]
            )
        return found

    def _over_horizon(self, built: Built, against: Built, name: str) -> dict[str, float]:
        """Return columns, ending in `name`, for the discounted risk that the set `built` removes against another.

        If risk is money, they include the net present value and the chance that it is positive.
        """
        weights = self._values.saved(built, against)
        removed = self.run.of(self._quantity, weights)
        if self._quantity != "cost":
            return removed.columns(f"risk_removed{name}")
        certain = self.run.asset_cost(weights) - self._values.price(built) + self._values.price(against)
        by_draw = removed.value * self._rate_factors + certain
        chance = np.mean(ndtr(by_draw / np.maximum(removed.std_error * self._rate_factors, 1e-300)))
        value = removed + normal_estimate(certain, 0.0)
        return (
            removed.columns(f"risk_removed{name}")
            | value.columns(f"net_present_value{name}")
            | {f"chance_of_paying{name}": float(chance)}
        )

    @cached_property
    def _rate_factors(self) -> Floats:
        """Equally likely factors on a saving: a lognormal law through the range of today's interruption cost."""
        today = prepare(by_method(self._values.inputs, "sampling"))
        try:
            ranges = assess_prepared(today, self._execution).tables.get("uncertainty")
        except Interrupted:
            raise KeyboardInterrupt from None
        rows = [] if ranges is None else ranges[ranges["index"] == "cost_per_year"].to_dict("records")
        if not rows or not rows[0]["p05"] > 0 or not rows[0]["value"] > 0:
            return np.ones(1)
        low, high = np.log([rows[0]["p05"], rows[0]["p95"]]) - np.log(rows[0]["value"])
        return np.exp((low + high) / 2 + (high - low) / (2 * ndtri(0.95)) * _QUANTILES)

    def _in_words(self, option: PricedEdits) -> str:
        """Return what a person calls an option. A switch goes by its name, or else by its bus's."""
        if option.remote_switch is None:
            return option.name
        net, index = self._values.inputs.net, option.remote_switch
        own, at_bus = net.switch.at[index, "name"], net.bus.at[net.switch.at[index, "bus"], "name"]
        names = (text + name for text, name in (("", own), ("at ", at_bus)) if isinstance(name, str) and name)
        return f"Remote {next(names, 'control')} (switch:{index})"

    def table(self) -> pd.DataFrame:
        """Return a row for each option, in the order given."""
        first_year, rows = self._values.inputs.study.as_of.year if self._values.inputs.study.as_of else 0, []
        for n, option in enumerate(self._values.options):
            row = {
                "option": option.name,
                "name": self._in_words(option),
                "chosen": n in self._chosen,
                "cost": option.cost,
                "year": option.year or first_year,
            }
            for name, estimate in self._today(self._alone[n]).items():
                row |= estimate.columns(name)
            row |= self._over_horizon(self._alone[n], NOTHING, "")
            rows.append(row | self._over_horizon(self._with[n], self._without[n], "_in_set"))
        return pd.DataFrame(rows)

    def curve(self) -> pd.DataFrame:
        """Return the discounted risk that is left after each chosen option, with the money spent by then."""
        options, rows = self._values.options, []
        for before, built in zip([NOTHING, *self._steps], self._steps, strict=False):
            risk = self.run.of(self._quantity, self._values.over_horizon(built)).columns("risk")
            spent = float(sum(options[n].cost for n in built))
            rows.append({"option": "".join(options[n].name for n in built - before), "spent": spent} | risk)
        return pd.DataFrame(rows)

    def figures(self) -> dict[str, Any]:
        """Return the diagnostics: budget, horizon and discount rate, and the chosen set's price and savings."""
        values, terms, currency = self._values, self._values.terms, self._values.inputs.study.cost.currency
        estimates = self._today(self._chosen) | {
            "eens_mwh_per_year": self.run.of("eens", Counter([TODAY])),
            "risk_without": self.run.of(self._quantity, values.over_horizon(NOTHING)),
        }
        return {
            "measure": self._quantity,
            "unit": currency if self._quantity == "cost" else "MWh",
            "currency": currency,
            "objective": "value" if terms.seeks_value else "risk",
            "budget": float(terms.budgets[0]) if terms.has_budget else None,
            "spent": float(sum(values.options[n].cost for n in self._chosen)),
            "horizon_years": terms.horizon_years,
            "discount_percent_per_year": terms.discount_percent,
            **{column: x for name, own in estimates.items() for column, x in own.columns(name).items()},
            **self._over_horizon(self._chosen, NOTHING, ""),
            **self.run.found.trust.diagnostics,
        }
