"""A plan in words: its answer, its assumptions, and warnings on what it left out."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.left_out import NO_BETTER, NO_COST, NO_EFFECT, TOO_DEAR
from gridrisk.decisions.works import OVERHAUL, Works
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.changes import NO_BETTER_REMEDY
from gridrisk.preparation.over_time import growth_in_words, wear_held
from gridrisk.tables.wording import with_error

_REMEDIES = {
    NO_COST: " Fill in `cost`.",
    NO_BETTER: f" {NO_BETTER_REMEDY}",
    TOO_DEAR: " Where the fleet gives no `cost`, that is by the catalogue's assumed one.",
    NO_EFFECT: "",
}


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 year" or "3 years"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _money(amount: float, figures: Mapping[str, Any]) -> str:
    """Return an amount as text with the plan's currency: whole from 1,000 up, and else to four digits."""
    digits = f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"
    return f"{digits} {figures['currency']}".strip()


def _risk(name: str, figures: Mapping[str, Any]) -> str:
    """Return one of the plan's figures of risk as text, with its standard error and unit."""
    return f"{with_error(figures[name], figures[f'{name}_std_error'])} {figures['unit']}".strip()


def plan_summary(figures: Mapping[str, Any], chosen: pd.DataFrame) -> str:
    """Return the plan in a few sentences: its works, their price, and the risk that they remove."""
    budget, span = _money(sum(figures["budgets"]), figures), counted(figures["horizon_years"], "year")
    if chosen.empty and figures["objective"] == "value":
        within = f" and fits into the budget of {budget}" * figures["has_budget"]
        return f"No work in the next {counted(len(figures['budgets']), 'year')} pays better than waiting{within}."
    if chosen.empty:
        return f"No work that lowers the risk fits into the budget of {budget}."
    actions = " and ".join(
        f"{action}s {counted(count, 'asset')}" for action, count in chosen["action"].value_counts().items()
    )
    measure = "interruption cost" if figures["measure"] == "cost" else "energy not served"
    measure = "cost of interruptions and instability" if figures["with_instability"] else measure
    share = 100 * figures["risk_removed"] / (figures["risk_without"] or 1)
    if figures["objective"] == "value":
        now, error = chosen[chosen["year"] == 1], figures["net_present_value_std_error"]
        first = (
            f"Start with {some_of(now['id'], 3)}, for {_money(now['cost'].sum(), figures)}"
            if len(now)
            else f"Nothing is due before {chosen['date'].iloc[0][:4]}"
        )
        worth, low, high = (
            _money(float(f"{figures[f'net_present_value{end}']:.2g}"), figures)
            for end in ("", "_p05", "_p95")
        )
        doubt = f", and between {low} and {high} for nine in ten of the rates that are plausible" * (
            low != high
        )
        return (
            f"The plan {actions} over {counted(len(figures['budgets']), 'year')}, for "
            f"{_money(figures['spent'], figures)}. {first}. At the rates as given, it removes {share:.0f} % of the "
            f"{measure}, and its net present value is about {worth} (sampling error "
            f"{_money(float(f'{error:.2g}'), figures)}){doubt}."
        )
    return (
        f"The plan {actions}, for {_money(figures['spent'], figures)} of a budget of {budget}. It removes "
        f"{_risk('risk_removed', figures)}, or {share:.3g} %, of the discounted {measure} over {span}."
    )


def plan_warnings(
    inputs: Inputs, figures: Mapping[str, Any], chosen: pd.DataFrame, left_out: pd.DataFrame
) -> tuple[Note, ...]:
    """Return warnings on assumed costs, works that do not pay, and assets or risks that are left out."""
    warnings = []
    if assumed := chosen["id"][chosen["cost_is_assumed"]].tolist():
        share = 100 * figures["spent_at_assumed_costs"] / (figures["spent"] or 1)
        warnings.append(
            Note(
                Code.COSTS_ASSUMED,
                f"{share:.0f} % of the plan's spending rests on the catalogue's assumed costs, which are not converted "
                f"to your currency: {some_of(assumed)}. Fill in `cost`.",
            )
        )
    if (
        figures["objective"] == "risk"
        and "net_benefit" in chosen
        and (losing := chosen["id"][chosen["net_benefit"] < 0].tolist())
    ):
        warnings.append(
            Note(
                Code.WORK_DOES_NOT_PAY,
                f"{some_of(losing)}: the work costs more than it saves. The plan spends its budget on whatever removes "
                'most risk; objective = "value" chooses only works that pay.',
            )
        )
    if figures["objective"] == "value" and figures["measure"] != "cost":
        warnings.append(
            Note(
                Code.RISK_LEFT_OUT,
                "Lost load has no price, so the plan weighs the assets' own costs alone. Set voll_per_mwh.",
            )
        )
    for why, remedy in _REMEDIES.items():
        if ids := left_out["id"][left_out["why"] == why].tolist():
            warnings.append(
                Note(Code.WORK_WITHOUT_EFFECT, f"Left out of the plan ({why}): {some_of(ids)}.{remedy}")
            )
    if inputs.study.simulation.method == "sequential":
        warnings.append(
            Note(
                Code.RISK_LEFT_OUT,
                "The plan is made and checked by state sampling, although the study is sequential. Its counts of "
                "years, `samples` and `max_samples`, are not used.",
            )
        )
    return tuple(warnings)


