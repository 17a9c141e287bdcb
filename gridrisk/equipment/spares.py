"""The effect of a spare on the outages of any kind of equipment."""

from dataclasses import replace

from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode, Stage


def with_spare(condition: Condition, spare_h: float | None) -> Condition:
    """Return the condition with each repair of a whole unit cut short at `spare_h`, and its full time in `lead_h`.

    A condition that already has `lead_h` is returned as it is.
    """
    if spare_h is None or condition.lead_h:
        return condition
    modes, lead_h = [], []
    for mode in condition.modes:
        repair_h = sum(stage.duration_h for stage in mode.stages)
        is_swapped = repair_h > spare_h and _loses_a_unit(mode, condition.units)
        modes.append(replace(mode, stages=_until(mode.stages, spare_h)) if is_swapped else mode)
        lead_h.append(repair_h * is_swapped)
    return replace(condition, modes=tuple(modes), lead_h=tuple(lead_h)) if any(lead_h) else condition


def _loses_a_unit(mode: FailureMode, units: int) -> bool:
    """Return whether a mode ends in the repair of a whole unit, which a spare could replace."""
    last = mode.stages[-1]
    return last.effect not in (Effect.TEMPORARY, Effect.OPEN) and last.lost_fraction * units > 1 - 1e-9


def _until(stages: tuple[Stage, ...], end_h: float) -> tuple[Stage, ...]:
    """Return the stages cut off so that together they last `end_h`."""
    first = stages[0]
    if first.duration_h >= end_h or len(stages) == 1:
        return (replace(first, duration_h=end_h),)
    return first, *_until(stages[1:], end_h - first.duration_h)
