"""The warnings and assumptions that a prepared study reports."""

from collections.abc import Sequence

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.prices import unused_curves
from gridrisk.core.errors import some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect
from gridrisk.fleet.adjustments import RECLOSED_TRIP
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.register import KEPT
from gridrisk.grid.model import Grid
from gridrisk.grid.protection import Protection, place_of
from gridrisk.grid.ties import MAX_INDEPENDENT_TIES
from gridrisk.grid.zones import Reach
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.energy_limits import limited_sources

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# A new unit's rate, as a part of the old one's, below which pure wear-out is warned of. Higher warns more often.
_NEARLY_NONE = 0.05
DC_FLOW = Note(Code.METHOD, "Power flow is DC: no losses, voltages or reactive power.")
AC_SHEDDING = Note(Code.METHOD, "Shedding for a limit of voltage or loading goes where it helps most.")
SHARED_SHORTAGE = Note(
    Code.METHOD,
    'A shortage is shared across areas, so one with enough generation can lose load. With shortage = "local", each '
    "serves its own load first.",
)
LOCAL_SHORTAGE = Note(
    Code.METHOD, "A shortage is local: each area serves its own load first, and exports only its surplus."
)


def sharing_rule(first: str) -> Note:
    """Return the note on how curtailment is shared. `first` words any order that comes before pro rata."""
    text = f"Curtailment is the least possible, and is shared {first}pro rata, as far as the network allows."
    return Note(Code.METHOD, text)


def time_notes(inputs: Inputs, grid: Grid) -> list[Note]:
    """Return the notes on a constant load, on weather years and on load uncertainty, where they apply."""
    notes, load, names = [], inputs.study.load, grid.time.names
    profiles = inputs.profiles or Profiles(1)
    shaped = {table for table, _ in (*profiles.factors, *profiles.powers_mw)}
    if profiles.factor is None and shaped.isdisjoint(grid.demands.table.tolist()):
        text = (
            "Load is taken as constant all year, since there is no load profile. If the network holds peak loads, "
            "the energy and its cost are overstated."
        )
        notes.append(Note(Code.CONSTANT_LOAD, text))
    if len(names) > 1:
        weighed = "by their weights" if load.year_weights else "all alike"
        notes.append(Note(Code.METHOD, f"Indices are means over {len(names)} weather years, {weighed}."))
    if load.uncertainty_percent:
        text = (
            f"All load errs together for a whole year, by a normal law of {load.uncertainty_percent:g} % in seven "
            "steps. Peaks are given for the highest."
        )
        notes.append(Note(Code.METHOD, text))
    return notes


def unused_inputs(inputs: Inputs, grid: Grid) -> list[Note]:
    """Return notes on the inputs that are given and play no part."""
    notes = []
    if curves := unused_curves(grid.demands, inputs.study.cost):
        notes.append(
            Note(
                Code.TABLE_UNUSED,
                f"No load is of the sector {some_of(curves)}, so its damage curve is not used.",
            )
        )
    if unused := dict.fromkeys(name for asset in inputs.assets for name in asset.extra if name not in KEPT):
        names = some_of(map(repr, unused), most=20)
        text = f"The fleet's columns {names} are kept, but not used; [reading.columns] can map them."
        notes.append(Note(Code.COLUMN_UNUSED, text))
    if inputs.study.grid.ratings == "ignore":
        notes.append(Note(Code.METHOD, "Branch ratings are ignored."))
    return notes


def switching_note(inputs: Inputs, protection: Protection) -> list[Note]:
    """Return a note if some assets take the study's default switching time."""
    untimed = sum(
        "switching_h" in type(a.equipment).model_fields and a.equipment.own_switching_h is None
        for a in inputs.assets
    )
    if protection.mode != "zones" or not untimed:
        return []
    return [
        Note(
            Code.DEFAULT_USED,
            f"{untimed} assets give no switching_h and take {inputs.study.grid.switching_h:g} h, from [grid].",
        )
    ]


def restoration_notes(model: RiskModel) -> list[Note]:
    """Return the notes on how ties restore load, and on any simplification of their failures."""
    outages, notes = model.outages, []
    if outages.switching.any():
        notes.append(
            Note(Code.METHOD, "A tie picks up what it can carry in each hour, if need be a part of a load.")
        )
    if outages.ties_share_luck:
        text = (
            f"Some faults may need more than {MAX_INDEPENDENT_TIES} ties that can fail. For those, ties of different "
            "feeders are taken to fail together, each as often as it should."
        )
        notes.append(Note(Code.METHOD, text))
    return notes


