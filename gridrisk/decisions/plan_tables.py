"""A plan as tables. Every figure comes from samples that had no part in choosing it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.appraisal import NetCost, best_years, chances_of_paying
from gridrisk.decisions.economics import Economics
from gridrisk.decisions.findings import dates_after
from gridrisk.decisions.horizon import Trial
from gridrisk.decisions.works import Terms, Works, chosen
from gridrisk.fleet.rate_errors import rate_errors
from gridrisk.grid.rate_draws import RateDraws, draw_rates
from gridrisk.inputs.gather import Inputs
from gridrisk.inputs.study_file import Study
from gridrisk.preparation.model import Prepared
from gridrisk.simulation.engine.estimates import NO_ESTIMATE, Estimate, normal_estimate

PLAN = "plan"
STRATEGIES = PLAN, "oldest first", "worst condition first"
NO_COST, NO_BETTER, TOO_DEAR = "no known cost", "no better after work", "dearer than the budget of any year"
NO_EFFECT = "not seen to add to the risk"
NOT_YET = "does not pay yet"
Choices = dict[str, Ints]
_NOTHING, *_TRIED = np.eye(len(STRATEGIES) + 1)


def _with_errors(estimates: dict[str, Estimate]) -> dict[str, float]:
    return {
        column: number
        for name, estimate in estimates.items()
        for column, number in estimate.columns(name).items()
    }


_DRAWS = 256  # of the uncertain figures, which give a chance to about 0.02
_CHANCE_ROUGH = Note(
    Code.RANGE_ROUGH,
    "Each work's chance of paying is approximate: too much is down at once to weigh states again, so its gain is taken "
    "to follow its own asset's rates alone. Where the risk lies in several outages at once, the chance is too high.",
)


@dataclass(frozen=True)
class Ledger:
    """`by_budget` has each strategy's choice for multiples of the budget; `trial` simulated those for 1."""

    inputs: Inputs
    terms: Terms
    works: Works
    described: pd.DataFrame
    by_budget: dict[float, Choices]
    trial: Trial
    economics: Economics | None  # if there is money to count
    last_year: Prepared

    @property
    def study(self) -> Study:
        return self.inputs.study

    @property
    def _budgets(self) -> Floats:
        """With no budget, the simple rules get what the plan spends."""
        return self.terms.budgets if self.terms.has_budget else self.works.spent(self._choice)

    @property
    def _choice(self) -> Ints:
        return self.by_budget[1.0][PLAN]

    def _only(self, asset: int) -> Ints:
        return self._choice * (np.arange(len(self._choice)) == asset)

    def figures(self) -> dict[str, Any]:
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
            besides = money["failure_cost_saved"] + money["life_gained"] - money["present_cost"]
            estimates["net_present_value"] = estimates["risk_removed"] * is_money + normal_estimate(
                besides, 0.0
            )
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
            "spent": float(costs.sum()),
            "spent_at_assumed_costs": float(costs[chosen(self.works.cost_is_assumed, choice)].sum()),
            **_with_errors(estimates),
            **trial.trust.diagnostics,
        }

    def works_table(self) -> pd.DataFrame:
        """By year, and then by what would be lost without the work."""
        works, choice, surrogate = self.works, self._choice, self.trial.surrogate
        assets = np.flatnonzero(choice)
        option, year = choice[assets], works.year[choice[assets]]
        names = "risk_removed_alone", "risk_removed_in_plan"
        removed = [
            surrogate.estimate([(1, 0 * choice), (-1, self._only(asset))]).columns(names[0])
            | surrogate.estimate([(1, np.where(self._only(asset), 0, choice)), (-1, choice)]).columns(
                names[1]
            )
            for asset in assets.tolist()
        ]
        columns = list(_with_errors(dict.fromkeys(names, NO_ESTIMATE)))
        about = self.described.iloc[assets].reset_index(drop=True)
        table = pd.DataFrame(
            {
                "year": year + 1,
                "date": pd.Series(dates_after(self.study.as_of, year), dtype=object),
                "action": np.array(works.action, dtype=object)[option],
                **{name: about[name] for name in ("id", "kind", "element", "index")},
                "cost": works.cost[option, assets],
                "cost_is_assumed": works.cost_is_assumed[option, assets],
            }
        ).join(pd.DataFrame(removed, columns=columns, dtype=float))
        present_cost = (table["cost"] * self.terms.discount(year)).replace(0, np.nan)
        table["removed_per_cost"] = table["risk_removed_in_plan"] / present_cost
        if self.economics:
            table = table.assign(**self._in_money(self.economics, table))
        table = table.join(about[["age_years", "wear", "reason"]])
        return table.sort_values(["year", "risk_removed_in_plan"], ascending=[True, False], ignore_index=True)

    @cached_property
    def _draws(self) -> RateDraws:
        errors = rate_errors(self.inputs.assets, self.inputs.conditions, self.study.uncertainty)
        return draw_rates(self.last_year.model.outages, errors, self.study.simulation.seed, _DRAWS)

    @property
    def warnings(self) -> tuple[Note, ...]:
        """What must be said of the tables' own approximations."""
        is_rough = (
            self.economics is not None
            and self._choice.any()
            and self.trial.surrogate.is_linear_under(self._draws)
        )
        return (_CHANCE_ROUGH,) * bool(is_rough)

    def _in_money(self, economics: Economics, table: pd.DataFrame) -> dict[str, Any]:
        """Each work against none on that asset within the horizon, with the other works as they are."""
        choice, assets = self._choice, np.flatnonzero(self._choice)
        cost = NetCost(self.trial.surrogate, float(self.trial.is_money), economics.besides_risk)
        removed = table["risk_removed_in_plan"].to_numpy(), table["risk_removed_in_plan_std_error"].to_numpy()
        return {
            "failure_cost_saved": chosen(economics.failure_cost_saved, choice)[assets],
            "life_gained": chosen(economics.life_gained, choice)[assets],
            "net_benefit": cost.risk_price * removed[0] + chosen(cost.besides_risk, choice)[assets],
            "net_benefit_std_error": cost.risk_price * removed[1],
            "best_year": pd.array(best_years(cost, economics, choice)[assets], dtype="Int64"),
            "chance_of_paying": chances_of_paying(self._draws, cost, economics, choice, removed)
            if len(assets)
            else np.zeros(0),
        }

    def years_table(self) -> pd.DataFrame:
        """Risk is that of each year, not discounted."""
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
        return pd.DataFrame(money).join(pd.DataFrame(risks))

    def curve_table(self) -> pd.DataFrame:
        """`budget` is that of all years together."""
        nothing, discount = 0 * self._choice, self.terms.discount(self.terms.middles)
        rows = []
        for factor, choices in ({0.0: dict.fromkeys(STRATEGIES, nothing)} | self.by_budget).items():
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

    def left_out_table(self, matters: Bools) -> pd.DataFrame:
        works = self.works
        affordable = works.possible & (works.cost <= self.terms.budgets[works.year, None])
        reasons = {
            NO_BETTER: ~works.improves.any(axis=0),
            NO_COST: ~works.possible.any(axis=0),
            NO_EFFECT: ~matters,
            TOO_DEAR: ~affordable.any(axis=0),
            NOT_YET: np.full(len(matters), not self.terms.has_budget),
        }
        why = np.select(list(reasons.values()), list(reasons), "")
        left = (why != "") & (self._choice == 0)
        table = self.described[["id", "kind", "element", "index"]].assign(why=why.tolist())
        return table[left].sort_values("why", kind="stable", ignore_index=True)
