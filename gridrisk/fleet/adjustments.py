"""What is done to the condition of any kind: outside causes are added, and what the records say is applied."""

from dataclasses import replace

from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode
from gridrisk.fleet.asset import Asset, Update

EXTERNAL = "external"
_SHORTEST_PART = 0.05  # of its last stage, which a shorter repair leaves


def adjusted(asset: Asset, condition: Condition, is_replaced: bool) -> Condition:
    if (rate := asset.equipment.external_rate_per_year) and condition.modes:
        condition = replace(
            condition,
            modes=(*condition.modes, replace(condition.modes[0], name=EXTERNAL, rate_per_year=rate)),
        )
    return condition if asset.update is None else _updated(asset, condition, asset.update, is_replaced)


def _updated(asset: Asset, condition: Condition, update: Update, is_replaced: bool) -> Condition:
    """A new unit leaves its forerunner's own record behind, but for what comes from outside."""
    factor = min(update.rate_factor, update.pool_factor) if is_replaced else update.rate_factor
    modes = tuple(
        mode
        if mode.stages[0].effect == Effect.TEMPORARY
        else _scaled(mode, update.rate_factor if mode.name == EXTERNAL else factor, update.repair_factor)
        for mode in condition.modes
    )
    follows = (
        condition.hidden_rate_per_year > 0 and getattr(asset.equipment, "stuck_probability", None) is None
    )
    return replace(
        condition,
        modes=modes,
        stuck_probability=min(condition.stuck_probability * (factor if follows else 1), 1.0),
        hidden_rate_per_year=condition.hidden_rate_per_year * factor,
        reason=f"{condition.reason}; times {factor:.2g} by the records",
    )


def _scaled(mode: FailureMode, rate_factor: float, repair_factor: float) -> FailureMode:
    """Switching takes as long as before, so the last stage takes all of the change."""
    *earlier, last = mode.stages
    more_h = (repair_factor - 1) * sum(stage.duration_h for stage in mode.stages)
    last = replace(last, duration_h=max(last.duration_h + more_h, _SHORTEST_PART * last.duration_h))
    return replace(mode, rate_per_year=mode.rate_per_year * rate_factor, stages=(*earlier, last))
