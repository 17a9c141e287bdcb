"""An appraisal in words: its answer, its warnings and its assumptions."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.decisions.design_table import design_warnings
from gridrisk.decisions.option_choice import Choice
from gridrisk.decisions.option_values import TODAY, OptionValues
from gridrisk.decisions.plan_words import counted
from gridrisk.decisions.reasons import in_currency, rounded
from gridrisk.fleet.circuits import Circuits
from gridrisk.grid.dc_circuits import CONVERTERS
from gridrisk.inputs.option import PricedEdits
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.over_time import growth_in_words, wear_held
from gridrisk.studies.side_by_side import changed_assumptions
from gridrisk.tables.wording import with_error

# A lower threshold warns of more options that raise the risk, harmless ones among them. Chosen by judgement.
_HARM = 0.01  # of the largest change that an option makes; a little more risk is common where flows shift
_PLANT = (
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "dcline",
    "line_dc",
    *CONVERTERS,
    "gen",
    "sgen",
    "ext_grid",
    "storage",
)
_COST_AND_RATE_FIELDS = (
    "failure_cost",
    "running_cost_per_year",
    "maintenance_cost",
    "contact_cost",
    "external_rate_per_year",
)


def appraisal_summary(figures: Mapping[str, Any], table: pd.DataFrame, designs: pd.DataFrame) -> str:
    """Return the choice and what it brings, after the best design of each asset that has some."""
    if "whole_life_cost" not in designs:
        return _choice(figures, table)
    texts = [_best_design(figures, own) for _, own in designs.groupby("asset", sort=False)]
    is_all = table["option"].isin(designs["option"]).all() and designs["best"].equals(designs["chosen"])
    return " ".join(texts if is_all else [_choice(figures, table), *texts])


def _best_design(figures: Mapping[str, Any], designs: pd.DataFrame) -> str:
    """Return the sentence on which design of one asset has the lowest whole-life cost."""
    money, best = partial(in_currency, figures["currency"]), designs[designs["best"]].iloc[0]
    cost = f"{money(best['whole_life_cost'])} over {counted(figures['horizon_years'], 'year')}"
    if designs["best"].iloc[0]:
        return f"For {best['asset']}, no design costs less than the present one: {cost}."
    return (
        f'For {best["asset"]}, "{best["option"]}" has the least whole-life cost: {cost}, '
        f"which is {money(best['net_present_value'])} less than as it is."
    )


def _choice(figures: Mapping[str, Any], table: pd.DataFrame) -> str:
    """Return the sentences on the chosen options, their price and their savings."""
    money = partial(in_currency, figures["currency"])
    within = "" if figures["budget"] is None else f" within the budget of {money(figures['budget'])}"
    if not table["chosen"].any():
        return (
            f"No set of options{within} {'pays' if figures['objective'] == 'value' else 'lowers the risk'}."
        )
    saved = with_error(figures["eens_saved_mwh_per_year"], figures["eens_saved_mwh_per_year_std_error"])
    text = (
        f"The best choice{within} is {some_of(table['name'][table['chosen']], 5)}, for {money(figures['spent'])}. "
        f"Built today, it would save {saved} of {rounded(figures['eens_mwh_per_year'], 3)} MWh a year."
    )
    if "net_present_value" not in figures:
        return text
    value, span = money(figures["net_present_value"]), counted(figures["horizon_years"], "year")
    chance = min(100 * figures["chance_of_paying"], 99)
    return (
        f"{text} Its net present value over {span} is {value}, and it pays with a chance of {chance:.0f} %."
    )


def appraisal_warnings(
    values: OptionValues, table: pd.DataFrame, choice: Choice, designs: pd.DataFrame
) -> list[Note]:
    """Return the warnings on the choice, and those that an option has and today's study has not."""
    today, warnings = values.prepared(TODAY), design_warnings(values, designs)
    chosen = table[table["chosen"]]
    if choice.is_cut_short:
        text = "The search for the best set ran out of work or time, so a better one may exist. Offer fewer options."
        warnings.append(Note(Code.CHOICE_CUT_SHORT, text))
    if "net_present_value" in table and (
        losing := chosen["name"][chosen["net_present_value_in_set"] < 0].tolist()
    ):
        advice = ' objective = "value" chooses only options that pay.' * (not values.terms.seeks_value)
        warnings.append(
            Note(Code.WORK_DOES_NOT_PAY, f"{some_of(losing)}: it costs more than it adds to the set.{advice}")
        )
    gain = "net_present_value_in_set" if values.terms.seeks_value else "risk_removed_in_set"
    if faint := chosen["name"][chosen[gain] < Z_95 * chosen[f"{gain}_std_error"]].tolist():
        what = "its gain" if values.terms.seeks_value else "any lost load that it saves"
        text = f"{some_of(faint)}: chosen, but {what} is within sampling error."
        warnings.append(Note(Code.WORK_WITHOUT_EFFECT, text))
    if "net_present_value" in table and today.model.prices is None:
        text = "Lost load has no price, so only the assets' costs count. Set voll_per_mwh under [cost]."
        warnings.append(Note(Code.RISK_LEFT_OUT, text))
    if values.inputs.study.stability.cost_per_event is not None:
        warnings.append(
            Note(Code.RISK_LEFT_OUT, "Options are valued on lost load alone, without losses of synchronism.")
        )
    is_worse = table["risk_removed"] < -np.maximum(
        _HARM * table["risk_removed"].abs().max(), 2 * Z_95 * table["risk_removed_std_error"]
    )
    if harmful := table["name"][
        is_worse & np.array([not each.edits.net.added.keys().isdisjoint(_PLANT) for each in values.options])
    ].tolist():
        text = f"{some_of(harmful)}: it raises the risk. Check that breakers clear the faults of its new plant alone."
        warnings.append(Note(Code.WORK_WITHOUT_EFFECT, text))
    named: dict[Note, list[str]] = {}
    for number, option in enumerate(values.options):
        alone, name = values.prepared((frozenset([number]), 0.0)), repr(table["name"][number])
        own = (*option.warnings, *(text for text in alone.warnings if text not in today.warnings))
        for text in (*own, *_omission_warnings(today, alone, values, number)):
            named.setdefault(text, []).append(name)
        warnings += changed_assumptions(today, alone, name)
    return warnings + [text.after(f"With {some_of(names, 20)}: ") for text, names in named.items()]


