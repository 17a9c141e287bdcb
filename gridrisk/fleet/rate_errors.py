"""Which uncertain figures each asset's rates and repair time turn on.

Each figure is a standard normal deviate. A rate is its mean times exp(sum of sigma x deviate - sum of sigma² / 2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Ints
from gridrisk.equipment.base import Condition
from gridrisk.equipment.breaker.catalogue import kind_figures
from gridrisk.fleet.asset import Asset
from gridrisk.lifetime.updating import sigma_of
from gridrisk.settings.uncertainty import UncertaintySettings

STUCK = "stuck"
ASSUMED, FLEET, RECORDS = "assumed", "fleet", "records"
_SHARES = {
    "internal_fault": "share_internal_fault",
    "spurious_opening": "share_spurious_opening",
    STUCK: "share_stuck",
}


class Figure(NamedTuple):
    """`source` says where its spread comes from."""

    name: str
    source: str


Sigmas = tuple[tuple[Figure, float], ...]


class AssetErrors(NamedTuple):
    """`share_sigma` is that of each of the breaker model's shares; `moves_stuck`: sticking follows the rate."""

    rate: Sigmas = ()
    repair: Sigmas = ()
    share_sigma: float = 0.0
    moves_stuck: bool = False

    def of_mode(self, mode: str) -> Sigmas:
        """A share that rises takes from the others."""
        if mode == STUCK and not self.moves_stuck:
            return ()
        if not self.share_sigma or mode not in _SHARES:
            return self.rate
        shares = kind_figures("sf6_breaker")
        return self.rate + tuple(
            (Figure(f"the breakers' {column}", ASSUMED), self.share_sigma * ((name == mode) - shares[column]))
            for name, column in _SHARES.items()
        )


@dataclass(frozen=True)
class RateErrors:
    """`of_asset` gives each asset's place among the `kinds`."""

    kinds: list[AssetErrors]
    of_asset: Ints

    @property
    def is_uncertain(self) -> np.ndarray:
        """By asset."""
        return np.array([bool(each.rate or each.repair or each.share_sigma) for each in self.kinds], bool)[
            self.of_asset
        ]


def rate_errors(
    assets: Sequence[Asset], conditions: Sequence[Condition], settings: UncertaintySettings
) -> RateErrors:
    kinds: dict[AssetErrors, int] = {}
    generic: dict[int, int] = {}  # thousands of assets may share one device

    def place(asset: Asset, condition: Condition) -> int:
        is_shared = asset.update is None and not (
            asset.equipment.rate_error_factor or asset.equipment.repair_error_factor
        )
        if not is_shared or id(asset.equipment) not in generic:
            generic[id(asset.equipment)] = kinds.setdefault(
                _errors_of(asset, condition, settings), len(kinds)
            )
        return generic[id(asset.equipment)]

    of_asset = np.array([place(*pair) for pair in zip(assets, conditions, strict=True)], np.int64)
    return RateErrors(list(kinds), of_asset)


def _errors_of(asset: Asset, condition: Condition, settings: UncertaintySettings) -> AssetErrors:
    device, update = asset.equipment, asset.update
    source = device.type if asset.generic else device.rate_source
    if update is not None:
        rate = [
            (f"the rate of {asset.pool}", RECORDS, update.sigma),
            (f"the rate of {asset.id} itself", RECORDS, update.own_sigma),
        ]
        repair = [(f"the repair time of {asset.pool}", RECORDS, update.repair_sigma)]
    else:
        group = device.rate_group or source or device.type or asset.id
        is_listed = (
            asset.generic
            or "repair_h" in condition.assumed
            or (source is not None and device.repair_is_listed)
        )
        own, catalogue = (
            (device.rate_error_factor, device.repair_error_factor),
            (
                settings.catalogue_rate_factor if source else 1,
                settings.catalogue_repair_factor if is_listed else 1,
            ),
        )
        rate, repair = (
            [(f"the {what} of {group}", FLEET if given else ASSUMED, sigma_of(given or default))]
            for what, given, default in zip(("rate", "repair time"), own, catalogue, strict=True)
        )
    sigmas = (
        tuple((Figure(name, where), sigma) for name, where, sigma in each if sigma > 1e-6)
        for each in (rate, repair)
    )
    share_sigma = sigma_of(settings.breaker_share_factor) * ("share_stuck" in condition.assumed)
    moves_stuck = condition.hidden_rate_per_year > 0 and getattr(device, "stuck_probability", None) is None
    return AssetErrors(next(sigmas), next(sigmas), share_sigma, moves_stuck)
