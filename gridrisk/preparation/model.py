"""From inputs to the model that is simulated."""

from collections.abc import Mapping, Sequence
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
from gridrisk.fleet.outage_rates import odds_factors
from gridrisk.fleet.service_life import is_absent
from gridrisk.grid.balancing import with_balancing_areas
from gridrisk.grid.compile import compile_grid
from gridrisk.grid.compile_outages import compile_outages
from gridrisk.grid.dependence import Coupling, Dependence
from gridrisk.grid.groupings import area_groupings, feeder_groupings
from gridrisk.grid.hourly_outages import hourly_outages
from gridrisk.grid.load_uncertainty import with_load_uncertainty
from gridrisk.grid.model import Grid
from gridrisk.grid.outages import Outages
from gridrisk.grid.protection import Protection, choose_protection, place_of
from gridrisk.grid.spare_pools import with_pools
from gridrisk.grid.weather import with_weather
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation import notes
from gridrisk.preparation.energy_limits import with_energy_limits
from gridrisk.preparation.hourly_rates import hourly_rate_warnings
from gridrisk.preparation.over_time import load_factors, standing
from gridrisk.preparation.spares import (
    check_pools,
    spare_assumptions,
    spare_warnings,
    unlike_fitting_warnings,
    with_mean_waits,
)
from gridrisk.preparation.twins import independence_note
from gridrisk.preparation.weather import Exposure, MeanWeather, exposure_of

Restorations = Mapping[str, tuple[float, float]]
# A replacement is judged in the middle of its first year, since a new unit's hazard may be 0.
RENEWED_FOR_YEARS = 0.5


@dataclass(frozen=True)
class Fleet:
    """The assets at one time. The conditions go with them, in the same order.

    Attributes:
        renewed: As they would be if each asset were replaced.
        next_conditions: A year later. Empty unless the study is sequential.
        warnings: Those from any `Change` that was applied to the fleet.
    """

    assets: tuple[Asset, ...]
    conditions: tuple[Condition, ...]
    renewed: tuple[Condition, ...]
    next_conditions: tuple[Condition, ...]
    warnings: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Network:
    """The part of a model that does not depend on the assets' condition, with its warnings and assumptions."""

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

    def mean_conditions(self) -> list[Condition]:
        """Return the fleet's conditions with the mean effect of weather and of waits for spares."""
        fleet = self.fleet
        return with_mean_waits(MeanWeather(self.inputs).applied(fleet.assets, fleet.conditions), self.model)


def conditions_at(
    inputs: Inputs, years_ahead: float, restorations: Restorations | None = None
) -> list[Condition]:
    """Return each asset's condition after `years_ahead` years.

    `restorations` maps ids to the part of their spent life that is given back, and the years until then.
    """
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
def prepare(
    inputs: Inputs, years_ahead: float = 0.0, network: Network | None = None, is_mid_year: bool = False
) -> Prepared:
    """Return the study as it will stand after `years_ahead`, with equipment aged and load grown.

    A simulated year ages from then on; or from half a year earlier, if that time `is_mid_year`.
    """
    inputs = standing(inputs, years_ahead)
    network, assets = network or _network(inputs, years_ahead), inputs.assets
    replaced = {asset.id: (1.0, years_ahead) for asset in assets}
    is_sequential = inputs.study.simulation.method == "sequential"
    now = tuple(conditions_at(inputs, years_ahead)) if years_ahead else inputs.conditions
    renewed = as_present(now, conditions_at(inputs, years_ahead + RENEWED_FOR_YEARS, replaced))
    if is_sequential and is_mid_year:
        years_ahead -= 0.5
        now = as_present(now, conditions_at(inputs, years_ahead))
    aged = as_present(now, conditions_at(inputs, years_ahead + 1)) if is_sequential else ()
    return assembled(inputs, network, Fleet(assets, now, renewed, aged))


def as_present(now: Sequence[Condition], later: Sequence[Condition]) -> tuple[Condition, ...]:
    """Return the `later` conditions, but that of `now` for an asset that is not in service at one of the times."""
    return tuple(
        own if is_absent(own) or is_absent(then) else then for own, then in zip(now, later, strict=True)
    )


