"""A fleet's condition as a table, which needs no network."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition, Service
from gridrisk.equipment.breaker.explanation import condition_in_words
from gridrisk.equipment.breaker.wear import FuzzyBreaker
from gridrisk.files.quiet import warning_filters_kept
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import condition_warnings, conditions_of, in_their_fleet, worst_poles
from gridrisk.fleet.horizons import expected_failures
from gridrisk.fleet.register import read_fleet
from gridrisk.inputs.study_file import Study
from gridrisk.settings.reading import ReadingSettings
from gridrisk.settings.validation import section_from

_COLUMNS = ("id", "kind", "wear", "failure_rate_per_year", "failure_probability")
_STUDY_SUFFIXES = (".toml", ".json")
_NO_LENGTH = "a rate per km needs the line's length: list the study, not the fleet table alone"


@dataclass(frozen=True)
class FleetCondition:
    """A fleet's assets, one for each id, with their conditions.

    A condition is None if it cannot be known without a network.
    """

    assets: list[Asset]
    conditions: list[Condition | None]
    as_of: date
    warnings: list[Note]
    net: Any = None

    def table(self, horizon_years: float = 1.0) -> pd.DataFrame:
        """Return a row for each asset, the highest rate first, with its chance of failing within the horizon."""
        if not 0 < horizon_years < math.inf:
            raise InputError(Problem(f"the horizon is {horizon_years:g} years", "Give a time above 0"))
        rows = [_row(asset, condition) for asset, condition in zip(self.assets, self.conditions, strict=True)]
        frame = pd.DataFrame(rows)
        details = [name for name in frame if name not in (*_COLUMNS, "reason", "assumed")]
        frame = frame.reindex(columns=[*_COLUMNS, *details, "reason", "assumed"])
        frame = frame.astype({"wear": float, "failure_rate_per_year": float})
        known = [position for position, condition in enumerate(self.conditions) if condition is not None]
        failures = expected_failures([self.assets[n] for n in known], self.net, self.as_of, horizon_years)
        frame["failure_probability"] = pd.Series(-np.expm1(-failures), known, float)
        return frame.sort_values(["failure_rate_per_year", "wear"], ascending=False, ignore_index=True)

    def explain(self, id: str) -> str:
        """Return a report in words on why this asset has its failure rate."""
        ids = [asset.id for asset in self.assets]
        if id not in ids:
            raise InputError(Problem(f"there is no asset {id!r}", suggest(id, ids)))
        asset, condition = self.assets[ids.index(id)], self.conditions[ids.index(id)]
        device = asset.equipment
        pole = f", worst pole {asset.extra['pole']}" if "pole" in asset.extra else ""
        title = f"{id} ({device.kind}{pole}) on {self.as_of}"
        if condition is None:
            return f"{title}\nNo rate: {_NO_LENGTH}"
        report = condition_in_words(condition)
        if isinstance(device, FuzzyBreaker):
            # This reading may have come from the net's fault level, which a bare Service lacks.
            known = device.model_copy(update={"switching_wear": condition.details.get("switching_wear")})
            report = str(replace(known.explain(Service(self.as_of)), condition=condition))
        return "\n".join([title, report])


@warning_filters_kept()
def list_fleet(
    source: Any,
    *,
    as_of: date | None = None,
    horizon_years: float = 1.0,
    reading: ReadingSettings | Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return each asset's condition, with no simulation.

    Args:
        source: A fleet table (a path or a DataFrame), a net with assets, a study file or a scenario's name.
        as_of: The day that the table describes; by default the study's, or today.
        horizon_years: The span of `failure_probability`, over which assets age.
        reading: The keys of the study file's [reading] section.

    Returns:
        Wear, failure rate, probability of failing and the reason, by asset, highest rate first.

    Raises:
        InputError: With the row, column and remedy of each problem.
    """
    found = fleet_condition(source, as_of, reading)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found.table(horizon_years)


def fleet_condition(
    source: Any, as_of: date | None = None, reading: ReadingSettings | Mapping[str, Any] | None = None
) -> FleetCondition:
    """Return the assets and conditions of a study, a net or a bare fleet table."""
    if _has_network(source):
        from gridrisk.inputs.gather import gather

        inputs = gather(source, as_of=as_of, reading=reading)
        day = inputs.study.as_of or date.today()
        return FleetCondition(
            list(inputs.assets), list(inputs.conditions), day, list(inputs.warnings), inputs.net
        )

    day = section_from(Study, {"as_of": as_of}, "the arguments").as_of or date.today()
    assets, notes = read_fleet(source, section_from(ReadingSettings, reading, "reading"))
    per_km = [asset for asset in assets if asset.equipment.needs_length]
    assets = in_their_fleet([asset for asset in assets if not asset.equipment.needs_length], day)
    conditions = conditions_of(assets, None, day)
    notes += condition_warnings(assets, conditions)
    if per_km:
        notes.append(Note(Code.ASSET_DATA, f"{some_of(asset.id for asset in per_km)}: {_NO_LENGTH}"))
    assets, conditions = worst_poles(assets, conditions)
    return FleetCondition(assets + per_km, [*conditions, *[None] * len(per_km)], day, notes)


def _has_network(source: Any) -> bool:
    """Return whether the source is a net, a study or a scenario, and not a bare fleet table."""
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, pd.DataFrame)
    path = Path(source)
    return path.suffix.lower() in _STUDY_SUFFIXES or path.is_dir() or not (path.suffix or path.exists())


def _row(asset: Asset, condition: Condition | None) -> dict[str, Any]:
    """Return an asset's row in the listing. One with no condition, for lack of a length, says so."""
    row: dict[str, Any] = {"id": asset.id, "kind": asset.equipment.kind}
    if condition is None:
        return row | {"reason": _NO_LENGTH, "assumed": ""}
    if "pole" in asset.extra:
        row["worst_pole"] = asset.extra["pole"]
    if asset.equipment.is_breaker:
        row["stuck_probability"] = condition.stuck_probability
    row |= {name: value for name, value in condition.details.items() if name != "catalogue_cost"}
    return row | {
        "wear": condition.wear,
        "failure_rate_per_year": condition.failure_rate_per_year,
        "reason": condition.reason,
        "assumed": " ".join(condition.assumed),
    }