def _omission_warnings(today: Prepared, alone: Prepared, values: OptionValues, number: int) -> list[Note]:
    """Return warnings on what an option leaves unsaid of its new plant: its failures, its costs, or what it can do."""
    option, warnings = values.options[number], []
    covered = {
        (asset.element, asset.index) for asset in alone.inputs.assets if not asset.equipment.is_breaker
    }
    if perfect := [
        table
        for table, index in option.edits.net.new_places
        if table in _PLANT and (table, index) not in covered
    ]:
        text = f"its new {some_of(dict.fromkeys(perfect))} never fails."
        warnings.append(Note(Code.NEVER_FAILS, f"{text} Give it a row in the option's fleet."))
    edits = option.edits.net
    if "storage" in edits.added and edits.added["storage"].reindex(columns=["grid_forming"]).isna().any(
        axis=None
    ):
        text = "its store is taken not to hold up an island, so it does nothing for load that is cut off."
        warnings.append(Note(Code.WORK_WITHOUT_EFFECT, f"{text} Set its grid_forming, to true or false."))
    is_tie = "switch" in edits.added and not edits.added["switch"]["closed"].all()
    if (is_tie or option.remote_switch is not None) and alone.protection.mode == "element":
        text = "protection is by element, under which no switch moves, so it saves nothing."
        warnings.append(Note(Code.WORK_WITHOUT_EFFECT, f'{text} Set protection = "zones" under [grid].'))
    hourly = today.inputs.profiles.outage_rates if today.inputs.profiles else {}
    if kept := [asset.id for asset in option.edits.assets if asset.id in hourly]:
        text = f"the profile's forced_outage_rate for {some_of(kept)} holds for its new row too, whatever its rate."
        warnings.append(
            Note(Code.WORK_WITHOUT_EFFECT, f"{text} Compare two studies, each with its own profile.")
        )
    if lacking := _costs_lacking(today, option):
        text = f"its row gives no {some_of(lacking)}, so the present asset's counts as saved. Give the new one's, or 0."
        warnings.append(Note(Code.COSTS_ASSUMED, text))
    if "line" in edits.added or any(column == "parallel" for _, _, column in edits.cells):
        before, after = (
            set(
                Circuits(each.inputs.net, each.inputs.assets, each.inputs.conditions).without_common_mode(
                    ["line"]
                )
            )
            for each in (today, alone)
        )
        if after - before:
            text = (
                "its circuit is taken never to trip with its twin, which flatters it if they "
                "share towers or a route. Give the option a common_mode row, or set [dependence] if there is no log."
            )
            warnings.append(Note(Code.INDEPENDENCE_ASSUMED, text))
    return warnings