@collection_paused()
def assembled(inputs: Inputs, network: Network, fleet: Fleet, like: Protection | None = None) -> Prepared:
    """Return the study that this network and fleet make, with its outages compiled and its notes gathered.

    With `like`, faults spread by that protection mode, whatever this fleet would choose.
    """
    grid, settings = network.grid, inputs.study.grid
    if like is not None:
        settings = settings.model_copy(update={"protection": like.mode})
    protection = choose_protection(grid, fleet.assets, fleet.conditions, settings)
    is_sequential = inputs.study.simulation.method == "sequential"
    outages = compile_outages(
        protection, fleet.assets, fleet.conditions, fleet.renewed, settings, is_sequential
    )
    exposure = exposure_of(inputs, fleet.assets)
    outages, dependence = _coupled(outages, fleet, exposure, inputs.study.spares)
    rates = {} if is_sequential else odds_factors(fleet.assets, inputs.profiles)
    law = hourly_outages(outages, fleet.assets, grid.time, rates)
    model = RiskModel(
        grid,
        outages,
        network.prices,
        network.flow,
        feeder_groupings(grid) + area_groupings(grid, bus_areas(inputs.net, settings.areas)),
        law,
        dependence,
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
        *hourly_rate_warnings(model, fleet.assets),
        *exposure.warnings,
        *spare_warnings(fleet.assets, fleet.conditions),
        *([] if is_sequential else notes.sequential_only(inputs, grid) + unlike_fitting_warnings(model)),
    )
    assumptions = (
        (like or protection).choice,
        *notes.switching_note(inputs, protection),
        *notes.restoration_notes(model),
        *exposure.assumptions,
        *spare_assumptions(fleet.assets, fleet.conditions, model),
        *network.assumptions,
    )
    return Prepared(inputs, network, fleet, protection, model, warnings, assumptions)


def _coupled(
    outages: Outages, fleet: Fleet, exposure: Exposure, stocks: Mapping[str, int]
) -> tuple[Outages, Dependence | None]:
    """Return the outages with those for adverse weather and waits for spares added, and their `Dependence` or None."""
    check_pools(fleet.assets, fleet.conditions, stocks)
    couplings: tuple[Coupling, ...] = ()
    if exposure.kinds:
        outages, couplings = with_weather(
            outages, fleet.assets, fleet.conditions, exposure.kinds, exposure.own_factor
        )
    if stocks:
        outages, place, pools = with_pools(outages, fleet.assets, fleet.conditions, stocks)
        couplings = *pools, *(replace(each, rows=place[each.rows]) for each in couplings)
    return outages, Dependence(outages.process, outages.probability, couplings) if couplings else None


def _network(inputs: Inputs, years_ahead: float) -> Network:
    """Return the compiled network, with its prices, ratings and model of flow, and its load after `years_ahead`."""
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
        grid = grid.with_load_scaled(load_factors(inputs, grid, years_ahead))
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
    """Return the study's model of power flow, with its warnings and assumptions."""
    if inputs.study.grid.flow == "dc":
        return DcFlow(), [], [notes.DC_FLOW]
    regulating = {place_of(asset)[:2] for asset in inputs.assets if asset.equipment.regulates_voltage}
    model, warnings, assumptions = compile_ac(inputs.net, grid, inputs.study.grid, regulating)
    return AcFlow(model), warnings, [notes.AC_SHEDDING, *assumptions]


def _with_shortage_rule(inputs: Inputs, grid: Grid) -> tuple[Grid, list[Note]]:
    """Return the grid, with balancing areas if shortage = "local", and a note on that rule if there are areas."""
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
    """Return the grid with its order of load shedding, by priority or else by price, and the note on it."""
    if np.any(grid.demands.shed_weight != 1):
        return grid, notes.sharing_rule("by priority, and then ")
    weight = np.ones(len(grid.demands)) if prices is None else prices.first_hour_per_mwh()
    if len(np.unique(weight[~grid.demands.is_loss])) == 1:
        return grid, notes.sharing_rule("")
    weighted = replace(grid, demands=replace(grid.demands, shed_weight=weight))
    return weighted, notes.sharing_rule("cheapest load first, and then ")
