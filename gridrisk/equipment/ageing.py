"""Helpers for kinds that age: a life law from a row, and a failure rate after the work that a service describes."""

from collections.abc import Callable, Mapping
from typing import Any

from gridrisk.core.errors import InputError, Problem
from gridrisk.equipment.base import Equipment, Service
from gridrisk.lifetime.laws import Lognormal, Weibull


def law_columns(law: Weibull | Lognormal, unit: str) -> dict[str, float]:
    """Return the fleet columns of a law whose lives are in `unit`: "cycles" or "years"."""
    if isinstance(law, Weibull):
        return {"weibull_shape": law.shape, f"weibull_scale_{unit}": law.scale}
    return {"lognormal_sigma": law.sigma, f"lognormal_median_{unit}": law.median}


def law_of_row(row: Mapping[str, Any], unit: str) -> Weibull | Lognormal | None:
    """Return the life law that a row's columns give, or None. Half a law is refused, and so are two."""
    families: dict[type[Weibull | Lognormal], tuple[str, str]] = {
        Weibull: ("weibull_shape", f"weibull_scale_{unit}"),
        Lognormal: ("lognormal_sigma", f"lognormal_median_{unit}"),
    }
    given = [family for family, columns in families.items() if any(row.get(name) for name in columns)]
    if not given:
        return None
    columns = families[given[-1]]
    if len(given) > 1:
        raise InputError(
            Problem("there are two life laws", "Keep the Weibull or the lognormal", column=columns[0])
        )
    for name in columns:
        if not row.get(name):
            raise InputError(Problem("the value is missing", "Give " + " and ".join(columns), column=name))
    return given[0](*(row[name] for name in columns))


def known_age_years(device: Equipment, service: Service) -> float | None:
    """Return the age on the study's date, or None if it is not known. Raise `InputError` if it is negative."""
    age = device.age_years(service.as_of)
    if age is not None and age < 0:
        found = f"{device.commissioned} is after the date of the study, {service.as_of}"
        raise InputError(Problem(found, "Correct it, or set a later as_of", column="commissioned"))
    return age


def work_is_done(service: Service) -> bool:
    """Return whether a replacement or an overhaul has taken place by `years_ahead`."""
    return service.restored > 0 and service.years_ahead >= service.restored_after_years


def age_and_rate(
    age_years: float, service: Service, rate_at: Callable[[float], float]
) -> tuple[float, float]:
    """Return the effective age in years after any work, and `rate_at` that age, `service.years_ahead` from now.

    `age_years` is the age on `as_of`. Where the hazard falls with age, work leaves the rate as it was: a new unit is
    never taken to be worse.
    """
    age = age_years + service.years_ahead
    if not work_is_done(service):
        return age, rate_at(age)
    younger = max(0.0, age - service.restored * (age_years + service.restored_after_years))
    return younger, min(rate_at(younger), rate_at(age))
