"""The study at a later date: the elements that are there then, and the load as it has grown."""

import copy
from dataclasses import replace

import numpy as np

from gridrisk.core.arrays import Floats
from gridrisk.core.elements import GENERATION_TABLES
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.files.areas import bus_areas
from gridrisk.fleet.asset import with_joint_share_after
from gridrisk.fleet.references import element_named, labels_of
from gridrisk.fleet.service_life import absent_elements, is_dated
from gridrisk.grid.branches import NOT_BUILT_COLUMN
from gridrisk.grid.model import Grid
from gridrisk.inputs.gather import Inputs
from gridrisk.settings.load import growth_factor


def standing(inputs: Inputs, years_ahead: float) -> Inputs:
    """Return the inputs with the elements that are not yet built, or are retired, out of service.

    Joint outages are fixed as for those elements, also for any other time at which the assets' rates are asked for.
    """
    study = inputs.study
    assert study.as_of is not None
    if study.dependence is not None:
        inputs = replace(
            inputs, assets=tuple(with_joint_share_after(asset, years_ahead) for asset in inputs.assets)
        )
    if not (absent := absent_elements(inputs.assets, study.as_of, years_ahead)):
        return inputs
    net = copy.copy(inputs.net)
    for table in {table for table, _ in absent}:
        is_absent = net[table].index.isin([index for own, index in absent if own == table])
        net[table] = net[table].assign(
            in_service=net[table].in_service & ~is_absent, **{NOT_BUILT_COLUMN: is_absent}
        )
    limits = [
        one for one in study.energy_limit if element_named(net, one.unit, GENERATION_TABLES) not in absent
    ]
    text = f"{labels_of(net, absent)}: left out of the network, by the fleet's dates of `commissioned` or `retired`."
    return replace(
        inputs,
        net=net,
        study=study.model_copy(update={"energy_limit": tuple(limits)}),
        warnings=(*inputs.warnings, Note(Code.NOT_IN_SERVICE, text)),
    )


def load_factors(inputs: Inputs, grid: Grid, years_ahead: float) -> Floats:
    """Return the factor by which each demand has grown."""
    load, areas = inputs.study.load, bus_areas(inputs.net, inputs.study.grid.areas)
    known, node = areas.dropna().unique().tolist(), grid.demands.node
    if unknown := [name for name in load.area_growth_percent_per_year if name not in known]:
        remedy = (
            suggest(unknown[0], known) if known else "Give the buses an area, or set `areas` under [grid]"
        )
        raise InputError(
            Problem(f"[load] has growth for the area {unknown[0]!r}, and the network has none such", remedy)
        )
    by_area = {
        name: growth_factor(rates, years_ahead) for name, rates in load.area_growth_percent_per_year.items()
    }
    own = areas.map(by_area).reindex(grid.nodes.index[node]).to_numpy(float)
    is_own = ~np.isnan(own) & (grid.nodes.table[node] == "bus")
    return np.where(is_own, own, growth_factor(load.growth_percent_per_year, years_ahead))


def grid_changes(inputs: Inputs) -> bool:
    """Return whether the load grows, or assets enter or leave service."""
    load, as_of = inputs.study.load, inputs.study.as_of
    assert as_of is not None
    rates = (load.growth_percent_per_year, *load.area_growth_percent_per_year.values())
    return any(map(np.any, rates)) or any(is_dated(asset.equipment, as_of) for asset in inputs.assets)


def growth_in_words(inputs: Inputs) -> str:
    """Return how the load grows, as "2 % a year"."""
    load = inputs.study.load

    def rates(given: float | tuple[float, ...]) -> str:
        return ", then ".join(f"{rate:g}" for rate in np.atleast_1d(given)) + " % a year"

    areas = "".join(f"; in {name}, {rates(own)}" for name, own in load.area_growth_percent_per_year.items())
    return rates(load.growth_percent_per_year) + f" ({areas[2:]})" * bool(areas)


def wear_held(inputs: Inputs) -> list[Note]:
    """Return a note if some breakers' failure rates depend on wear, which later years keep at today's value."""
    text = "Breakers age, but their wear is held at today's, so later years flatter those that are operated often."
    return [Note(Code.METHOD, text)] * any("wear_rate_per_year" in each.details for each in inputs.conditions)


def logged_joint_trips_over_time(inputs: Inputs) -> list[Note]:
    """Return a warning if a log gives joint trips, and plant of the same kind enters or leaves service."""
    as_of, tables = inputs.study.as_of, {asset.element for asset in inputs.assets if asset.joint_of}
    assert as_of is not None
    dated = [
        a.id for a in inputs.assets if a.element in tables and not a.joint_of and is_dated(a.equipment, as_of)
    ]
    text = (
        f"{some_of(dated)}: the log's joint trips are those of today's circuits. Where these are parallel circuits, "
        "the years after their dates can be far too low. Give such a group a common_mode row for each span of dates."
    )
    return [Note(Code.INDEPENDENCE_ASSUMED, text)] * bool(dated and inputs.study.records)


def left_out_of_stability(inputs: Inputs, looks_ahead: bool) -> list[Note]:
    """Return warnings on the inputs that losses of synchronism do not follow, today or if the study `looks_ahead`."""
    load, as_of, texts = inputs.study.load, inputs.study.as_of, []
    assert as_of is not None
    if looks_ahead and (
        load.area_growth_percent_per_year or any(is_dated(a.equipment, as_of) for a in inputs.assets)
    ):
        texts.append(
            "Losses of synchronism are those of today's elements, with all load growing by growth_percent_per_year. "
            "After plant is commissioned or retired they can be far off: set as_of to that date."
        )
    if inputs.profiles is not None and inputs.profiles.rates:
        texts.append(
            "Losses of synchronism leave out the profile's rate: factors, so faults are as likely at any load."
        )
    if inputs.study.grid.out_of_service_ties and inputs.study.grid.protection == "auto":
        texts.append(
            "Losses of synchronism leave out out_of_service_ties, which can change protection. Set `protection`."
        )
    if load.uncertainty_percent:
        texts.append(
            "Losses of synchronism leave out the load's uncertainty_percent, which understates them."
        )
    return [Note(Code.RISK_LEFT_OUT, text) for text in texts]
