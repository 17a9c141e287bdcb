"""From inputs to the model that is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.consequence.ac import compile_ac
from gridrisk.consequence.ac_flow import AcFlow
from gridrisk.consequence.dc_flow import DcFlow
from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.intact import with_chosen_ratings
from gridrisk.consequence.model import ConsequenceModel
from gridrisk.consequence.prices import Prices, compile_prices
from gridrisk.core.errors import InputError, Problem
from gridrisk.core.garbage import collection_paused
from gridrisk.core.notes import Note
from gridrisk.equipment.base import Condition
from gridrisk.files.areas import bus_areas
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.conditions import conditions_of
from gridrisk.fleet.costs import unpriced_leaks
from gridrisk.fleet.outage_rates import outage_rate_factors
from gridrisk.grid.balancing import with_balancing_areas
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.compile_outages import compile_outages
from gridrisk.grid.groupings import area_groupings, feeder_groupings
from gridrisk.grid.hourly_outages import hourly_outages
from gridrisk.grid.load_uncertainty import with_load_uncertainty
from gridrisk.grid.model import Grid
from gridrisk.grid.protection import Protection, choose_protection, place_of
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation import notes
from gridrisk.preparation.energy_limits import with_energy_limits
from gridrisk.preparation.twins import independence_note

Restorations = Mapping[str, tuple[float, float]]
# A replacement is judged in the middle of its first year, since a new unit's hazard may be 0.
RENEWED_FOR_YEARS = 0.5


@dataclass(frozen=True)
class Fleet:
    """The assets at one time. The conditions go with them, in the same order.

    Attributes:
        renewed: As they would be if each asset were replaced.
        next_conditions: A year later. Empty unless the study is sequential.
        warnings: What changes to the fleet had to say.
    """

    assets: tuple[Asset, ...]
    conditions: tuple[Condition, ...]
    renewed: tuple[Condition, ...]
    next_conditions: tuple[Condition, ...]
    warnings: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Network:
    """All of a model that does not depend on the assets' condition, with what must be said about each part."""

    grid: Grid
    prices: Prices | None
    flow: ConsequenceModel
    intact_warnings: tuple[Note, ...]
    grid_warnings: tuple[Note, ...]
    flow_warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]


@dataclass(frozen=True)
class Prepared:
    """A study that is ready to simulate: its inputs, and the model compiled from its network and its fleet."""

    inputs: Inputs
    network: Network
    fleet: Fleet
    protection: Protection
    model: RiskModel
    warnings: tuple[Note, ...]
    assumptions: tuple[Note, ...]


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


@collection_paused()
def prepare(inputs: Inputs, years_ahead: float = 0.0) -> Prepared:
    """The study as it will stand after `years_ahead`, with equipment aged and load grown."""
    network, assets = _network(inputs, years_ahead), inputs.assets
    replaced = {asset.id: (1.0, years_ahead) for asset in assets}
    is_sequential = inputs.study.simulation.method == "sequential"
    fleet = Fleet(
        assets,
        tuple(conditions_at(inputs, years_ahead)) if years_ahead else inputs.conditions,
        tuple(conditions_at(inputs, years_ahead + RENEWED_FOR_YEARS, replaced)),
        tuple(conditions_at(inputs, years_ahead + 1)) if is_sequential else (),
    )
    return assembled(inputs, network, fleet)


@collection_paused()
def assembled(inputs: Inputs, network: Network, fleet: Fleet, like: Protection | None = None) -> Prepared:
    """With `like`, faults spread as they do there, whatever this fleet would choose."""
    grid, settings = network.grid, inputs.study.grid
    if like is not None:
        settings = settings.model_copy(update={"protection": like.mode})
    protection = choose_protection(grid, fleet.assets, fleet.conditions, settings)
    is_sequential = inputs.study.simulation.method == "sequential"
    outages = compile_outages(
        protection, fleet.assets, fleet.conditions, fleet.renewed, settings, is_sequential
    )
    model = RiskModel(
        grid,
        outages,
        network.prices,
        network.flow,
        feeder_groupings(grid) + area_groupings(grid, bus_areas(inputs.net, settings.areas)),
        None
        if is_sequential
        else hourly_outages(outages, fleet.assets, grid.time, outage_rate_factors(inputs.profiles, False)),
    )
    warnings = (
        *network.intact_warnings,
        *inputs.warnings,
        *fleet.warnings,
        *unpriced_leaks(fleet.assets, fleet.conditions, inputs.study.cost),
        *network.grid_warnings,
        *protection.warnings,
        *notes.unreclosed_warning(fleet.assets, protection, fleet.conditions),
        *network.flow_warnings,
        *notes.uncharged_stores(grid),
        *notes.without_effect(fleet.assets, fleet.conditions, model),
        *notes.wear_out_warning(fleet.assets, fleet.conditions, fleet.renewed),
        *([] if is_sequential else notes.sequential_only(inputs, grid)),
    )
    assumptions = (
        (like or protection).choice,
        *notes.switching_note(inputs, protection),
        *notes.restoration_notes(model),
        *network.assumptions,
    )
    return Prepared(inputs, network, fleet, protection, model, warnings, assumptions)


