"""The time that each asset served in each year of an outage log, and its modelled rates as they were then."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Any

import numpy as np

from gridrisk.core.arrays import Bools, Floats, Ints
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import DAYS_PER_YEAR, HOURS_PER_YEAR
from gridrisk.equipment.base import Condition, Equipment
from gridrisk.equipment.component import Component
from gridrisk.files.outage_log import HOUR, OutageLog
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.circuits import Circuits
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.outage_classes import OutageClass, class_of

_CLASSES = list(OutageClass)
_HOURS_PER_CALENDAR_YEAR = DAYS_PER_YEAR * 24


@dataclass(frozen=True)
class Exposure:
    """The time that each asset was observed in each calendar year of a log, and its modelled rates then.

    Attributes:
        installed_years: By asset and year, in units of 8760 h, from when it was commissioned.
        in_service_years: The same, without the time spent out or derated.
        rate_per_year: By asset, class of outage and year.
    """

    years: Ints
    installed_years: Floats
    in_service_years: Floats
    rate_per_year: Floats
    warnings: list[Note]

    def expected(self, *classes: OutageClass) -> Floats:
        """Return the outages of these classes that the model expects, by asset and year."""
        return self.rate_per_year[:, list(map(_CLASSES.index, classes))].sum(axis=1) * self.in_service_years


def exposure_of(
    assets: Sequence[Asset],
    conditions: Sequence[Condition],
    net: Any,
    as_of: date,
    log: OutageLog,
    traced_kind: type[Equipment],
) -> Exposure:
    """Return the assets' time in service and rates in each year of the log.

    Devices that age, if instances of `traced_kind`, get their rates as of each year's middle. Others keep today's.
    """
    years = np.arange(log.start.year, (log.end - HOUR).year + 1)

    def hours(moment: date) -> float:
        at = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
        return (at - datetime.combine(as_of, time())) / HOUR

    edges_h = np.array([hours(log.start), *(hours(date(year, 1, 1)) for year in years[1:]), hours(log.end)])
    since_h = np.array([hours(asset.equipment.commissioned or log.start) for asset in assets])
    installed_h = np.diff(np.maximum(edges_h, since_h[:, None]))
    served_h = installed_h.copy()
    for position, asset in enumerate(assets):
        # The model's unit fails, wholly or in part, only from full output.
        can_derate = _rates(conditions[position])[_CLASSES.index(OutageClass.DERATING)] > 0
        for outage in log.outages.get(asset.id, ()):
            if outage.end and (outage.is_full or (can_derate and outage.cause == "derating")):
                out_h = np.diff(np.clip(edges_h, hours(outage.start), hours(outage.end)))
                served_h[position] -= out_h / conditions[position].units
    rates = np.repeat(np.array(list(map(_rates, conditions)))[:, :, None], len(years), axis=2)
    ageing = [
        n for n, a in enumerate(assets) if isinstance(a.equipment, traced_kind) and _may_age(a, conditions[n])
    ]
    untraced = set[int]()
    for year in reversed(range(len(years))):
        # One that is new in a year's second half has the next year's rate.
        rates[:, :, year] = rates[:, :, min(year + 1, len(years) - 1)]
        middle_h = (edges_h[year] + edges_h[year + 1]) / 2
        traced = [n for n in ageing if n not in untraced and since_h[n] < middle_h - 48]
        then = _rates_then([assets[n] for n in traced], net, as_of, middle_h / _HOURS_PER_CALENDAR_YEAR)
        for position, own in zip(traced, then, strict=True):
            if own is None:
                untraced.add(position)
            else:
                rates[position, :, year] = own
    text = (
        f"{some_of(assets[n].id for n in sorted(untraced))}: their rates cannot be traced back over the whole log, "
        "so its early years are set against later rates. Give `commissioned`."
    )
    warnings = [Note(Code.RECORDS_MENDED, text)] * bool(untraced)
    return Exposure(
        years, installed_h / HOURS_PER_YEAR, np.maximum(served_h, 0) / HOURS_PER_YEAR, rates, warnings
    )


def while_members_served(
    exposure: Exposure, assets: Sequence[Asset], circuits: Circuits, is_covered: Bools, log: OutageLog
) -> Exposure:
    """Return the exposure, with each common mode observed only while the log could show all of its members.

    One that has rows of its own does not depend on theirs.
    """
    years = exposure.in_service_years.copy()
    for position, shown_by in circuits.common_modes.items():
        for own in () if assets[position].id in log.outages else (circuits.at[place] for place in shown_by):
            if is_covered[own].any():
                years[position] = np.minimum(years[position], exposure.installed_years[own].max(axis=0))
    return replace(exposure, in_service_years=years)


def _rates(condition: Condition) -> list[float]:
    """Return the outages a year of all units, by class of outage."""
    rates = [0.0] * len(_CLASSES)
    for mode in condition.modes:
        rates[_CLASSES.index(class_of(mode, condition.units))] += condition.units * mode.rate_per_year
    return rates


def _may_age(asset: Asset, condition: Condition) -> bool:
    """Return whether an asset's failure rate may have been different in earlier years."""
    device = asset.equipment
    if isinstance(device, Component):
        return condition.wear is not None or bool(device.ageing_percent_per_year)
    return not (device.is_breaker and device.commissioned is None)  # with no age, a breaker is new today


def _rates_then(assets: list[Asset], net: Any, as_of: date, years_ahead: float) -> list[list[float] | None]:
    """Return each asset's yearly rates by class at the negative `years_ahead`; None where its model fails there."""
    if not assets:
        return []
    try:
        with np.errstate(invalid="raise"):
            return list(map(_rates, conditions_of(assets, net, as_of, years_ahead=years_ahead)))
    except (ValueError, TypeError, ArithmeticError):
        if len(assets) == 1:
            return [None]
    halves = assets[: len(assets) // 2], assets[len(assets) // 2 :]
    return [rates for half in halves for rates in _rates_then(half, net, as_of, years_ahead)]
