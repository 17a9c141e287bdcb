"""An appraisal's designs of one asset side by side, over their life."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.indices import ASSET_COST
from gridrisk.core.notes import Code, Note
from gridrisk.decisions.option_values import NOTHING, Built, OptionValues, Valued
from gridrisk.fleet.conditions import Moment, conditions_over
from gridrisk.fleet.horizons import expected_failures
from gridrisk.inputs.designs import in_words, name_and_unit, only_replaces, used_assets
from gridrisk.studies.asset_costs import asset_cost_columns

AS_IT_IS = "As it is"


def _designs_by_asset(values: OptionValues) -> dict[tuple[str, ...], list[int]]:
    """Return the numbers of the options that only replace assets, by the sorted ids of those assets."""
    found = defaultdict(list)
    for number, option in enumerate(values.options):
        if option.edits.assets and only_replaces(option.edits, values.inputs):
            found[tuple(sorted({asset.id for asset in option.edits.assets}))].append(number)
    return found


def design_table(values: OptionValues, run: Valued, chosen: Built, quantity: str) -> pd.DataFrame:
    """Return a row for each design of an asset, after one for the asset as it is. No rows if there are no designs."""
    tables = []
    for ids, numbers in _designs_by_asset(values).items():
        table = pd.DataFrame(_rows(values, run, ids, numbers, quantity))
        table.insert(2, "chosen", [chosen.isdisjoint(numbers), *(number in chosen for number in numbers)])
        goal = table["whole_life_cost" if quantity == "cost" else "risk"].to_numpy()
        is_least = goal <= goal.min() + 1e-12 * np.abs(goal).max()
        table.insert(3, "best", np.arange(len(table)) == is_least.argmax())
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _rows(
    values: OptionValues, run: Valued, ids: tuple[str, ...], numbers: list[int], quantity: str
) -> Iterator[dict[str, Any]]:
    """Yield a row of price, failures, cost and risk over the horizon: for these assets as they are, then by design."""
    inputs, horizon = values.inputs, values.terms.horizon_years
    assert inputs.study.as_of is not None
    old = [asset for asset in inputs.assets if asset.id in ids]
    designs = [design for number in numbers if (design := values.options[number].design)]
    own_price = max((each.price_saved for each in designs if each.price != each.price_saved), default=0.0)
    own_cost = _own_cost(values, ids)
    for number in (None, *numbers):
        built, option = (
            NOTHING if number is None else frozenset([number]),
            None if number is None else values.options[number],
        )
        failures = expected_failures(
            old, inputs.net, inputs.study.as_of, option.wait_years if option else horizon
        ).sum()
        if option:
            new = list({asset.id: asset for asset in option.edits.assets}.values())
            failures += expected_failures(new, inputs.net, inputs.study.as_of, horizon).sum()
            failures -= expected_failures(new, inputs.net, inputs.study.as_of, option.wait_years).sum()
        weights, saved = values.over_horizon(built), values.saved(built)
        price, asset_cost = own_price + values.price(built), own_cost - run.asset_cost(saved)
        risk = run.of(quantity, weights)
        row: dict[str, Any] = {"asset": ", ".join(ids), "option": option.name if option else AS_IT_IS}
        row |= {"price": price, "failures": float(failures), "asset_cost": asset_cost} | risk.columns("risk")
        if quantity == "cost":
            removed = run.of(quantity, saved)
            row |= {
                "whole_life_cost": price + asset_cost + risk.value[0],
                "whole_life_cost_std_error": risk.std_error[0],
                "net_present_value": removed.value[0] + run.asset_cost(saved) - values.price(built),
                "net_present_value_std_error": removed.std_error[0],
            }
        yield row | (_curve(option.design.family, option.design.values) if option and option.design else {})


def _own_cost(values: OptionValues, ids: tuple[str, ...]) -> float:
    """Return the discounted cost of these assets as they are."""
    total = 0.0
    for case, weight in values.over_horizon(NOTHING).items():
        prepared = values.prepared(case)
        costs = asset_cost_columns(prepared).get(ASSET_COST)
        is_own = [asset.id in ids for asset in prepared.fleet.assets]
        total += 0.0 if costs is None else weight * float(costs[is_own].sum())
    return total


def _curve(family: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a design's varied values and, if one is a number, its chart's "curve", axis ("along") and place ("at")."""
    numeric = [name for name, value in values.items() if not isinstance(value, str | bool)]
    if not numeric:
        return dict(values)
    name, unit = name_and_unit(numeric[-1])
    others = in_words({column: value for column, value in values.items() if column != numeric[-1]})
    along = f"{name.capitalize()},{unit}".removesuffix(",")
    return {
        "curve": f"{family}: {others}".removesuffix(": "),
        "along": along,
        "at": values[numeric[-1]],
        **values,
    }


def _late_warnings(values: OptionValues) -> list[Note]:
    """Return the designs' warnings that arise only by the end of the horizon, such as that a part is worn out."""
    inputs, names = values.inputs, defaultdict(list)
    assert inputs.study.as_of is not None
    moments = [Moment(), Moment(values.terms.horizon_years - 0.5)]
    for ids, numbers in _designs_by_asset(values).items():
        rivals = {AS_IT_IS: [asset for asset in inputs.assets if asset.id in ids]}
        for name, assets in (
            rivals | {values.options[n].name: values.options[n].edits.assets for n in numbers}
        ).items():
            by_moment = conditions_over(assets, inputs.net, inputs.study.as_of, moments, 1.0)
            first, last = ({text for each in own for text in each.warnings} for own in by_moment)
            for text in sorted(last - first):
                names[text].append(name)
    return [
        Note(Code.ASSET_DATA, f"{some_of(own)}: within the horizon, {text}") for text, own in names.items()
    ]


def design_warnings(values: OptionValues, table: pd.DataFrame) -> list[Note]:
    """Return warnings on designs whose prices are in doubt, or of which a better one may lie beyond those tried."""
    designs = [option.design for option in values.options if option.design]
    warnings = []
    if assumed := dict.fromkeys(design.family for design in designs if design.is_assumed):
        text = "prices rest on the catalogue's, which are assumed. Give cell_cost, or fixed_cost and thyristor_cost."
        warnings.append(Note(Code.COSTS_ASSUMED, f"{some_of(assumed)}: {text}"))
    if used := dict.fromkeys(filter(None, (used_assets(design, values.inputs) for design in designs))):
        text = "it has served, yet its designs keep its age and cost only the difference. To replace it, set new_unit."
        warnings.append(Note(Code.COSTS_ASSUMED, f"{some_of(used)}: {text}"))
    if designs and "whole_life_cost" not in table:
        text = "Lost load has no price, so designs are ranked by it alone. For their whole-life cost, set voll_per_mwh."
        warnings.append(Note(Code.RISK_LEFT_OUT, text))
    warnings += _late_warnings(values) if len(table) else []
    best = set(table["option"][table["best"]]) if designs else set()
    for design in (design for design in designs if design.name in best):
        tried = [each.values for each in designs if each.family == design.family]
        ends = {
            name: value
            for name, value in design.values.items()
            if not isinstance(value, str | bool) and value
            if value in (min(each[name] for each in tried), max(each[name] for each in tried))
        }
        if ends:
            text = (
                f"{design.family}: the best design is at the end of those tried ({in_words(ends)}). Try more."
            )
            warnings.append(Note(Code.CHOICE_CUT_SHORT, text))
    return warnings