def _network(inputs: Inputs, years_ahead: float) -> Network:
    study, compiled = (
        inputs.study,
        compile_grid(inputs.net, inputs.profiles, inputs.study.grid.out_of_service_ties),
    )
    if not np.any(compiled.grid.demands.p_mw[~compiled.grid.demands.is_loss] > 0):
        raise InputError(
            Problem("the network has no load in service, so none can be lost", "Add its loads", "net")
        )
    prices = compile_prices(compiled.grid.demands, study.cost)
    grid, sharing = _with_sharing_rule(compiled.grid, prices)
    grid, shortage = _with_shortage_rule(inputs, grid)
    if study.simulation.method == "sequential" and (len(grid.stores) or study.energy_limit):
        judged, intact_warnings = with_chosen_ratings(
            with_energy_limits(inputs, grid), study.grid, runs_stores=True
        )
        grid = grid.with_ratings(judged.branches.rating_mw)
    else:
        grid, intact_warnings = with_chosen_ratings(grid, study.grid)
    if years_ahead:
        grid = grid.with_load_scaled((1 + study.load.growth_percent_per_year / 100) ** years_ahead)
    if study.load.uncertainty_percent:
        grid = with_load_uncertainty(grid, study.load.uncertainty_percent / 100)
    flow, flow_warnings, flow_assumptions = _flow(inputs, grid)
    assumptions = (
        sharing,
        *shortage,
        *inputs.assumptions,
        *independence_note(inputs),
        *compiled.assumptions,
        *flow_assumptions,
        *notes.time_notes(inputs, grid),
        *notes.unused_inputs(inputs, grid),
    )
    return Network(
        grid, prices, flow, tuple(intact_warnings), compiled.warnings, tuple(flow_warnings), assumptions
    )


def _flow(inputs: Inputs, grid: Grid) -> tuple[ConsequenceModel, list[Note], list[Note]]:
    """With its warnings and assumptions."""
    if inputs.study.grid.flow == "dc":
        return DcFlow(), [], [notes.DC_FLOW]
    regulating = {place_of(asset)[:2] for asset in inputs.assets if asset.equipment.regulates_voltage}
    model, warnings, assumptions = compile_ac(inputs.net, grid, inputs.study.grid, regulating)
    return AcFlow(model), warnings, [notes.AC_SHEDDING, *assumptions]


def _with_shortage_rule(inputs: Inputs, grid: Grid) -> tuple[Grid, list[Note]]:
    """Return the grid with the areas that serve themselves first, if any; and which rule holds, if there are areas."""
    settings = inputs.study.grid
    areas = bus_areas(inputs.net, settings.areas)
    if settings.shortage == "shared":
        return grid, [notes.SHARED_SHORTAGE] * (areas.nunique() > 1)
    if settings.flow != "dc":
        raise InputError(
            Problem('shortage = "local" needs DC flow', 'Set flow = "dc", or shortage = "shared"')
        )
    if areas.isna().all():
        remedy = "Fill in the column area of net.bus, or name another column with areas under [grid]"
        raise InputError(Problem('shortage = "local" needs areas, and no bus has one', remedy, "net.bus"))
    return with_balancing_areas(grid, areas), [notes.LOCAL_SHORTAGE]


def _with_sharing_rule(grid: Grid, prices: Prices | None) -> tuple[Grid, Note]:
    if np.any(grid.demands.shed_weight != 1):
        return grid, notes.sharing_rule("by priority, and then ")
    weight = np.ones(len(grid.demands)) if prices is None else prices.first_hour_per_mwh()
    if len(np.unique(weight[~grid.demands.is_loss])) == 1:
        return grid, notes.sharing_rule("")
    weighted = replace(grid, demands=replace(grid.demands, shed_weight=weight))
    return weighted, notes.sharing_rule("cheapest load first, and then ")
