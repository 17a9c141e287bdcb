"""The figures and sentences that several parts of a report take from a result."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gridrisk.core.notes import known_code
from gridrisk.report.blocks import percent
from gridrisk.tables.data import NO_ASSETS, ResultData

EENS = "eens_mwh_per_year"
_SHARED_INDICES = (EENS, "instability_per_year")


def currency(result: ResultData) -> str:
    """Return the study's label for money; empty if it has none."""
    return str((result.settings.get("cost") or {}).get("currency") or "")


def value_of(result: ResultData, index: str) -> float:
    """Return the value of an index; NaN if the result lacks it."""
    return float(result.indices.at[index, "value"]) if index in result.indices.index else math.nan


def shared_index(result: ResultData) -> str | None:
    """Return the name of the index that the assets have shares of, EENS or else instability; None if both are 0."""
    return next(
        (name for name in _SHARED_INDICES if name in result.assets and value_of(result, name) > 0), None
    )


def real_assets(result: ResultData) -> pd.DataFrame:
    """Return the assets' table without the rows for the intact network and for maintenance."""
    assets = result.assets
    return assets[~assets["id"].isin(NO_ASSETS)] if "id" in assets else assets


def load_labels(loads: pd.DataFrame) -> list[str]:
    """Return a label for each row, such as "Mill (load:3)"."""
    rows = zip(loads["element"], loads["index"], loads["name"], strict=True)
    return [f"{name} ({element}:{index})" if name else f"{element}:{index}" for element, index, name in rows]


def ordered_warnings(result: ResultData) -> list[str]:
    """Return the warnings, those that can move the answer most first."""
    return sorted(result.warnings, key=lambda warning: known_code(warning).severity)


def is_ranking_rough(result: ResultData) -> bool:
    """Return whether the 95 % interval of one of the three largest shares reaches zero."""
    index, assets = shared_index(result), real_assets(result)
    if f"{index}_std_error" not in assets:
        return False
    top = assets[assets[index] > 0].nlargest(3, index)
    return bool((top[index] < 2 * top[f"{index}_std_error"]).any())


def assumed_groups(result: ResultData) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two parts of the assets' table: the rows with generic rates, and the others with any assumed input."""
    assets = real_assets(result)
    flags = assets.reindex(columns=["generic", "assumed"]).astype(object)
    generic = flags["generic"].eq(True)
    return assets[generic], assets[~generic & flags["assumed"].notna() & flags["assumed"].ne("")]


def assumed_sentence(result: ResultData) -> str:
    """Return the sentence on how much of the risk rests on generic or assumed figures; empty if no asset has any."""
    index, (generic, assumed) = shared_index(result), assumed_groups(result)
    parts = []
    for group, what in ((generic, "generic catalogue rates"), (assumed, "at least one assumed figure")):
        if len(group):
            counted = "1 asset" if len(group) == 1 else f"{len(group):,} assets"
            share = None if index is None else percent(group[index].sum() / value_of(result, index))
            parts.append(
                f"{share} of the risk rests on {counted} with {what}"
                if share
                else f"the study has {counted} with {what}"
            )
    sentence = ", and ".join(parts)
    if sentence[:1].isdigit():
        sentence = (
            f"about {sentence}"
            if not sentence.startswith("100 ")
            else f"all {sentence.removeprefix('100 % ')}"
        )
    return sentence and f"{sentence[0].upper()}{sentence[1:]}."


def flat_settings(result: ResultData) -> Iterator[tuple[str, str]]:
    """Yield the settings that have a value, then versions and hashes, under dotted keys."""
    yield from _flat(result.settings, "")
    yield from _flat(result.versions, "version.")
    yield from _flat(result.hashes, "sha256.")


def _flat(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    """Yield each value that is not empty as text, under its dotted key."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value not in (None, "", []):
            yield (
                f"{prefix}{key}",
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str),
            )
