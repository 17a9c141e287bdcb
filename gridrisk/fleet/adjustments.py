"""Adjustments to the condition of any kind: outside causes are added, and the asset's updates are applied."""

from collections.abc import Iterator
from dataclasses import replace

from gridrisk.core.errors import some_of
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode, Stage
from gridrisk.fleet.asset import Asset, Update
from gridrisk.fleet.outage_classes import OutageClass, class_of, figures_of, length_h

EXTERNAL, RECLOSED_TRIP = "external", "reclosed_trip"
# A reclosed trip lasts one second, which counts as an event and loses next to no energy. Where the log shortens an
# outage, a smaller least part for its last stage keeps more of the switching time. Both are chosen by judgement.
_BLINK_H = 1 / 3600
_SHORTEST_PART = 0.05  # of the whole outage, which a shorter repair leaves to its last stage
_NEVER_RENEWED = (OutageClass.EXTERNAL, OutageClass.MOMENTARY)


def adjusted(asset: Asset, condition: Condition, is_replaced: bool) -> Condition:
    """Return the condition with the asset's external modes added, and rates and repair times scaled by its `update`."""
    if not condition.modes:
        return condition
    condition = replace(condition, modes=(*condition.modes, *_added_modes(asset, condition)))
    if not asset.update:
        return condition
    # A new unit leaves its forerunner's bad record behind, but not its surroundings.
    factors = {
        outage_class: min(update.rate_factor, update.pool_factor)
        if is_replaced and outage_class not in _NEVER_RENEWED and not asset.joint_of
        else update.rate_factor
        for outage_class, update in asset.update.items()
    }
    modes = []
    for mode in condition.modes:
        if update := asset.update.get(outage_class := class_of(mode, condition.units)):
            alone = _part_alone(condition, outage_class, update)
            mode = _scaled(mode, alone * factors[outage_class], update.repair_factor)
        modes.append(mode)
    factor = factors.get(OutageClass.CONDITION, 1.0)
    follows = (
        condition.hidden_rate_per_year > 0 and getattr(asset.equipment, "stuck_probability", None) is None
    )
    return replace(
        condition,
        modes=tuple(modes),
        stuck_probability=min(condition.stuck_probability * (factor if follows else 1), 1.0),
        hidden_rate_per_year=condition.hidden_rate_per_year * factor,
        minor_rate_per_year=condition.minor_rate_per_year * factor,
        reason=_reason(asset, condition, factors),
    )


def _added_modes(asset: Asset, condition: Condition) -> Iterator[FailureMode]:
    """Yield any external mode, with the stages of the device's first mode; then any mode of trips that reclose."""
    external, momentary = (asset.update.get(each, Update()).new_per_year for each in _NEVER_RENEWED)
    if rate := asset.equipment.external_rate_per_year or external:
        yield replace(condition.modes[0], name=EXTERNAL, rate_per_year=rate, origin="external")
    if momentary:
        stage = Stage(_BLINK_H, Effect.TEMPORARY, 1 / condition.units)
        yield FailureMode(RECLOSED_TRIP, momentary, (stage,), condition.modes[0].also, "external")


def _part_alone(condition: Condition, outage_class: OutageClass, update: Update) -> float:
    """Return the part, 0 to 1, of a class's rate that is left after common modes have taken their share."""
    if not update.joint_per_year:
        return 1.0
    rate = figures_of(condition, outage_class).rate_per_year / condition.units
    return 1 - update.joint_per_year / max(rate, update.joint_per_year)


def _scaled(mode: FailureMode, rate_factor: float, repair_factor: float) -> FailureMode:
    """Return the mode with these factors on its rate and its whole length.

    Switching takes as long as before, unless the outage ends sooner, so the last stage takes the change.
    """
    stages = mode.stages
    if repair_factor != 1:
        *earlier, last = stages
        whole_h, earlier_h = repair_factor * length_h(mode), length_h(mode) - last.duration_h
        last_h = max(whole_h - earlier_h, min(_SHORTEST_PART * whole_h, repair_factor * last.duration_h))
        stages = (
            *(replace(s, duration_h=s.duration_h * min((whole_h - last_h) / earlier_h, 1)) for s in earlier),
            replace(last, duration_h=last_h),
        )
    return replace(mode, rate_per_year=mode.rate_per_year * rate_factor, stages=stages)


def _reason(asset: Asset, condition: Condition, factors: dict[OutageClass, float]) -> str:
    """Return the condition's reason, with what the records and the joint trips have changed."""
    logged = [outage_class for outage_class, update in asset.update.items() if update.spread]
    if asset.joint_of:
        return (
            f"joint trips of {some_of(asset.joint_of, 4)}, by {'the records' if logged else '[dependence]'}"
        )
    parts = [condition.reason]
    if any(update.joint_per_year for update in asset.update.values()):
        parts.append("less its joint trips")
    for outage_class in logged:
        which = "" if outage_class in (OutageClass.CONDITION, OutageClass.JOINT) else f"{outage_class} rate "
        how = "from" if asset.update[outage_class].new_per_year else f"times {factors[outage_class]:.2g} by"
        parts.append(f"{which}{how} the records")
    return "; ".join(parts)
