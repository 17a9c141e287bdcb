"""The assets, ranked by the risk that they carry."""

from typing import Any

import pandas as pd

from gridrisk.report import charts
from gridrisk.report.blocks import Block, Chart, Section, Table, percent, table
from gridrisk.report.matrix import risk_matrix
from gridrisk.report.story import EENS, assumed_groups, currency, real_assets, shared_index, value_of
from gridrisk.results.result import Result

ORDER = 40
_RENEWED = "eens_saved_by_replacement_mwh_per_year"


def build(result: Result) -> Section | None:
    if result.assets.empty:
        return None
    blocks: list[Block] = [_concentration(result)]
    if (figure := share_chart(result)) is not None:
        blocks.append(Chart(figure, "The largest shares, with 95 % intervals."))
    blocks.append(ranking(result))
    if (matrix := risk_matrix(result)) is not None:
        caption = (
            "Risk matrix. Consequence is the energy saved if the asset never failed, divided by its failure rate. "
            "Colour is the cell's share of the risk. Assets with no failure rate of their own are left out."
        )
        blocks.append(Chart(matrix, caption))
    return Section("Assets", blocks)


def share_chart(result: Result, top: int = 10) -> Any | None:
    index, assets = shared_index(result), real_assets(result)
    if index is None or not (assets[index] > 0).any():
        return None
    worst = assets[assets[index] > 0].nlargest(top, index)
    title = (
        "Share of energy not served, MWh a year"
        if index == EENS
        else "Share of losses of synchronism, a year"
    )
    return charts.bars(
        worst["id"], worst[index], worst.get(f"{index}_std_error"), title, charts.RISK_SCALE[2]
    )


def ranking(result: Result, shown: int = 15) -> Table:
    assets = result.assets.assign(reason=_reasons(result))
    if {"kind", "element", "index"} <= set(assets):
        places = zip(assets["kind"], assets["element"], assets["index"], strict=True)
        assets["kind"] = [
            ""
            if pd.isna(index)
            else f"{element}:{index}"
            if kind == "component"
            else f"{kind.replace('_', ' ')}, {element}:{index}"
            for kind, element, index in places
        ]
    headers = {
        "id": "Asset",
        "kind": "What and where",
        EENS: "Share of EENS, MWh/yr",
        "instability_per_year": "Share of instability, /yr",
        "eens_saved_mwh_per_year": "Saved if it never failed",
        _RENEWED: "Saved if replaced",
        "cost_per_year": f"Share of cost, {currency(result)}/yr",
        "failure_rate_per_year": "Failures a year",
        "stuck_probability": "Fails to open",
        "wear": "Wear",
        "reason": "Reason",
    }
    for name in (_RENEWED, "stuck_probability"):
        if name in assets and not assets[name].fillna(0).any():
            del headers[name]
    if EENS in assets:
        headers.pop("stuck_probability", None)  # there is no room, and the reason has it
    caption = "Click a heading to sort."
    if "eens_saved_mwh_per_year" in assets:
        caption += (
            " Shares add up to the total. Savings, in MWh a year, do not: a loss that needs two failures is saved by"
            " preventing either. “<” is an upper bound for an asset that no sample showed to matter."
        )
    return table(assets, headers, caption, shown)


def _reasons(result: Result) -> list[str]:
    """Why it fails as it does, and what about that is not known."""
    generic, assumed = assumed_groups(result)
    known = result.assets.reindex(columns=["reason", "stuck_probability"])
    reasons = []
    for row, reason, stuck in known.itertuples():
        parts = [reason] if isinstance(reason, str) and reason else []
        if stuck > 0:
            parts.append(f"fails to open {100 * stuck:.2g} % of the time")
        if row in generic.index and "generic" not in "".join(parts):
            parts.append("generic rate")
        if row in assumed.index and "assumed" not in "".join(parts):
            parts.append("partly assumed")
        reasons.append("; ".join(parts))
    return reasons


def _concentration(result: Result) -> str:
    index, assets = shared_index(result), real_assets(result)
    if index is None:
        return "This run gives the assets no shares of risk."
    shares = assets[index].sort_values(ascending=False)
    if not shares.sum() > 0:
        return "No asset was seen to add to the risk."
    few = int((shares.cumsum() < 0.8 * shares.sum()).sum()) + 1
    part = percent(shares.iloc[:few].sum() / value_of(result, index))
    return f"{few:,} of the {len(assets):,} assets {'carries' if few == 1 else 'carry'} {part} of the risk."