def _simplifications(inputs: Inputs, figures: Mapping[str, Any]) -> list[Note]:
    """Return a note for each simplification that can move this plan's figures."""
    has_gaps = any("wear_high" in condition.details for condition in inputs.conditions)
    texts = {
        "The range of the net present value does not weigh losses of synchronism again, so it may be too narrow.": (
            figures["with_instability"] and "net_present_value" in figures
        ),
        "An area's limit is sought by weighing all lost load, so a cheaper plan, or another one, may keep it.": (
            inputs.study.limits.areas
        ),
        "A missing reading is valued for a breaker's worst pole alone, and not for a breach that it may reveal.": (
            has_gaps
        ),
    }
    return [*wear_held(inputs), *(Note(Code.METHOD, text) for text, applies in texts.items() if applies)]


def plan_assumptions(inputs: Inputs, figures: Mapping[str, Any], works: Works) -> tuple[Note, ...]:
    """Return notes on how the plan was valued and chosen."""
    study, years = inputs.study, len(figures["budgets"])
    spending = (
        "in the first year only" if years == 1 else f"in each of {years} years, and none is carried over"
    )
    notes = [
        Note(
            Code.METHOD,
            f"Money is spent {spending}. Risk counts over {counted(figures['horizon_years'], 'year')}, each judged at "
            f"its middle, discounted at {figures['discount_percent_per_year']:g} % a year, with load growing "
            f"{growth_in_words(inputs)}.",
        ),
        Note(
            Code.METHOD,
            "An asset gets one work at most, at the start of a year. The outage for the work itself is not counted.",
        ),
    ]
    if "net_present_value" in figures:
        text = (
            "Net benefit counts lost load, asset_cost_per_year, the discounted price, and the residual value at the "
            "horizon, against a new unit that is replaced at its best age, of 100 years at most."
        )
        notes.append(Note(Code.METHOD, text))
    gap_percent = math.ceil(round(1000 * figures["gap_to_bound"], 6)) / 10
    text = f"On the samples that chose it, the plan is within {gap_percent:g} % of a bound on the best one."
    notes.append(Note(Code.METHOD, text))
    weights = {"lost load": figures["risk_weight"], "asset cost": figures["asset_cost_weight"]}
    if weighted := " and ".join(name for name, weight in weights.items() if weight != 1):
        text = (
            f"To keep the study's limits, the works were chosen with more weight on {weighted} than the price gives. "
            "Their net benefits are at the true price, so some may be negative. The values of missing readings, and "
            "the gap to the bound, have that weight in them."
        )
        notes.append(Note(Code.METHOD, text))
    notes += _simplifications(inputs, figures)
    if OVERHAUL in works.action:
        notes.append(
            Note(
                Code.METHOD,
                f"An overhaul gives back {100 * study.plan.overhaul_restores:g} % of the spent life.",
            )
        )
    if figures["with_instability"]:
        notes.append(
            Note(
                Code.METHOD,
                f"A loss of synchronism costs {_money(study.stability.cost_per_event or 0, figures)}. Its cases are "
                "simulated once, both to choose the plan and to judge it.",
            )
        )
    if assumed := int((works.cost_is_assumed & works.possible).any(axis=0).sum()):
        notes.append(
            Note(
                Code.COSTS_ASSUMED,
                f"For {counted(assumed, 'asset')} with no `cost`, the catalogue's assumed one is used.",
            )
        )
    return tuple(notes)
