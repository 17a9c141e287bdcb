"""A result in plain words."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gridrisk.core.indices import Risk
from gridrisk.core.notes import Code, code_of
from gridrisk.report.blocks import number, percent
from gridrisk.tables.data import INTACT_ID, ResultData
from gridrisk.tables.wording import rounded_like

EENS = "eens_mwh_per_year"
_SHARED_INDICES = (EENS, "instability_per_year")


def currency(result: ResultData) -> str:
    return str((result.settings.get("cost") or {}).get("currency") or "")


def value_of(result: ResultData, index: str) -> float:
    """Not a number if the result lacks it."""
    return float(result.indices.at[index, "value"]) if index in result.indices.index else math.nan


def shared_index(result: ResultData) -> str | None:
    """The index that is above zero and split among the assets, if there is one."""
    return next(
        (name for name in _SHARED_INDICES if name in result.assets and value_of(result, name) > 0), None
    )


def real_assets(result: ResultData) -> pd.DataFrame:
    assets = result.assets
    return assets[assets["id"] != INTACT_ID] if "id" in assets else assets


def load_labels(loads: pd.DataFrame) -> list[str]:
    rows = zip(loads["element"], loads["index"], loads["name"], strict=True)
    return [f"{name} ({element}:{index})" if name else f"{element}:{index}" for element, index, name in rows]


def ordered_warnings(result: ResultData) -> list[str]:
    """Shedding by the intact network comes first."""
    return sorted(result.warnings, key=lambda warning: code_of(warning) != Code.INTACT_NETWORK_SHEDS)


def lead_sentences(result: ResultData) -> list[str]:
    sentences = (_energy(result), _frequency(result), _customers(result), _cost(result), _carriers(result))
    return [sentence for sentence in (*sentences, assumed_sentence(result)) if sentence]


def _about(result: ResultData, index: str, end: str = "value") -> str:
    """To about three digits, and fewer if the error is large."""
    row = result.indices.loc[index]
    return rounded_like(row[end], row["value"], max(row["std_error"], row["value"] / 10))


def _energy(result: ResultData) -> str:
    if EENS not in result.indices.index:
        return ""
    row = result.indices.loc[EENS]
    if row["value"] == 0:
        bound = f": energy not served is below {number(row['ci95_high'])} MWh a year, with 95 % confidence"
        return f"No loss of load was {'seen' + bound if row['ci95_high'] > 0 else 'found'}."
    low, high = (_about(result, EENS, end) for end in ("ci95_low", "ci95_high"))
    interval = f" (95 % interval: {low} to {high})" * (low != high)
    demand = result.diagnostics.get("demand_mwh_per_year")
    part = (
        f", or {100 * row['value'] / demand:.2g} % of demand"
        if demand and row["value"] > 1e-6 * demand
        else ""
    )
    return f"In an average year, {_about(result, EENS)} MWh is not served{interval}{part}."


def _frequency(result: ResultData) -> str:
    if value_of(result, "lolp") > 0.999:
        return "Some load is without supply all year round."
    per_year = value_of(result, "lolf_per_year")
    if not (per_year > 0 and value_of(result, "lold_h") > 0):
        return ""
    often = (
        f"{_two_digits(per_year)} times a year"
        if per_year > 0.5
        else f"once in {_two_digits(1 / per_year)} years"
    )
    return f"Load is lost somewhere about {often}, for {_duration(value_of(result, 'lold_h'))} on average."


def _two_digits(value: float) -> str:
    return number(float(f"{value:.2g}"))


def _duration(hours: float) -> str:
    amount, unit = (_two_digits(60 * hours), "minute") if hours < 1.5 else (_two_digits(hours), "hour")
    return f"{amount} {unit}{'s' * (amount != '1')}"


def _customers(result: ResultData) -> str:
    hours = value_of(result, "saidi_h_per_year")
    return f"The average customer is without supply for {_duration(hours)} a year." if hours > 0 else ""


def _cost(result: ResultData) -> str:
    if not value_of(result, "cost_per_year") > 0:
        return ""
    causes = "Interruptions"
    if Risk.INSTABILITY in result.risks:
        causes = "Lost load and synchronism" if Risk.LOST_LOAD in result.risks else "Losses of synchronism"
    return f"{causes} cost {_about(result, 'cost_per_year')} {currency(result)}".rstrip() + " a year."


def is_ranking_rough(result: ResultData) -> bool:
    """True if the 95 % interval of one of the three largest shares reaches zero."""
    index, assets = shared_index(result), real_assets(result)
    if f"{index}_std_error" not in assets:
        return False
    top = assets[assets[index] > 0].nlargest(3, index)
    return bool((top[index] < 2 * top[f"{index}_std_error"]).any())


def _carriers(result: ResultData) -> str:
    index = shared_index(result)
    if index is None:
        return ""
    assets, total = real_assets(result), value_of(result, index)
    intact = result.assets.loc[result.assets["id"] == INTACT_ID, index].sum()
    sentences = (
        [f"The intact network accounts for {percent(intact / total)} of the risk."] if intact > 0 else []
    )
    top = assets[assets[index] > 0].nlargest(3, index)
    if is_ranking_rough(result):
        sentences.append("There are too few samples to say which assets matter most.")
    elif len(top):
        *first, last = map(str, top["id"])
        names = f"{', '.join(first)} and {last}, carry" if first else f"{last}, carries"
        count = ("One", "Two", "Three")[len(first)]
        subject = f"{count} of the {len(assets):,} assets" if len(assets) > 1 else "The only asset"
        sentences.append(f"{subject}, {names} {percent(top[index].sum() / total)} of the risk.")
    return " ".join(sentences)


def assumed_groups(result: ResultData) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Assets with generic rates, and the others that have an assumed figure."""
    assets = real_assets(result)
    flags = assets.reindex(columns=["generic", "assumed"]).astype(object)
    generic = flags["generic"].eq(True)
    return assets[generic], assets[~generic & flags["assumed"].notna() & flags["assumed"].ne("")]


def assumed_sentence(result: ResultData) -> str:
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
    """The settings that have a value, then versions and hashes, under dotted keys."""
    yield from _flat(result.settings, "")
    yield from _flat(result.versions, "version.")
    yield from _flat(result.hashes, "sha256.")


def _flat(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value not in (None, "", []):
            yield (
                f"{prefix}{key}",
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str),
            )
