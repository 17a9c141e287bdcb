"""A plan as tables. Every figure comes from samples that had no part in choosing it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.candidates import chosen
from gridrisk.decisions.choosing import PLAN, STRATEGIES, Chosen
from gridrisk.decisions.economics import FAILURE_BILLS, UPKEEP, Economics, Pricing
from gridrisk.decisions.findings import dates_after
from gridrisk.decisions.horizon import Trial
from gridrisk.decisions.net_benefit import NetCost, UncertainBenefits, best_years, uncertain_benefits
from gridrisk.decisions.obligations import Obligations
from gridrisk.decisions.reasons import NO_LOSS_SEEN, OutageStories, condition_sentence, money_sentence
from gridrisk.decisions.works import Terms, Works
from gridrisk.fleet.rate_errors import rate_errors
from gridrisk.grid.rate_draws import RateDraws, draw_rates
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.study_file import Study
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.estimates import NO_ESTIMATE, Estimate, normal_estimate

_NOTHING, *_TRIED = np.eye(len(STRATEGIES) + 1)


def _with_errors(estimates: dict[str, Estimate]) -> dict[str, float]:
    """Return each estimate as two numbers, under NAME and NAME_std_error."""
    return {
        column: number
        for name, estimate in estimates.items()
        for column, number in estimate.columns(name).items()
    }


# More draws give finer chances, in proportionally more time. Chosen by judgement.
_DRAWS = 256  # of the uncertain figures, which give a chance to about 0.02
_CHANCE_ROUGH = Note(
    Code.RANGE_ROUGH,
    "The range of the net present value and the chances of paying are approximate: too much is down at once to weigh "
    "states again, so a work's gain is taken to follow its own asset's rates alone. Where the risk lies in several "
    "outages at once, the range is too narrow and the chances are too high.",
)


@dataclass(frozen=True)
class PlanTables:
    """The tables of a chosen plan. `trial` simulated each strategy's choice for the budget as given."""

    obligations: Obligations
    terms: Terms
    found: Chosen
    trial: Trial
    economics: Economics | None  # if there is money to count
    years: Sequence[Prepared]  # with no work

    @property
    def inputs(self) -> Inputs:
        """The inputs for which the plan was made."""
        return self.obligations.inputs

    @property
    def works(self) -> Works:
        """The works that were on offer."""
        return self.obligations.works

    @property
    def study(self) -> Study:
        """The study's settings."""
        return self.inputs.study

    @property
    def _budgets(self) -> Floats:
        """The money for each year. With no budget, the simple rules get what the plan spends."""
        return self.terms.budgets if self.terms.has_budget else self.works.spent(self._choice)

    @property
    def _choice(self) -> Ints:
        """The option that the plan takes for each asset, at the budget as given."""
        return self.found.by_budget[1.0][PLAN]

    def _only(self, asset: int) -> Ints:
        """Return the choice that has the plan's work on this asset, and no other."""
        return self._choice * (np.arange(len(self._choice)) == asset)

    def figures(self) -> dict[str, Any]:
        """Return the plan's totals with their errors, and its terms, as they go into the diagnostics."""
        trial, choice, terms = self.trial, self._choice, self.terms
        discount, is_money = terms.discount(terms.middles), trial.is_money
        alone = [(-1.0, self._only(asset)) for asset in np.flatnonzero(choice).tolist()]
        estimates = {
            "risk_without": trial.estimate(_NOTHING, discount),
            "risk_with": trial.estimate(_TRIED[0], discount),
            "risk_removed": trial.estimate(_NOTHING - _TRIED[0], discount),
            "risk_removed_additive": trial.surrogate.estimate([(len(alone), 0 * choice), *alone]),
            "eens_removed_mwh": trial.lost_load("eens", _NOTHING - _TRIED[0], np.ones(len(discount))),
        }
        for rule, row in zip(STRATEGIES[1:], _TRIED[1:], strict=True):
            name = rule.replace(" ", "_")
            estimates[f"risk_removed_by_{name}"] = trial.estimate(_NOTHING - row, discount)
            estimates[f"lead_over_{name}"] = trial.estimate(row - _TRIED[0], discount)
        costs = self.works.costs_of(choice)
        money = self.economics.total(choice) if self.economics else {}
        if money:
            removed = estimates["risk_removed"] * is_money
            besides = money["asset_cost_saved"] + money["life_gained"] - money["present_cost"]
            estimates["net_present_value"] = removed + normal_estimate(besides, 0.0)
            by_draw = self._uncertain_benefits.net_present_values(
                removed.value[0], self._removed["risk_removed_alone"].to_numpy()
            )
            for percent in (5, 95):
                money[f"net_present_value_p{percent:02}"] = float(np.percentile(by_draw, percent))
        return money | {
            "measure": "cost" if is_money else "eens",
            "unit": self.study.cost.currency if is_money else "MWh",
            "with_instability": self.study.stability.cost_per_event is not None,
            "currency": self.study.cost.currency,
            "objective": "value" if terms.seeks_value else "risk",
            "has_budget": terms.has_budget,
            "budgets": self._budgets.tolist(),
            "horizon_years": terms.horizon_years,
            "discount_percent_per_year": terms.discount_percent,
            "gap_to_bound": self.found.gap,
            "risk_weight": self.found.weights.risk,
            "asset_cost_weight": self.found.weights.asset_cost,
            "spent": float(costs.sum()),
            "spent_at_assumed_costs": float(costs[chosen(self.works.cost_is_assumed, choice)].sum()),
            **_with_errors(estimates),
            **trial.trust.diagnostics,
        }

    @cached_property
    def _removed(self) -> pd.DataFrame:
        """The risk that each work removes alone and within the plan, in the order of the assets."""
        choice, surrogate = self._choice, self.trial.surrogate
        names = "risk_removed_alone", "risk_removed_in_plan"
        removed = [
            surrogate.estimate([(1, 0 * choice), (-1, only)]).columns(names[0])
            | surrogate.estimate([(1, choice - only), (-1, choice)]).columns(names[1])
            for only in map(self._only, np.flatnonzero(choice).tolist())
        ]
        return pd.DataFrame(
            removed, columns=list(_with_errors(dict.fromkeys(names, NO_ESTIMATE))), dtype=float
        )

    def works_table(self, figures: Mapping[str, Any]) -> pd.DataFrame:
        """Return a row for each chosen work, sorted by year and then by the risk that it removes within the plan."""
        works, choice = self.works, self._choice
        assets = np.flatnonzero(choice)
        option, year = choice[assets], works.year[choice[assets]]
        about = self.found.described.iloc[assets].reset_index(drop=True)
        table = pd.DataFrame(
            {
                "year": year + 1,
                "date": pd.Series(dates_after(self.study.as_of, year), dtype=object),
                "action": np.array(works.action, dtype=object)[option],
                **{name: about[name] for name in ("id", "kind", "element", "index")},
                "cost": works.cost[option, assets],
                "cost_is_assumed": works.cost_is_assumed[option, assets],
            }
        ).join(self._removed)
        present_cost = (table["cost"] * self.terms.discount(year)).replace(0, np.nan)
        table["removed_per_cost"] = table["risk_removed_in_plan"] / present_cost
        if self.economics:
            table = table.assign(**self._in_money(self.economics, table))
        table = table.join(about[["age_years", "wear"]])
        table["reason"] = pd.Series(self._reasons(table, figures), dtype=object)
        return table.sort_values(["year", "risk_removed_in_plan"], ascending=[True, False], ignore_index=True)

    def _reasons(self, table: pd.DataFrame, figures: Mapping[str, Any]) -> list[str]:
        """Return why each work is in the plan. Its outage is that of the first year, or else of the last."""
        lost_load, conditions, reasons = self.trial.surrogate.lost_load, self.works.conditions, []
        stories = cache(
            lambda year: OutageStories(self.years[year], lost_load.losses[year]) if lost_load else None
        )
        for asset, work in zip(np.flatnonzero(self._choice).tolist(), table.to_dict("records"), strict=True):
            option, then = int(self._choice[asset]), conditions[work["year"] - 1]
            told = (own.sentence(asset) for year in (0, -1) if (own := stories(year)))
            sentences = (
                self.obligations.why_needed(option, asset),
                condition_sentence(
                    then[0][asset], then[option][asset], self.inputs.conditions[asset], work["date"][:4]
                ),
                next(filter(None, told), NO_LOSS_SEEN if lost_load else ""),
                money_sentence(work, figures),
            )
            reasons.append(" ".join(filter(None, sentences)))
        return reasons

    @cached_property
    def _uncertain_benefits(self) -> UncertainBenefits:
        """The chosen works' benefits under draws of the uncertain rates."""
        assert self.economics is not None
        return uncertain_benefits(self._draws, self.trial.surrogate, self.economics, self._choice)

    @cached_property
    def _draws(self) -> RateDraws:
        """Random draws of the uncertain rates, for the outages of the last year."""
        errors = rate_errors(self.inputs.assets, self.inputs.conditions, self.study.uncertainty)
        return draw_rates(self.years[-1].model.outages, errors, self.study.simulation.seed, _DRAWS)

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The warnings on the tables' own approximations."""
        is_rough = (
            self.economics is not None
            and self._choice.any()
            and self.trial.surrogate.is_linear_under(self._draws)
        )
        return (_CHANCE_ROUGH,) * bool(is_rough)

    def _in_money(self, economics: Economics, table: pd.DataFrame) -> dict[str, Any]:
        """Return the columns of the works' table that give costs, savings and net benefit.

        Each work is set against none on its asset within the horizon, with the other works as they are.
        """
        choice, assets = self._choice, np.flatnonzero(self._choice)
        cost = NetCost(self.trial.surrogate, float(self.trial.is_money), economics.besides_risk)
        removed = table["risk_removed_in_plan"].to_numpy(), table["risk_removed_in_plan_std_error"].to_numpy()
        return {
            "present_cost": chosen(economics.price, choice)[assets],
            "failure_cost_saved": chosen(economics.saved(FAILURE_BILLS), choice)[assets],
            "asset_cost_saved": chosen(economics.saved(FAILURE_BILLS, UPKEEP), choice)[assets],
            "life_gained": chosen(economics.life_gained, choice)[assets],
            "due_again_year": pd.array(chosen(economics.due_again, choice)[assets], dtype="Int64"),
            "net_benefit": cost.risk_price * removed[0] + chosen(cost.besides_risk, choice)[assets],
            "net_benefit_std_error": cost.risk_price * removed[1],
            "best_year": pd.array(best_years(cost, economics, choice)[assets], dtype="Int64"),
            "chance_of_paying": self._uncertain_benefits.chances_of_paying(
                *(cost.risk_price * each for each in removed)
            ),
        }

    def years_table(self) -> pd.DataFrame:
        """Return a row for each year, with its money and its risk, not discounted."""
        years = self.terms.horizon_years
        by_choice = {"risk_without": _NOTHING, "risk_with": _TRIED[0], "risk_removed": _NOTHING - _TRIED[0]}
        risks = [
            _with_errors({name: self.trial.estimate(row, year) for name, row in by_choice.items()})
            for year in np.eye(years)
        ]
        later = 0, years - len(self.terms.budgets)
        money = {
            "year": np.arange(years) + 1,
            "date": dates_after(self.study.as_of, range(years)),
            "budget": np.pad(self._budgets, later),
            "spent": np.pad(self.works.spent(self._choice), later),
        }
        return pd.DataFrame(money).join(pd.DataFrame(risks)).assign(**self._asset_costs())

    def _asset_costs(self) -> dict[str, list[float]]:
        """Return `asset_cost_per_year` in each year, without and with the plan; nothing if it has no price."""
        pricing = Pricing(self.inputs)

        def cost(choice: Ints, year: int) -> float:
            drivers = pricing.drivers(self.inputs.assets, self.works.conditions_with(choice, year))
            return float(drivers[[FAILURE_BILLS, UPKEEP]].sum())

        years, choices = range(self.terms.horizon_years), {"without": 0 * self._choice, "with": self._choice}
        if not (cost(choices["without"], 0) or cost(self._choice, years[-1])):
            return {}
        return {f"asset_cost_{name}": [cost(own, year) for year in years] for name, own in choices.items()}

    def curve_table(self) -> pd.DataFrame:
        """Return the risk that each strategy leaves at each budget. `budget` is that of all years together."""
        nothing, discount = 0 * self._choice, self.terms.discount(self.terms.middles)
        rows = []
        for factor, choices in ({0.0: dict.fromkeys(STRATEGIES, nothing)} | self.found.by_budget).items():
            for (strategy, choice), tried in zip(choices.items(), _TRIED, strict=True):
                if factor == 1:
                    risk, removed = (self.trial.estimate(row, discount) for row in (tried, _NOTHING - tried))
                else:
                    risk = self.trial.surrogate.estimate([(1, choice)])
                    removed = self.trial.surrogate.estimate([(1, nothing), (-1, choice)])
                rows.append(
                    {
                        "budget": factor * self._budgets.sum(),
                        "strategy": strategy,
                        "works": np.count_nonzero(choice),
                        "spent": self.works.costs_of(choice).sum(),
                        **_with_errors({"risk": risk, "risk_removed": removed}),
                        "resimulated": factor == 1,
                    }
                )
        return pd.DataFrame(rows)
