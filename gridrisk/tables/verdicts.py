"""The verdict on a result against each of the study's limits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from gridrisk.core.errors import some_of
from gridrisk.core.indices import INDICES, Risk, index_named
from gridrisk.core.units import Z_95
from gridrisk.settings.limits import ANY_AREA, ASSET_LIMITS
from gridrisk.tables.data import ResultData
from gridrisk.tables.wording import with_error

NEEDS = {key: index.needs.value[1] for key, index in INDICES.items() if index.needs} | {
    "wear": "an asset whose wear is known",
    "age_years": "an asset with a `commissioned` date",
}


@dataclass(frozen=True)
class Verdict:
    """The finding on one limit.

    A limit that this kind of run should have checked, and could not, counts as exceeded.
    """

    state: Literal["kept", "doubtful", "exceeded"]
    sentence: str


def is_for_other_command(key: str, stability: bool) -> bool:
    """Return whether a limit is on an index that this kind of run, of stability or of lost load, does not give."""
    return key in INDICES and (INDICES[key].risk is Risk.INSTABILITY) != stability


def verdicts(result: ResultData) -> list[Verdict]:
    """Return a verdict on each of the study's limits: the system's, the assets' and the areas'."""
    limits = result.settings.get("limits") or {}
    own = [
        _verdict(result, key, limit) for key, limit in limits.items() if limit is not None and key != "areas"
    ]
    return own + _area_verdicts(result, limits.get("areas") or {})


def _area_verdicts(result: ResultData, limits: dict[str, dict[str, float | None]]) -> list[Verdict]:
    """Return the verdicts on each area's limits. An area's own limit overrules that for all areas."""
    if limits and "areas" not in result.tables:
        return [Verdict("doubtful", "The limits on areas are not checked here: `gridrisk run` checks them.")]
    found = []
    for row in result.tables["areas"].to_dict("records") if limits else ():
        given = (limits.get(name, {}).items() for name in (ANY_AREA, row["area"]))
        for key, limit in {
            key: limit for items in given for key, limit in items if limit is not None
        }.items():
            value, error = row.get(key, math.nan), row.get(f"{key}_std_error", math.nan)
            ends = {"ci95_low": value - Z_95 * error, "ci95_high": value + Z_95 * error}
            unit = index_named(key).unit_in(result.settings["cost"]["currency"])
            index = pd.Series({"value": value, "std_error": error, "unit": unit} | ends)
            verdict = _index_verdict(key, index, limit, row["eens_mwh_per_year"] == 0)
            found.append(Verdict(verdict.state, f"In area {row['area']}: {verdict.sentence}"))
    return found


def sentences(found: Iterable[Verdict], state: str) -> list[str]:
    """Return the sentences of the verdicts that have this state."""
    return [verdict.sentence for verdict in found if verdict.state == state]


def exceeded_limits(result: ResultData) -> list[str]:
    """Check a result against its study's [limits].

    Args:
        result: Of any run.

    Returns:
        A sentence for each limit that is exceeded, or that the run should have checked and could not.
    """
    return sentences(verdicts(result), "exceeded")


def doubtful_limits(result: ResultData) -> list[str]:
    """Return warnings on limits that are kept only within sampling error, or that belong to another kind of run."""
    return sentences(verdicts(result), "doubtful")


def _verdict(result: ResultData, key: str, limit: float) -> Verdict:
    """Return the verdict on one limit of the system or its assets. One that the study cannot check is exceeded."""
    if key in result.indices.index:
        values = result.indices["value"]
        is_quiet = (
            values.get("eens_mwh_per_year", 0) >= 0 and 0 in values.filter(regex="^(lolf|saifi)").tolist()
        )
        return _index_verdict(key, result.indices.loc[key], limit, is_quiet)
    if key in ASSET_LIMITS and key in result.assets and result.assets[key].notna().any():
        return _asset_verdict(key, result.assets, limit)
    stability = Risk.LOST_LOAD not in result.risks
    if is_for_other_command(key, stability):
        command = "run" if stability else "stability"
        return Verdict("doubtful", f"The limit on {key} is not checked here: `gridrisk {command}` checks it.")
    needs = f": it needs {NEEDS[key]}" if key in NEEDS else ""
    return Verdict("exceeded", f"The limit on {key} cannot be checked, so it counts as exceeded{needs}.")


def _index_verdict(key: str, index: pd.Series, limit: float, is_quiet: bool) -> Verdict:
    """Return the verdict on one index, given as a row with its value, error, interval and unit.

    An index with no value counts as exceeded; but only as doubtful if the run `is_quiet`, which is to say saw no event.
    """
    name, value, lower = index_named(key).label, index["value"], index_named(key).higher_is_better
    if not math.isfinite(value):
        if is_quiet:
            return Verdict(
                "doubtful", f"The limit on {key} is not checked: no event was seen to measure it by."
            )
        return Verdict("exceeded", f"{name} is not a number, so its limit counts as exceeded.")
    unit = f" {index['unit']}".rstrip()
    stated = f"{name} is {with_error(value, index['std_error'], index['ci95_high'])}{unit}"
    bound = f"the {'lower limit' if lower else 'limit'} of {limit:,.10g}{unit}"
    undecided = index["ci95_low"] < index["ci95_high"] and index["ci95_low"] <= limit <= index["ci95_high"]
    if value < limit if lower else value > limit:
        doubt = " The excess is within sampling error." if undecided else ""
        return Verdict("exceeded", f"{stated}, {'below' if lower else 'above'} {bound}.{doubt}")
    if undecided:
        return Verdict("doubtful", f"{stated}. Sampling error leaves it open whether {bound} is kept.")
    return Verdict("kept", f"{stated}, within {bound}.")


def _asset_verdict(key: str, assets: pd.DataFrame, limit: float) -> Verdict:
    """Return the verdict on a limit that every asset must keep, with the names of the worst."""
    over = assets[assets[key] > limit].sort_values(key, ascending=False, kind="stable")
    if over.empty:
        return Verdict(
            "kept", f"The highest {key} is {assets[key].max():.3g}, within the limit of {limit:g}."
        )
    names = some_of(f"{name} ({value:.3g})" for name, value in zip(over["id"], over[key], strict=True))
    subject = "1 asset is" if len(over) == 1 else f"{len(over):,} assets are"
    return Verdict("exceeded", f"{subject} above the {key} limit of {limit:g}: {names}.")
