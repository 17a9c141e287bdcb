"""The [cost] section."""

import tomllib
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import Field, field_validator, model_validator

from gridrisk.core.errors import suggest
from gridrisk.core.shipped import shipped_folder
from gridrisk.settings.section import Section

DamageCurve = tuple[tuple[float, float], ...]


@cache
def _named() -> dict[str, Any]:
    """Return the catalogue's prices, by name."""
    return tomllib.loads((shipped_folder("equipment") / "prices.toml").read_text(encoding="utf-8"))


class CostSettings(Section):
    """The prices of lost load and of leaked SF6."""

    voll_per_mwh: float | None = Field(None, ge=0, description="value of lost load, for loads with none")
    damage_per_kw: dict[str, DamageCurve] = Field(
        default_factory=dict,
        description="[duration in h, cost per kW] points, for each `sector` of net.load or for `default`",
    )
    sf6_cost_per_kg: float | None = Field(
        None, ge=0, description="price of leaked SF6: the gas and its emission"
    )
    currency: str = Field("", description="label for money in reports")

    @model_validator(mode="before")
    @classmethod
    def _named_prices(cls, keys: Any) -> Any:
        """Return the keys with each named price replaced by the catalogue's values, and `currency` set to theirs."""
        if not isinstance(keys, Mapping):
            return keys
        keys = dict(keys)

        def figures(value: Any, key: str) -> Any:
            if not isinstance(value, str) or not value[:1].isalpha():
                return value
            known = {name: entry for name, entry in _named().items() if key in entry}
            if value not in known:
                raise ValueError(f"{key} has no entry {value!r}. {suggest(value, known)}")
            if (keys.get("currency") or known[value]["currency"]) != known[value]["currency"]:
                raise ValueError(
                    f"{value} is in {known[value]['currency']}, and the study in {keys['currency']}. Convert it, "
                    "and give the figures"
                )
            keys["currency"] = known[value]["currency"]
            return known[value][key]

        if "voll_per_mwh" in keys:
            keys["voll_per_mwh"] = figures(keys["voll_per_mwh"], "voll_per_mwh")
        if isinstance(keys.get("damage_per_kw"), Mapping):
            keys["damage_per_kw"] = {
                name: figures(curve, "damage_per_kw") for name, curve in keys["damage_per_kw"].items()
            }
        return keys

    @field_validator("damage_per_kw")
    @classmethod
    def _curves_rise(cls, curves: dict[str, DamageCurve]) -> dict[str, DamageCurve]:
        """Refuse a damage curve that is empty, whose durations do not rise, or whose costs fall."""
        for sector, points in curves.items():
            if not points or any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(((0.0, 0.0), *points))):
                raise ValueError(
                    f"In {sector!r}, durations must be positive and rise, and costs must not fall"
                )
        return curves
