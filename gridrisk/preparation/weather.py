"""Which assets each kind of weather reaches, and what a run must say about that."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrisk.core.arrays import Bools, Floats
from gridrisk.core.errors import InputError, Problem, some_of, suggest
from gridrisk.core.notes import Code, Note
from gridrisk.core.units import HOURS_PER_YEAR
from gridrisk.equipment.base import Condition
from gridrisk.equipment.modes import Effect, FailureMode
from gridrisk.files.areas import bus_areas
from gridrisk.fleet.asset import Asset
from gridrisk.fleet.generic import is_cable
from gridrisk.grid.repair_laws import law_problems
from gridrisk.grid.storm_histories import Climate
from gridrisk.grid.weather import WeatherKind
from gridrisk.inputs.gather import Inputs
from gridrisk.preparation.spares import SEQUENTIAL_HAS_IT
from gridrisk.settings.simulation import USUAL_ELEMENTS, WeatherSettings, weather_kinds

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
# The least coefficient of variation of a repair time that the weather histories follow to about 1 %. Below it, sampling
# warns.
_MIN_CV = 0.5


class Exposure(NamedTuple):
    """The kinds of weather with the assets that they reach, each asset's `weather_factor`, and the notes on both."""

    kinds: tuple[WeatherKind, ...]
    own_factor: Floats
    warnings: list[Note]
    assumptions: list[Note]


def climate_of(kind: WeatherSettings) -> Climate:
    """Return the mean lengths of a kind's periods, and of the time between them."""
    return Climate(kind.duration_h, HOURS_PER_YEAR / kind.periods_per_year - kind.duration_h)


def weather_reaches_a_pool(inputs: Inputs) -> bool:
    """Return whether one storm can take several spares from a store, which only simulated years follow."""
    is_pooled = np.array([asset.equipment.spare_pool is not None for asset in inputs.assets], dtype=bool)
    return bool(is_pooled.any()) and any(
        kind.reaches[is_pooled].any() for kind in exposure_of(inputs, inputs.assets).kinds
    )


def exposure_of(inputs: Inputs, assets: Sequence[Asset]) -> Exposure:
    """Return the assets' exposure to each kind of weather. Raises `InputError` if the weather's data are wrong."""
    settings = weather_kinds(inputs.study.weather)
    has_factor = np.array([asset.equipment.weather_factor is not None for asset in assets], dtype=bool)
    kinds, assumptions, is_reached = [], [], np.zeros(len(assets), dtype=bool)
    sites = cache(partial(_Sites, inputs, assets))
    for kind in settings:
        reaches, sheltered = sites().reached_by(kind)
        kinds.append(WeatherKind(kind.name, climate_of(kind), kind.rate_factor, kind.repair_factor, reaches))
        assumptions.append(Note(Code.METHOD, _reach_in_words(kind, reaches, sheltered)))
        is_reached |= reaches
    if problems := [
        problem for n in np.flatnonzero(is_reached).tolist() for problem in law_problems(assets[n])
    ]:
        raise InputError(problems)
    warnings = [
        Note(Code.ASSET_WITHOUT_EFFECT, f"The weather {kind.name!r} reaches no asset. {note}")
        for kind, note in zip(kinds, assumptions, strict=True)
        if not kind.reaches.any()
    ]

    def ids(chosen: Bools) -> str:
        return some_of(assets[number].id for number in np.flatnonzero(chosen).tolist())

    if (has_factor & ~is_reached).any():
        text = f"{ids(has_factor & ~is_reached)}: no kind of weather reaches them, so weather_factor does nothing."
        warnings.append(Note(Code.ASSET_WITHOUT_EFFECT, text))
    if (has_factor & is_reached).any():
        text = (
            f"{ids(has_factor & is_reached)}: weather_factor changes their failures in adverse weather, and so their "
            "yearly rate. The fleet listing keeps the rate as given."
        )
        assumptions.append(Note(Code.METHOD, text))
    pooled = is_reached & np.array([asset.equipment.spare_pool is not None for asset in assets], dtype=bool)
    if pooled.any() and inputs.study.simulation.method == "sampling":
        text = (
            f"{ids(pooled)}: sampling leaves out that one storm can take several spares at once. If storms are "
            "rare and fierce, the risk and the worth of a spare can be ten times as high or more."
        )
        warnings.append(Note(Code.NEEDS_SEQUENTIAL, text, SEQUENTIAL_HAS_IT))
    if is_reached.any() and inputs.study.simulation.method == "sampling":
        text = (
            "Sampling lets some hundreds of pasts of the weather stand for all. Where tried, that moved the risk by "
            "under 1 % as a rule and 3 % at most, which is in no error."
        )
        assumptions.append(Note(Code.METHOD, text))
        if (is_sharp := is_reached & np.array([_is_nearly_fixed(asset) for asset in assets])).any():
            text = (
                f"{ids(is_sharp)}: with repair times that hardly vary, sampling can misjudge how long storm damage "
                "overlaps by a tenth."
            )
            warnings.append(Note(Code.NEEDS_SEQUENTIAL, text, SEQUENTIAL_HAS_IT))
    return Exposure(tuple(kinds), _own_factors(assets) if settings else np.ones(0), warnings, assumptions)


