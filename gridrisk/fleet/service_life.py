"""The time in service of assets, by `commissioned` and `retired`, and the elements that are then there."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

from gridrisk.equipment.base import Condition, Equipment, years_between
from gridrisk.fleet.asset import Asset

# The conditions of assets that are out of service, which are told by their identity.
NOT_BUILT, RETIRED = Condition((), reason="not yet commissioned"), Condition((), reason="retired")
_ROUNDING_YEARS = 1e-9


@lru_cache(maxsize=4096)
def with_dates(device: Equipment, commissioned: date | None, retired: date | None) -> Equipment:
    """Return a generic device with the dates of its row. Rows that are alike share one."""
    dates = {"commissioned": commissioned, "retired": retired}
    return device.model_copy(update=dates) if commissioned or retired else device


def is_dated(device: Equipment, as_of: date) -> bool:
    """Return whether the device enters service after this day, or ever leaves it."""
    return device.retired is not None or (device.commissioned or as_of) > as_of


def service_span_years(device: Equipment, as_of: date) -> tuple[float, float]:
    """Return how many years after `as_of` the device enters service (0 if it has), and leaves it."""
    start = max(years_between(as_of, device.commissioned or as_of), 0.0)
    return start, float("inf") if device.retired is None else years_between(as_of, device.retired)


def absence(device: Equipment, as_of: date, years_ahead: float) -> Condition | None:
    """Return `NOT_BUILT` or `RETIRED` if the device is out of service at that time."""
    start, end = service_span_years(device, as_of)
    return (
        NOT_BUILT
        if years_ahead + _ROUNDING_YEARS < start
        else RETIRED
        if years_ahead + _ROUNDING_YEARS >= end
        else None
    )


def is_absent(condition: Condition) -> bool:
    """Return whether this is the condition of an asset that is out of service."""
    return condition is NOT_BUILT or condition is RETIRED


def absent_elements(assets: Sequence[Asset], as_of: date, years_ahead: float) -> list[tuple[str, int]]:
    """Return the table and index of each element all of whose assets are out of service at that time.

    Breakers and common modes decide nothing. A tap changer or a valve decides only if its element has no row itself.
    """
    dated = {(asset.element, asset.index) for asset in assets if is_dated(asset.equipment, as_of)}
    deciding = defaultdict(list)
    for asset in assets if dated else ():
        device, place = asset.equipment, (asset.element, asset.index)
        is_listed = not asset.generic or is_dated(device, as_of)
        if (
            place in dated
            and is_listed
            and not (device.is_breaker or device.places() or asset.element == "switch")
        ):
            deciding[place].append(device)
    return [
        (str(element), int(index or 0))
        for (element, index), devices in deciding.items()
        if all(absence(device, as_of, years_ahead) for device in _main_devices(devices) or devices)
    ]


def _main_devices(devices: list[Equipment]) -> list[Equipment]:
    """Return the devices that are neither tap changers nor valves."""
    return [device for device in devices if not (device.regulates_voltage or device.kind == "hvdc_valve")]
