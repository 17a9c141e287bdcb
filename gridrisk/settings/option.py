"""The [[option]] tables."""

from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from gridrisk.settings.section import Section


class OptionSettings(Section):
    """A change with its price, as `gridrisk.Option` but written in the study file."""

    name: str = Field(description="how the tables call it")
    cost: float = Field(ge=0, description="its price; with `asset`, what comes on top of a design's")
    year: int | None = Field(None, ge=1900, le=2300, description="the calendar year in which it is built")
    double: tuple[str, ...] = Field((), description="lines or transformers that get a twin, with like assets")
    add: tuple[dict[str, Any], ...] = Field(
        (), description="new elements: `element`, and pandapower's arguments"
    )
    set: dict[str, dict[str, Any]] = Field(default_factory=dict, description="an element = its new cells")
    network: Path | None = Field(None, description="a changed copy of the network, before those three")
    fleet: Path | None = Field(None, description="a table of new assets, and of those that replace one")
    settings: dict[str, Any] = Field(default_factory=dict, description="settings that it changes")
    asset: str | tuple[str, ...] | None = Field(
        None, description="the id, or ids, whose designs it stands for"
    )
    vary: dict[str, Any] = Field(
        default_factory=dict, description="a fleet column = its value, or those to try"
    )
    new_unit: bool = Field(False, description="each design replaces the asset, at its whole price")

    @model_validator(mode="before")
    @classmethod
    def _designs_have_prices(cls, keys: Any) -> Any:
        """Let an option that names an `asset` leave out `cost`, which is then zero."""
        return {"cost": 0.0, **keys} if isinstance(keys, dict) and "asset" in keys else keys
