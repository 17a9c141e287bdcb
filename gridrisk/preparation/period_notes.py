"""What a run from a known start assumes, and what it leaves out of the yearly study."""

from collections.abc import Sequence
from datetime import date, timedelta

from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.grid.protection import Protection
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.period_events import Target


def left_out_of_periods(inputs: Inputs, end: date | None = None) -> list[Note]:
    """Return a warning for each input that a period leaves out: weather, maintenance, stocks of spares, and dates.

    Assets' dates matter up to the period's `end`. If that is unknown or past, they do for a year from the study's date.
    """
    texts, as_of = [], inputs.study.as_of
    assert as_of is not None
    last = end if end and end >= as_of else as_of + timedelta(days=366)
    if dated := [
        asset.id
        for asset in inputs.assets
        if any(day and as_of < day <= last for day in (asset.equipment.commissioned, asset.equipment.retired))
    ]:
        texts.append(
            f"{some_of(dated)}: commissioned or retired by {last}, but the network is taken as it is on {as_of} "
            "throughout. For a time after such a date, set as_of to it."
        )
    if inputs.study.weather:
        texts.append(
            "From a known start, [weather] is left out: assets fail independently, at their yearly mean rates. Give "
            "a period its own weather as rate: factors in the profile, or as damage."
        )
    if planned := [asset.id for asset in inputs.assets if asset.equipment.planned_h_per_year]:
        texts.append(
            f"{some_of(planned)}: from a known start, their maintenance is left out. Name what is due as out."
        )
    if pooled := [a.id for a in inputs.assets if inputs.study.spares.get(a.equipment.spare_pool or "")]:
        texts.append(
            f"{some_of(pooled)}: from a known start, a spare is taken to be in stock for every failure. That "
            "understates the risk if more of them fail, or are damaged, than their pool holds."
        )
    return [Note(Code.RISK_LEFT_OUT, text) for text in texts]


def closed_tie_notes(protection: Protection) -> list[Note]:
    """Return the assumption on faults behind a tie that stays closed for long, if the grid has ties."""
    text = (
        "A fault trips the breakers that it would with all ties open. So one on a section that a tie has taken "
        "over does not interrupt the feeder behind that tie, which understates short interruptions."
    )
    return [Note(Code.METHOD, text)] * (
        protection.mode == "zones" and not protection.zones.devices.closed.all()
    )


def period_notes(
    works: Sequence[tuple[Target, float, float]],
    damage_events: Sequence[tuple[Target, float]],
    crews: int | None,
    inputs: Inputs,
    protection: Protection,
) -> list[Note]:
    """Return what a period assumes of its work and its damage, and the warnings on them."""
    texts = ["All else is in service at the start, and fails at the rates of today's condition."]
    if works:
        texts.append("Planned work is isolated and switched around at once, and is never called off.")
    texts += closed_tie_notes(protection) if works or damage_events else []
    if damage_events:
        waits = (
            "Every repair begins at once."
            if crews is None
            else "Crews repair only the damage, and take no time to travel. What an asset saves if it holds leaves "
            "out that its crew would reach the others sooner."
        )
        texts.append(
            f"Damage comes at the start, as a fault of each asset that takes its usual time to repair. {waits}"
        )
    if whole := [target.name for target, _ in damage_events if target.is_whole and target.parts]:
        texts.append(f"{some_of(whole)}: nothing passes until the first of its assets is repaired.")
    notes = [Note(Code.METHOD, text) for text in texts]
    if unknown := [target.name for target, _ in damage_events if not target.parts]:
        text = f"{some_of(unknown)}: no asset gives a repair time, so the damage lasts to the period's end."
        notes.append(Note(Code.ASSET_DATA, f"{text} List an asset there, with its repair_h."))
    if crews is not None and not damage_events:
        notes.append(
            Note(Code.WORK_WITHOUT_EFFECT, "Crews repair only what damage breaks, and there is none.")
        )
    if inputs.study.limits != type(inputs.study.limits)():
        notes.append(Note(Code.METHOD, "The study's limits are for a year, and are not checked."))
    return notes
