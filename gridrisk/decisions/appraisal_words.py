"""What an appraisal says in words: its answer, and what that rests on."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import Z_95
from gridrisk.decisions.option_choice import Choice
from gridrisk.decisions.option_values import MOST_GAP_YEARS, TODAY, OptionValues
from gridrisk.decisions.plan_words import counted
from gridrisk.decisions.reasons import in_currency, rounded
from gridrisk.decisions.side_by_side import changed_assumptions
from gridrisk.fleet.circuits import Circuits
from gridrisk.preparation.model import Prepared
from gridrisk.preparation.over_time import growth_in_words, wear_held
from gridrisk.tables.wording import with_error


def appraisal_summary(figures: Mapping[str, Any], table: pd.DataFrame) -> str:
    """Return the choice, and what it brings."""
    money = partial(in_currency, figures["currency"])
    within = "" if figures["budget"] is None else f" within the budget of {money(figures['budget'])}"
    if not table["chosen"].any():
        return (
            f"No set of options{within} {'pays' if figures['objective'] == 'value' else 'lowers the risk'}."
        )
    saved = with_error(figures["eens_saved_mwh_per_year"], figures["eens_saved_mwh_per_year_std_error"])
    text = (
        f"The best choice{within} is {some_of(table['option'][table['chosen']], 5)}, for {money(figures['spent'])}. "
        f"Built today, it would save {saved} of {rounded(figures['eens_mwh_per_year'], 3)} MWh a year."
    )
    if "net_present_value" not in figures:
        return text
    value, span = money(figures["net_present_value"]), counted(figures["horizon_years"], "year")
    chance = min(100 * figures["chance_of_paying"], 99)
    return (
        f"{text} Its net present value over {span} is {value}, and it pays with a chance of {chance:.0f} %."
    )


def appraisal_warnings(values: OptionValues, table: pd.DataFrame, choice: Choice) -> list[Note]:
    """Return the warnings on the choice, and those that an option has and today's study has not."""
    today, warnings = values.prepared(TODAY), []
    chosen = table[table["chosen"]]
    if choice.is_cut_short:
        text = "The search for the best set ran out of work or time, so a better one may exist. Offer fewer options."
        warnings.append(Note(Code.CHOICE_CUT_SHORT, text))
    if "net_present_value" in table and (
        losing := chosen["option"][chosen["net_present_value_in_set"] < 0].tolist()
    ):
        advice = ' objective = "value" chooses only options that pay.' * (not values.terms.seeks_value)
        warnings.append(
            Note(Code.WORK_DOES_NOT_PAY, f"{some_of(losing)}: it costs more than it adds to the set.{advice}")
        )
    if faint := chosen["option"][
        chosen["risk_removed_in_set"] < Z_95 * chosen["risk_removed_in_set_std_error"]
    ].tolist():
        text = f"{some_of(faint)}: chosen, but any lost load that it saves is within sampling error."
        warnings.append(Note(Code.WORK_WITHOUT_EFFECT, text))
    if values.inputs.study.stability.cost_per_event is not None:
        warnings.append(
            Note(Code.RISK_LEFT_OUT, "Options are valued on lost load alone, without losses of synchronism.")
        )
    for number, option in enumerate(values.options):
        alone, name = values.prepared((frozenset([number]), 0.0)), repr(option.name)
        own = (*option.warnings, *(text for text in alone.warnings if text not in today.warnings))
        warnings += [text.after(f"With {name}: ") for text in own]
        warnings += changed_assumptions(today, alone, name) + _flattering(today, alone, values, number)
    return warnings


def _flattering(today: Prepared, alone: Prepared, values: OptionValues, number: int) -> list[Note]:
    """Return warnings if an option's new plant never fails, or fails independently of its twin."""
    option, warnings = values.options[number], []
    covered = {(asset.element, asset.index) for asset in alone.inputs.assets}
    tables = {asset.element for asset in today.inputs.assets} - {"bus", "switch"} | {
        "storage",
        "gen",
        "line",
        "trafo",
    }
    if perfect := [
        table
        for table, index in option.edits.net.new_places
        if table in tables and (table, index) not in covered
    ]:
        text = f"With {option.name!r}: its new {some_of(dict.fromkeys(perfect))} never fails."
        warnings.append(Note(Code.NEVER_FAILS, f"{text} Give it a row in the option's fleet."))
    edits = option.edits.net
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
                f"With {option.name!r}: its circuit is taken never to trip with its twin, which flatters it if they "
                "share towers or a route. Give the option a common_mode row, or set [dependence] if there is no log."
            )
            warnings.append(Note(Code.INDEPENDENCE_ASSUMED, text))
    return warnings


def appraisal_assumptions(values: OptionValues, figures: Mapping[str, Any]) -> list[Note]:
    """Return how the options were valued and chosen."""
    texts = [
        f"Risk counts over {counted(figures['horizon_years'], 'year')}, discounted at "
        f"{figures['discount_percent_per_year']:g} % a year, with load growing {growth_in_words(values.inputs)}. "
        "No option has any value after that, and the outage for building it is not counted.",
        "Every set of options within the budget was valued."
        if figures["tried_all"]
        else "The set was found by a search, which proves no optimum.",
    ]
    if not values.is_steady:
        texts.append(
            f"Years at most {MOST_GAP_YEARS} apart are simulated, and those between are interpolated."
        )
    if "chance_of_paying" in figures:
        texts.append(
            "For its chance of paying, an option's saving is taken to be as uncertain as today's interruption cost."
        )
    if values.inputs.study.limits.model_fields_set:
        texts.append("The study's [limits] have no part in the choice.")
    return [*(Note(Code.METHOD, text) for text in texts), *wear_held(values.inputs)]