def unreclosed_warning(
    assets: Sequence[Asset], protection: Protection, conditions: Sequence[Condition]
) -> list[Note]:
    """Return a warning on breakers that trip for temporary faults and are not marked as reclosing.

    A fuse that blows is meant to. A breaker may well reclose in reality, though the net does not say so.
    """
    zones, devices = protection.zones, protection.zones.devices
    faulted = {
        zones.labels(zones.sections_of(*place_of(asset)[:2]), Reach.PROTECTION)
        for asset, condition in zip(assets, conditions, strict=True)
        if protection.mode == "zones"
        and any(m.stages[0].effect == Effect.TEMPORARY and m.name != RECLOSED_TRIP for m in condition.modes)
    }
    feeding = sorted({device for labels in faulted for device in zones.feeding(labels)})
    plain = [
        devices.name(device)
        for device in feeding
        if not (devices.recloses[device] or devices.is_fuse[device])
    ]
    text = (
        f"{some_of(plain)}: trips for temporary faults and stays open until operators close it. If it recloses by "
        "itself, set its type to recloser."
    )
    return [Note(Code.NO_RECLOSER, text)] if plain else []


def without_effect(assets: Sequence[Asset], conditions: Sequence[Condition], model: RiskModel) -> list[Note]:
    """Return warnings on assets whose failures, or locked taps, can have no effect in this model."""
    active = set(model.outages.causes.asset.tolist())
    pairs = list(zip(assets, conditions, strict=True))
    idle = [
        asset.id
        for position, (asset, condition) in enumerate(pairs)
        if position not in active
        and not (asset.generic or asset.joint_of)
        and any(mode.rate_per_year for mode in condition.modes)
    ]
    warnings = (
        [
            Note(
                Code.ASSET_WITHOUT_EFFECT,
                f"{some_of(idle)}: on an element that is out of service or carries nothing, so of no effect.",
            )
        ]
        if idle
        else []
    )
    locking = [
        a.id for a, c in pairs if any(s.effect == Effect.TAP_LOCKED for mode in c.modes for s in mode.stages)
    ]
    if locking and not model.flow.sees_taps:
        warnings.append(
            Note(
                Code.ASSET_WITHOUT_EFFECT,
                f'{some_of(locking)}: a locked tap costs nothing under DC flow; flow = "ac" shows its risk.',
            )
        )
    return warnings


def wear_out_warning(
    assets: Sequence[Asset], conditions: Sequence[Condition], renewed: Sequence[Condition]
) -> list[Note]:
    """Return a warning on assets whose replacement removes nearly all risk only because they just wear out."""
    ids = [
        asset.id
        for asset, now, new in zip(assets, conditions, renewed, strict=True)
        if now.wear is not None
        and getattr(asset.equipment, "only_wears_out", False)
        and new.failure_rate_per_year < _NEARLY_NONE * now.failure_rate_per_year
    ]
    text = (
        f"{some_of(ids)}: by a pure wear-out law, a replacement removes nearly all of the risk. Lightning, diggers and "
        "faults of new units do not care about age: give external_rate_per_year, or 0 if there are none."
    )
    return [Note(Code.PURE_WEAR_OUT, text)] if ids else []


def uncharged_stores(grid: Grid) -> list[Note]:
    """Return warnings on storage whose charging power is zero, as SimBench's is."""
    stores = grid.stores
    kinds = (
        (
            stores.initial_mwh == 0,
            "begins empty and may not charge, so in a sequential study it never gives anything",
        ),
        (
            stores.initial_mwh > 0,
            "may not charge, so in a sequential study it gives what it holds once a year",
        ),
    )
    return [
        Note(Code.LIMIT_DOUBTFUL, f"{stores.some(chosen)}: {text}. Set max_p_mw to its charging power.")
        for is_so, text in kinds
        if (chosen := is_so & (stores.charge_mw == 0)).any()
    ]


def sequential_only(inputs: Inputs, grid: Grid) -> list[Note]:
    """Return warnings on the inputs that state sampling cannot honour."""
    texts = []
    if len(grid.stores):
        names = some_of(map(grid.stores.label, range(len(grid.stores))))
        texts.append(
            f"{names}: sampling knows no state of charge, so a store gives its scheduled discharge (its limit, if "
            "controllable) for as long as needed, and never charges."
        )
    if planned := [asset.id for asset in inputs.assets if asset.equipment.planned_h_per_year]:
        texts.append(f"{some_of(planned)}: maintenance is left out of the lost load.")
    if limits := inputs.study.energy_limit:
        names = some_of(map(grid.sources.label, limited_sources(inputs.net, grid, limits)))
        texts.append(
            f"{names}: the limits on energy and hours are left out, which understates the risk, and an inflow from "
            "the profile cannot be stored, which overstates it."
        )
    if inputs.profiles is not None and inputs.profiles.rates:
        names = some_of(f"rate:{name}" for name in inputs.profiles.rates)
        texts.append(f"{names}: failure rates that vary by the hour are left out.")
    return [Note(Code.NEEDS_SEQUENTIAL, text, 'Use method = "sequential".') for text in texts]