class MeanWeather:
    """The yearly mean effect of weather on each asset's rate and repair time, for figures that are not sampled."""

    def __init__(self, inputs: Inputs) -> None:
        # By id: on the rate, and on the length of an outage.
        self._factors: dict[str, tuple[float, float]] = {}
        if not weather_kinds(inputs.study.weather):
            return
        kinds, own_factor, _, _ = exposure_of(inputs, inputs.assets)
        share = np.array([kind.climate.adverse * kind.reaches for kind in kinds])
        rate_factor, repair_factor = np.array([(kind.rate_factor, kind.repair_factor) for kind in kinds]).T
        calm, adverse = np.prod(1 - share, axis=0), share * (1 + np.outer(rate_factor - 1, own_factor))
        failures = calm + adverse.sum(axis=0)
        more, longer = failures / (calm + rate_factor @ share), (calm + repair_factor @ adverse) / failures
        for n in np.flatnonzero(~np.isclose(more, 1) | ~np.isclose(longer, 1)).tolist():
            self._factors[inputs.assets[n].id] = float(more[n]), float(longer[n])

    def applied(self, assets: Sequence[Asset], conditions: Sequence[Condition]) -> list[Condition]:
        """Return the conditions with their failure rates and outage times averaged over all weathers."""
        return [
            replace(own, modes=tuple(_in_mean_weather(mode, *factors) for mode in own.modes))
            if (factors := self._factors.get(asset.id))
            else own
            for asset, own in zip(assets, conditions, strict=True)
        ]


def _in_mean_weather(mode: FailureMode, more: float, longer: float) -> FailureMode:
    """Return a failure mode with its rate times `more`, and any lasting outage's length times `longer`."""
    *earlier, last = mode.stages
    if mode.stages[0].effect != Effect.TEMPORARY:
        added_h = (longer - 1) * sum(stage.duration_h for stage in mode.stages)
        last = replace(last, duration_h=last.duration_h + added_h)
    return replace(mode, rate_per_year=mode.rate_per_year * more, stages=(*earlier, last))


def _is_nearly_fixed(asset: Asset) -> bool:
    """Return whether an asset's repair time is fixed, or hardly varies."""
    return asset.equipment.repair_distribution == "fixed" or (asset.equipment.repair_cv or 1) < _MIN_CV


def _own_factors(assets: Sequence[Asset]) -> Floats:
    """Return each asset's `weather_factor`, 1 by default. A joint trip has the least of its members'."""
    own = {a.id: 1.0 if a.equipment.weather_factor is None else a.equipment.weather_factor for a in assets}
    return np.array([min(own.get(name, 1.0) for name in asset.joint_of or (asset.id,)) for asset in assets])