def _costs_lacking(today: Prepared, option: PricedEdits) -> list[str]:
    """Return the names of the cost and external-rate columns that an asset has today, and its new row leaves empty.

    The list is empty for an option with a `design`.
    """
    old = {asset.id: vars(asset.equipment) for asset in today.inputs.assets}
    pairs = [(old[a.id], vars(a.equipment)) for a in option.edits.assets if a.id in old and not option.design]
    return [
        name
        for name in _COST_AND_RATE_FIELDS
        if any(was.get(name) and now.get(name, 0) is None for was, now in pairs)
    ]


def appraisal_assumptions(values: OptionValues, figures: Mapping[str, Any], choice: Choice) -> list[Note]:
    """Return how the options were valued and chosen."""
    search = "a search" if choice.tried_kicks else "a search without restarts"
    texts = [
        f"Risk counts over {counted(figures['horizon_years'], 'year')}, discounted at "
        f"{figures['discount_percent_per_year']:g} % a year, with load growing {growth_in_words(values.inputs)}. "
        "No option has any value after that, and the outage for building it is not counted.",
        "Every set of options within the budget was valued."
        if figures["tried_all"]
        else f"The set was found by {search}, which proves no optimum.",
    ]
    if choice.std_error:
        texts.append(
            "Sets were ranked on samples. One whose risk over the horizon is within about "
            f"{rounded(Z_95 * choice.std_error)} {figures['unit']} of the chosen set's may be as good, "
            "and may cost less."
        )
    if rivals := [
        f"{first.name!r} and {second.name!r}"
        for first, second in combinations([each for each in values.options if not each.design], 2)
        if first.edits.clashes_with(second.edits)
    ]:
        texts.append(f"These exclude each other, since they change one thing differently: {some_of(rivals)}.")
    if left_out := figures["switches_screened_out"]:
        texts.append(
            f"{left_out:,} switches have no row, and were not simulated: by the loads that they could connect, "
            "whatever the ratings, they promise less than those in the table."
        )
    if not values.is_steady and values.gap_years > 1:
        texts.append(
            f"Years at most {values.gap_years} apart are simulated, and those between are interpolated."
        )
    if "chance_of_paying" in figures:
        texts.append(
            "For its chance of paying, the lost load that an option saves is taken to be as uncertain as today's "
            "interruption cost. Prices, the assets' own costs and lost transfer are taken as certain."
        )
    if values.inputs.study.plan.budget and not values.terms.has_budget:
        texts.append("The study's budget under [plan] is for renewals, and does not limit the options.")
    if values.inputs.study.limits.model_fields_set:
        texts.append("The study's [limits] have no part in the choice.")
    return [*(Note(Code.METHOD, text) for text in texts), *wear_held(values.inputs)]
