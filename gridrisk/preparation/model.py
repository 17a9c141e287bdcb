"""From inputs to the model that is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.ac import compile_ac
from gridrisk.consequence.ac_flow import AcFlow
from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.intact import with_chosen_ratings
from gridrisk.consequence.prices import Prices, compile_prices
from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.register import KEPT
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.compile_outages import compile_outages
from gridrisk.grid.model import Grid
from gridrisk.grid.protection import Protection, choose_protection, place_of
from gridrisk.inputs.gather import Inputs

Restorations = Mapping[str, tuple[float, float]]
RENEWED_FOR_YEARS = (
    0.5  # a replacement is judged in the middle of its first year, since a new unit's hazard may be 0
)


@dataclass(frozen=True)
class Prepared:
    """`conditions` go with `inputs.assets`. So do `next_conditions`, a year later, in sequential studies."""

    inputs: Inputs
    conditions: tuple[Condition, ...]
    protection: Protection
    model: RiskModel
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]
    next_conditions: tuple[Condition, ...] = ()


def conditions_at(
    inputs: Inputs, years_ahead: float, restorations: Restorations | None = None
) -> list[Condition]:
    """`restorations` maps ids to the part of their spent life that is given back, and the years until then."""
    study = inputs.study
    assert study.as_of is not None
    return conditions_of(
        inputs.assets,
        inputs.net,
        study.as_of,
        switching_h=study.grid.switching_h,
        years_ahead=years_ahead,
        restorations=restorations,
    )


def prepare(inputs: Inputs, years_ahead: float = 0.0, restorations: Restorations | None = None) -> Prepared:
    """The study as it will stand after `years_ahead`, with equipment aged and load grown."""
    study, assets = inputs.study, inputs.assets
    compiled = compile_grid(inputs.net, inputs.profiles)
    if not np.any(compiled.grid.demands.p_mw[~compiled.grid.demands.is_loss] > 0):
        raise InputError(
            Problem("the network has no load in service, so none can be lost", "Add its loads", "net")
        )
    prices = compile_prices(compiled.grid.demands, study.cost)
    grid, sharing = _with_sharing_rule(compiled.grid, prices)
    grid, intact_warnings = with_chosen_ratings(grid, study.grid)
    if years_ahead:
        grid = grid.with_load_scaled((1 + study.load.growth_percent_per_year / 100) ** years_ahead)
    conditions = (
        conditions_at(inputs, years_ahead, restorations) if years_ahead or restorations else inputs.conditions
    )
    renewed = conditions_at(
        inputs, years_ahead + RENEWED_FOR_YEARS, {asset.id: (1.0, years_ahead) for asset in assets}
    )
    protection = choose_protection(grid, assets, conditions, study.grid)
    sequential = study.simulation.method == "sequential"
    outages = compile_outages(protection, assets, conditions, renewed, study.grid, sequential)
    model = RiskModel(grid, outages, prices)
    warnings = [*intact_warnings, *inputs.warnings, *compiled.warnings, *protection.warnings]
    assumptions = [protection.choice, *_switching_note(inputs, protection), sharing, *compiled.assumptions]
    if study.grid.flow == "ac":
        regulating = {place_of(a)[:2] for a in assets if a.equipment.regulates_voltage}
        ac, ac_warnings, ac_assumptions = compile_ac(inputs.net, grid, study.grid, regulating)
        model = replace(model, flow=AcFlow(ac))
        assumptions.append(
            Note(Code.METHOD, "Shedding for a limit of voltage or loading goes where it helps most.")
        )
        warnings += ac_warnings
        assumptions += ac_assumptions
    else:
        assumptions.append(Note(Code.METHOD, "Power flow is DC: no losses, voltages or reactive power."))
    if unused := dict.fromkeys(name for asset in assets for name in asset.extra if name not in KEPT):
        names = some_of(map(repr, unused), most=20)
        assumptions.append(
            Note(
                Code.COLUMN_UNUSED,
                f"The fleet's columns {names} are kept, but not used; [reading.columns] can map them.",
            )
        )
    if study.grid.ratings == "ignore":
        assumptions.append(Note(Code.METHOD, "Branch ratings are ignored."))
    warnings += _without_effect(inputs, tuple(conditions), model) + (
        [] if sequential else _chronology(inputs, grid)
    )
    aged = tuple(conditions_at(inputs, years_ahead + 1, restorations)) if sequential else ()
    return Prepared(inputs, tuple(conditions), protection, model, tuple(warnings), tuple(assumptions), aged)


def _with_sharing_rule(grid: Grid, prices: Prices | None) -> tuple[Grid, Note]:
    def rule(first: str) -> Note:
        return Note(
            Code.METHOD,
            f"Curtailment is the least possible, and is shared {first}pro rata, as far as the network allows.",
        )

    if np.any(grid.demands.shed_weight != 1):
        return grid, rule("by priority, and then ")
    weight = np.ones(len(grid.demands)) if prices is None else prices.first_hour_per_mwh()
    if len(np.unique(weight[~grid.demands.is_loss])) == 1:
        return grid, rule("")
    return replace(grid, demands=replace(grid.demands, shed_weight=weight)), rule(
        "cheapest load first, and then "
    )


def _switching_note(inputs: Inputs, protection: Protection) -> list[Note]:
    untimed = sum(getattr(asset.equipment, "switching_h", 0) is None for asset in inputs.assets)
    if protection.mode != "zones" or not untimed:
        return []
    return [
        Note(
            Code.DEFAULT_USED,
            f"{untimed} assets give no switching_h and take {inputs.study.grid.switching_h:g} h, from [grid].",
        )
    ]


def _without_effect(inputs: Inputs, conditions: tuple[Condition, ...], model: RiskModel) -> list[Note]:
    active = set(model.outages.causes.asset.tolist())
    pairs = list(zip(inputs.assets, conditions, strict=True))
    idle = [
        asset.id
        for position, (asset, condition) in enumerate(pairs)
        if position not in active
        and not asset.generic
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


def _chronology(inputs: Inputs, grid: Grid) -> list[Note]:
    """What state sampling cannot honour."""
    warnings = []
    if len(grid.stores):
        names = some_of(map(grid.stores.label, range(len(grid.stores))))
        warnings.append(
            Note(
                Code.NEEDS_SEQUENTIAL,
                f"{names}: sampling knows no state of charge, so a store gives its scheduled discharge (its limit, if "
                'controllable) for as long as needed, and never charges. Use method = "sequential".',
            )
        )
    if planned := [asset.id for asset in inputs.assets if asset.equipment.maintenance_h_per_year]:
        warnings.append(
            Note(
                Code.NEEDS_SEQUENTIAL,
                f'{some_of(planned)}: maintenance is left out. It needs method = "sequential".',
            )
        )
    if inputs.study.weather:
        warnings.append(Note(Code.NEEDS_SEQUENTIAL, '[weather] is left out. It needs method = "sequential".'))
    return warnings
