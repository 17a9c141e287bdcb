"""The fleet columns of the kind `health_index`."""

import re
from datetime import date
from functools import lru_cache
from typing import Any

from pydantic import Field, field_validator

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.base import Equipment

OIL = ("moisture_ppm", "acidity_mg_koh_g", "breakdown_kv")
_FACTORS = ("observed_factors", "measured_factors", "tap_observed_factors", "tap_measured_factors")

_BY_VOLUME = ("", "ppm", "ppmv", "ppm v/v", "µl/l", "ul/l")


def _measured(description: str, names: tuple[str, ...], units: tuple[str, ...], **bounds: Any) -> Any:
    """Return a field whose column may also be headed as laboratories do: by any of these names, in these units."""
    headers: list[Any] = [f"{name} {unit}" for name in names for unit in units]
    return Field(None, description=description, json_schema_extra={"headers": headers}, **bounds)


class HealthColumns(Equipment):
    """The fields from which CNAIM scores an asset: its site, duty and condition."""

    subtype: str | None = Field(None, description="a cable's sheath and conductor, or a conductor's material")
    normal_life_years: float | None = Field(None, ge=5, le=300, description="in place of the class's")
    inspected: date | None = Field(None, description="date of the readings; by default that of the study")
    health_score: float | None = Field(None, ge=0.5, le=15, description="in place of age and condition")
    indoors: bool | None = Field(None, description="by default, as is usual for the class")
    coast_km: float | None = Field(None, ge=0, description="distance from the sea")
    altitude_m: float | None = Field(None, description="height above the sea")
    corrosion_index: float | None = Field(None, ge=1, le=5, description="corrosion category, 1 to 5")
    utilisation_percent: float | None = Field(None, ge=0, le=300, description="highest load / rating")
    voltage_percent: float | None = Field(
        None, gt=0, le=150, description="a cable's operating / design voltage"
    )
    frequent_operation: bool | None = Field(None, description="switchgear that operates unusually often")
    taps_per_day: float | None = Field(None, ge=0, description="of the tap changer")
    moisture_ppm: float | None = _measured(
        "in the oil, corrected to 20 °C",
        ("moisture", "water", "water content", "H2O"),
        ("ppm", "mg/kg"),
        ge=0,
    )
    acidity_mg_koh_g: float | None = _measured(
        "of the oil", ("acidity", "acid number", "TAN"), ("mg KOH/g",), ge=0, le=20
    )
    breakdown_kv: float | None = _measured("of the oil", ("breakdown voltage", "BDV"), ("kV",), gt=0, le=200)
    hydrogen_ppm: float | None = _measured("dissolved", ("hydrogen", "H2"), _BY_VOLUME, ge=0)
    methane_ppm: float | None = _measured("dissolved", ("methane", "CH4"), _BY_VOLUME, ge=0)
    ethylene_ppm: float | None = _measured("dissolved", ("ethylene", "C2H4", "ethene"), _BY_VOLUME, ge=0)
    ethane_ppm: float | None = _measured("dissolved", ("ethane", "C2H6"), _BY_VOLUME, ge=0)
    acetylene_ppm: float | None = _measured("dissolved", ("acetylene", "C2H2", "ethyne"), _BY_VOLUME, ge=0)
    previous_dga_score: float | None = Field(None, ge=0, description="the gas score of the test before")
    furfural_ppm: float | None = _measured(
        "in the oil", ("furfural", "2-FAL", "FFA"), ("ppm", "mg/kg"), ge=0, le=100
    )
    observed_factors: str | None = Field(None, description='the inspector\'s, as "1.2; 1.1"')
    measured_factors: str | None = Field(None, description="the same, from tests")
    condition_cap: float | None = Field(None, ge=0.5, le=10, description="the lowest cap of those inputs")
    condition_collar: float | None = Field(
        None, ge=0.5, le=10, description="the highest collar of those inputs"
    )
    reliability_factor: float | None = Field(
        None, ge=0.6, le=1.5, description="for a suspect or a proven make"
    )
    reliability_collar: float | None = Field(None, ge=0.5, le=10, description="the same, as a least score")
    tap_age_years: float | None = Field(
        None, ge=0, description="if the tap changer is not as old as the rest"
    )
    tap_observed_factors: str | None = Field(None, description="as for the main unit")
    tap_measured_factors: str | None = Field(None, description="as for the main unit")
    tap_condition_cap: float | None = Field(None, ge=0.5, le=10, description="as for the main unit")
    tap_condition_collar: float | None = Field(None, ge=0.5, le=10, description="as for the main unit")
    tap_moisture_ppm: float | None = Field(None, ge=0, description="as for the main unit")
    tap_acidity_mg_koh_g: float | None = Field(None, ge=0, le=20, description="as for the main unit")
    tap_breakdown_kv: float | None = Field(None, gt=0, le=200, description="as for the main unit")
    outage_share: float | None = Field(
        None, gt=0, le=1, description="of its failures, those that force an outage"
    )
    repair_h: float | None = Field(None, gt=0, description="mean time from the fault to the end of repair")
    switching_h: float | None = Field(None, ge=0, description="time from the fault to its isolation")
    units: int = Field(1, ge=1, le=1000, description="equal parts of the element, each failing at the rate")

    @field_validator(*_FACTORS, mode="before")
    @classmethod
    def _listed_factors(cls, value: Any) -> str | None:
        """Return one or several condition factors as one checked text, such as "1.2; 1.1"."""
        if value is None:
            return None
        text = "; ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        return "; ".join(f"{factor:g}" for factor in factors_in(text))


@lru_cache(4096)
def factors_in(text: str | None) -> tuple[float, ...]:
    """Return the condition factors in a text such as "1.2; 1.1". Each must be from 0.5 to 3."""
    try:
        factors = tuple(float(word.replace(",", ".")) for word in re.split(r"[;\s]+|,\s", text or "") if word)
    except ValueError:
        factors = (0.0,)
    if not all(0.5 <= factor <= 3 for factor in factors):
        raise InputError(
            Problem(f"{text!r} is not a list of factors", 'Write numbers from 0.5 to 3, as "1.2; 1.1"')
        )
    return factors
