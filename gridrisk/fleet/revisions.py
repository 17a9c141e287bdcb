"""The second edition of the catalogue: sourced figures in the place of assumed ones."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.shipped import shipped_folder
from gridrisk.equipment.base import Condition
from gridrisk.fleet.asset import Asset


@cache
def _revisions() -> dict[str, Any]:
    """Return the parsed contents of equipment/revisions.toml."""
    return tomllib.loads((shipped_folder("equipment") / "revisions.toml").read_text(encoding="utf-8"))


def revised(assets: Sequence[Asset], conditions: Sequence[Condition]) -> tuple[list[Asset], list[Note]]:
    """Return the assets with the second edition's figures, and a note of those.

    Only figures that the conditions give as assumed change.
    """
    found, applied = [], dict[str, None]()
    for asset, condition in zip(assets, conditions, strict=True):
        device = asset.equipment
        name = device.kind if device.kind in _revisions() else (device.type or "").casefold()
        entry = _revisions().get(name, {"figures": {}})
        figures = {column: value for column, value in entry["figures"].items() if column in condition.assumed}
        applied |= {
            f"{column} of {name} is {value:g} ({entry['source']})": None for column, value in figures.items()
        }
        found.append(replace(asset, equipment=device.model_copy(update=figures)) if figures else asset)
    return found, [Note(Code.DEFAULT_USED, f"By catalogue = 2, {some_of(applied)}.")] * bool(applied)
