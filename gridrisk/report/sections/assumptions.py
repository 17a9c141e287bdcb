"""Every warning and assumption, and what the result was computed from."""

import pandas as pd

from gridrisk.report.blocks import Block, Bullets, Section, Table, table
from gridrisk.report.story import (
    assumed_groups,
    assumed_sentence,
    flat_settings,
    ordered_warnings,
    shared_index,
    value_of,
)
from gridrisk.results.result import Result
from gridrisk.results.verdicts import sentences, verdicts

ORDER = 90


def build(result: Result) -> Section:
    none_assumed = "No asset has a generic rate or an assumed figure." if "assumed" in result.assets else ""
    settings = pd.DataFrame(flat_settings(result), columns=["key", "value"])
    blocks: list[Block] = [
        Bullets(ordered_warnings(result) + sentences(verdicts(result), "doubtful"), "Warnings"),
        Bullets(result.assumptions, "The model"),
        Bullets([sentence] if (sentence := assumed_sentence(result) or none_assumed) else [], "The data"),
        _assumed_figures(result),
        table(settings, {"key": "Setting, version or input", "value": "Value"}, shown=8),
    ]
    return Section("Assumptions", blocks)


def _assumed_figures(result: Result) -> Table:
    generic, assumed = assumed_groups(result)
    index = shared_index(result)
    groups = [("generic catalogue rate", generic)] * bool(len(generic))
    if len(assumed):
        groups += assumed.groupby("assumed")
    rows = [
        (figures, len(group), 100 * group[index].sum() / value_of(result, index) if index else None)
        for figures, group in groups
    ]
    frame = pd.DataFrame(rows, columns=["figures", "assets", "share"]).sort_values("share", ascending=False)
    headers = {"figures": "Assumed figures", "assets": "Assets", "share": "Their share of the risk, %"}
    return table(
        frame,
        headers,
        "An asset's whole share counts, however little its assumed figures move it.",
        len(frame),
    )