def _reach_in_words(kind: WeatherSettings, reaches: Bools, sheltered: dict[str, int]) -> str:
    """Return the sentence that says how long a kind of weather lasts, and which assets it reaches."""
    text = (
        f"The weather {kind.name!r} lasts {kind.periods_per_year * kind.duration_h:,.4g} h a year, and moves the "
        f"failures of {reaches.sum():,} assets into those hours."
    )
    for name, count in sheltered.items():
        text += f" It does not reach {count:,} {name}; for that, set {name} = true." * bool(count)
    return text


class _Sites:
    """The elements and buses that each asset is on, from which its exposure to weather follows."""

    def __init__(self, inputs: Inputs, assets: Sequence[Asset]) -> None:
        net, self._assets = inputs.net, assets
        self._net, self._area_column = net, inputs.study.grid.areas
        self._places = [
            [(asset.element, asset.index)] * (asset.element is not None) + asset.equipment.places()
            for asset in assets
        ]
        cables = {("line", index) for index in net.line.index[is_cable(net)]}
        if "type" in net.get("line_dc", ()):
            cables |= {("line_dc", index) for index in net.line_dc.index[net.line_dc["type"] == "cs"]}
        self._is_cable = np.array([not cables.isdisjoint(own) for own in self._places], dtype=bool)
        self._is_breaker = np.array([asset.equipment.is_breaker for asset in assets], dtype=bool)
        self._is_said = np.array([bool(asset.equipment.weather_factor) for asset in assets], dtype=bool)

    def reached_by(self, kind: WeatherSettings) -> tuple[Bools, dict[str, int]]:
        """Return a mask of the assets that this weather reaches, and counts of the cables and breakers it spares."""
        tables, ids = (
            sorted({str(table) for own in self._places for table, _ in own}),
            {a.id for a in self._assets},
        )
        is_only_listed = kind.assets and not kind.areas and kind.elements == USUAL_ELEMENTS
        elements = () if is_only_listed else kind.elements
        areas = bus_areas(self._net, self._area_column) if kind.areas else pd.Series(dtype=object)
        problems = [
            Problem(f"[weather] {words.format(repr(name))}", suggest(name, sorted(known)))
            for named, known, words in (
                (elements, set(tables), "exposes {}, but no asset is on one"),
                (kind.assets, ids, "names the asset {}, which is not in the fleet"),
                (kind.areas, set(areas.dropna()), "names the area {}, which no bus has"),
            )
            for name in named
            if name not in known
        ]
        if kind.periods_per_year * kind.duration_h >= HOURS_PER_YEAR:
            problems.append(Problem("[weather] is adverse all year", "Lower periods_per_year or duration_h"))
        if problems:
            raise InputError(problems)
        within = np.array([all(table in elements for table, _ in own) for own in self._places], dtype=bool)
        if kind.areas:
            inside = self._touching(areas.index[areas.isin(kind.areas)], elements)
            within &= np.array([not inside.isdisjoint(own) for own in self._places], dtype=bool)
        listed = set(kind.assets)
        is_listed = np.array([listed.issuperset(a.joint_of or (a.id,)) for a in self._assets], dtype=bool)
        on_switch = np.array([asset.element == "switch" for asset in self._assets], dtype=bool)
        unsaid = within & ~is_listed & ~self._is_said
        sheltered = {
            "cables": unsaid & self._is_cable & ~self._is_breaker & (not kind.cables),
            "breakers": unsaid & self._is_breaker & ~on_switch & (not kind.breakers),
        }
        reaches = is_listed | within & ~sheltered["cables"] & ~sheltered["breakers"]
        return reaches, {name: int(own.sum()) for name, own in sheltered.items()}

    def _touching(self, buses: pd.Index, elements: Sequence[str]) -> set[tuple[str, int]]:
        """Return the elements that have an end at one of these buses."""
        found = {(table, bus) for table in ("bus", "substation") for bus in buses}
        for name in (name for name in elements if name in self._net):
            table = self._net[name]
            is_there = table[table.columns.intersection(_BUS_COLUMNS)].isin(list(buses)).any(axis=1)
            found |= {(name, index) for index in table.index[is_there]}
        return found
