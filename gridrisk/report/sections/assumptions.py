"""Every warning and assumption, and what the result was computed from."""

import pandas as pd

from gridrisk.report.blocks import Block, Bullets, Column, Section, Table, table
from gridrisk.report.summary import (
    assumed_groups,
    assumed_sentence,
    flat_settings,
    ordered_warnings,
    shared_index,
    value_of,
)
from gridrisk.tables.data import ResultData
from gridrisk.tables.verdicts import sentences, verdicts

ORDER = 90


def build(result: ResultData) -> Section:
    """Return the section, which every report has."""
    none_assumed = "No asset has a generic rate or an assumed figure." if "assumed" in result.assets else ""
    blocks: list[Block] = [
        Bullets(ordered_warnings(result) + sentences(verdicts(result), "doubtful"), "Warnings"),
        Bullets(result.assumptions, "The model"),
        Bullets([sentence] if (sentence := assumed_sentence(result) or none_assumed) else [], "The data"),
        _assumed_figures(result),
        _settings(result),
    ]
    return Section("Assumptions", blocks)


def _settings(result: ResultData) -> Table:
    """Return a table of the settings, versions and hashes, with one row for each section so that it fits on paper."""
    groups: dict[str, list[str]] = {}
    for key, value in flat_settings(result):
        section, _, name = key.partition(".") if "." in key else ("study", "", key)
        groups.setdefault(section, []).append(f"{name} = {value[:12] if section == 'sha256' else value}")
    columns = [
        Column("Run with", list(groups)),
        Column("Settings", ["; ".join(pairs) for pairs in groups.values()]),
    ]
    return Table(
        columns,
        "result.json has the settings and warnings with their exact keys, and the inputs' hashes in full.",
        len(groups),
    )


def _assumed_figures(result: ResultData) -> Table:
    """Return the table of generic rates and assumed fleet data, with the share of the risk of the assets concerned."""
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
