"""The uncertain quantities, here called *figures*, on which each asset's rates and repair time depend.

Each is a standard normal variable z that assets may share. A rate is its mean times exp(Σ sigma z - Σ sigma² / 2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.core.arrays import Ints
from gridrisk.equipment.base import Condition
from gridrisk.equipment.breaker.catalogue import kind_figures
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.outage_classes import OutageClass, class_of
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
    """An uncertain quantity, such as the rate of one type. `source` says where its spread comes from."""

    name: str
    source: str


Sigmas = tuple[tuple[Figure, float], ...]


class AssetErrors(NamedTuple):
    """The uncertain quantities, each with its sigma, on which one asset's rates and repair times depend.

    Attributes:
        share_sigma: That of each of the breaker model's shares.
        moves_stuck: Whether sticking follows the rate.
        updated: The name, `rate` and `repair` of each mode that has its own, from an outage log.
    """

    rate: Sigmas = ()
    repair: Sigmas = ()
    share_sigma: float = 0.0
    moves_stuck: bool = False
    updated: tuple[tuple[str, Sigmas, Sigmas], ...] = ()

    def repair_of(self, mode: str) -> Sigmas:
        """Return the uncertain quantities on which this mode's repair time depends, each with its sigma."""
        return next((repair for name, _, repair in self.updated if name == mode), self.repair)

    def of_mode(self, mode: str) -> Sigmas:
        """Return the uncertain quantities on which this mode's rate depends, each with its sigma.

        A breaker's modes also depend on their shares of its failures. One that rises takes from the others.
        """
        if mode == STUCK and not self.moves_stuck:
            return ()
        own = next((rate for name, rate, _ in self.updated if name == mode), self.rate)
        if not self.share_sigma or mode not in _SHARES:
            return own
        shares = kind_figures("sf6_breaker")
        return own + tuple(
            (Figure(f"the breakers' {column}", ASSUMED), self.share_sigma * ((name == mode) - shares[column]))
            for name, column in _SHARES.items()
        )


@dataclass(frozen=True)
class RateErrors:
    """The uncertainty of a whole fleet. `kinds` has the distinct `AssetErrors`, and `of_asset` indexes it by asset."""

    kinds: list[AssetErrors]
    of_asset: Ints

    @property
    def is_uncertain(self) -> np.ndarray:
        """A mask of the assets that have an uncertain rate, repair time or share."""
        return np.array(
            [bool(each.rate or each.repair or each.share_sigma or each.updated) for each in self.kinds], bool
        )[self.of_asset]


def rate_errors(
    assets: Sequence[Asset], conditions: Sequence[Condition], settings: UncertaintySettings
) -> RateErrors:
    """Return the uncertainty of all rates and repair times. A common mode made by the study has its first member's."""
    kinds: dict[AssetErrors, int] = {}
    priors: dict[object, AssetErrors] = {}  # thousands of assets may share one device
    leading = {asset.joint_of[0] for asset in assets if asset.joint_of}
    by_id = {pair[0].id: pair for pair in zip(assets, conditions, strict=True) if pair[0].id in leading}

    def place(asset: Asset, condition: Condition) -> int:
        """Return the number of an asset's errors among `kinds`, and add them if they are new."""
        like, like_condition = by_id[asset.joint_of[0]] if asset.joint_of else (asset, condition)
        device = like.equipment
        key = like.id if device.rate_error_factor or device.repair_error_factor else id(device)
        if key not in priors:
            priors[key] = _prior_errors(like, like_condition, settings)
        errors = _after_records(asset, condition, priors[key]) if asset.update else priors[key]
        return kinds.setdefault(errors, len(kinds))

    of_asset = np.array([place(*pair) for pair in zip(assets, conditions, strict=True)], np.int64)
    return RateErrors(list(kinds), of_asset)


def _sigmas(*figures: tuple[str, str, float]) -> Sigmas:
    """Return (name, source, sigma) triples as figures with their sigmas, without those that are exact."""
    return tuple((Figure(name, source), sigma) for name, source, sigma in figures if sigma > 1e-6)


def _prior_errors(asset: Asset, condition: Condition, settings: UncertaintySettings) -> AssetErrors:
    """Return an asset's errors before any log: by its own error factors, or else by those for the catalogue."""
    device = asset.equipment
    source = device.type if asset.generic else device.rate_source
    group = device.rate_group or source or device.type or asset.id
    is_listed = (
        asset.generic or "repair_h" in condition.assumed or (source is not None and device.repair_is_listed)
    )
    rate, repair = (
        _sigmas((f"the {what} of {group}", FLEET if given else ASSUMED, sigma_of(given or default)))
        for what, given, default in (
            ("rate", device.rate_error_factor, settings.catalogue_rate_factor if source else 1),
            ("repair time", device.repair_error_factor, settings.catalogue_repair_factor if is_listed else 1),
        )
    )
    share_sigma = sigma_of(settings.breaker_share_factor) * ("share_stuck" in condition.assumed)
    moves_stuck = condition.hidden_rate_per_year > 0 and getattr(device, "stuck_probability", None) is None
    return AssetErrors(rate, repair, share_sigma, moves_stuck)


def _after_records(asset: Asset, condition: Condition, prior: AssetErrors) -> AssetErrors:
    """Return the errors with those of the log in place, for each mode that it has updated."""
    classes = {mode.name: class_of(mode, condition.units) for mode in condition.modes}
    updated = []
    for mode, outage_class in (classes | {STUCK: OutageClass.CONDITION}).items():
        if outage_class in asset.update and (spread := asset.update[outage_class].spread):
            rate = _sigmas(
                (f"the rate of {spread.pool}", RECORDS, spread.sigma),
                (f"the rate of {outage_class.of(asset.id)} itself", RECORDS, spread.own_sigma),
            )
            repair = _sigmas((f"the repair time of {spread.pool}", RECORDS, spread.repair_sigma))
            updated.append((mode, rate, repair))
    return prior._replace(updated=tuple(updated))
