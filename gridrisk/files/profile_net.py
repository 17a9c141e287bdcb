"""Profiles that a net carries itself: SimBench's tables, or ConstControl controllers."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem, some_of
from gridrisk.core.notes import Code, Note
from gridrisk.core.profiles import Profiles
from gridrisk.files.clock import counted_clock
from gridrisk.files.profile_columns import PROFILED
from gridrisk.files.profile_spikes import spike_warnings
from gridrisk.files.profile_spread import Hourly, constant_loads

_Found = tuple[tuple[str, int], bool, Any]  # the element, whether the values are MW or factors, the values
_POWER_COLUMNS = ("p_mw", "scaling")
# The quarter hours of a leap year.
_SIMBENCH_ROWS = 4 * 8784
_LABEL = "the network's profiles"


def has_profiles(net: Any) -> bool:
    """Return whether a net has SimBench's profiles, or a controller with a time series."""
    return isinstance(net.get("profiles"), dict) or any(True for _ in _controllers(net))


def net_profiles(
    net: Any, step_minutes: int | None = None, may_be_short: bool = False
) -> tuple[Profiles, list[Note]]:
    """Return the net's own hourly series, and warnings. An element's controller overrules its SimBench profile."""
    warnings: list[Note] = []
    try:
        found = {
            place: (is_mw, values) for place, is_mw, values in (*_simbench(net), *_controlled(net, warnings))
        }
    except (KeyError, ValueError) as error:
        remedy = "Check that each element and profile that they name exists, and holds numbers"
        raise InputError(
            Problem(f"they cannot be read ({type(error).__name__}: {error})", remedy, _LABEL)
        ) from None
    if not found:
        remedy = "Add ConstControl controllers on p_mw with DFData, or give a profile file"
        raise InputError(Problem("[load] from_net is set, but the network has no profiles", remedy))
    lengths = sorted({len(values) for _, values in found.values()})
    if len(lengths) > 1:
        raise InputError(Problem(f"they differ in length ({some_of(lengths)})", "Give each one year", _LABEL))
    if step_minutes is None and isinstance(net.get("profiles"), dict) and lengths[0] == _SIMBENCH_ROWS:
        step_minutes = 15
    clock = counted_clock(_LABEL, lengths[0], step_minutes, None, may_be_short)
    hourly = {id(values): values for _, values in found.values()}  # SimBench's elements share a few series
    hourly = {key: clock.hourly(values) for key, values in hourly.items()}
    factors, powers_mw, gaps, negative = {}, {}, [], []
    clipped = {key: np.maximum(values, 0) for key, values in hourly.items()}
    for (table, index), (is_mw, values) in found.items():
        if not np.isfinite(hourly[id(values)]).all():
            gaps.append(f"{table}:{index}")
        if hourly[id(values)].min() < 0:
            negative.append(f"{table}:{index}")
        if is_mw:
            powers_mw[table, index] = clipped[id(values)]
        else:
            factors[table, index] = clipped[id(values)]
    if gaps:
        raise InputError(Problem(f"those of {some_of(gaps)} have empty values", "Fill them in", _LABEL))
    if negative:
        warnings.append(
            Note(
                Code.PROFILE_CHANGED,
                f"Negative values in the profiles of {some_of(negative)} are taken as zero.",
            )
        )
    series = {place: Hourly(clipped[id(values)], is_mw) for place, (is_mw, values) in found.items()}
    warnings += spike_warnings(_LABEL, series, net, lambda hour: clock.name_of(hour, range(lengths[0])))
    profiles = Profiles(clock.hours, None, factors, powers_mw, clock.years)
    return profiles, warnings + clock.warnings + constant_loads(net, profiles)


def _simbench(net: Any) -> Iterator[_Found]:
    """Yield SimBench's factors for loads and sgens. Those of `gen` are schedules and not limits, so are left out."""
    tables = net.get("profiles")
    if not isinstance(tables, dict):
        return
    for element, sources, suffix in (
        ("load", ["load"], "_pload"),
        ("sgen", ["powerplants", "renewables"], ""),
    ):
        series = {
            name: column.to_numpy() for source in sources for name, column in tables.get(source, {}).items()
        }
        for index, name in net[element].get("profile", pd.Series()).dropna().items():
            yield (element, int(index)), False, series[f"{name}{suffix}"]


def _controllers(net: Any) -> Iterator[Any]:
    """Yield the controllers in service that have a time series, by their level and order."""
    table = net.get("controller")
    if table is not None and len(table):
        running = table[table.in_service.astype(bool)]
        turn = running.reindex(columns=["level", "order"]).map(np.max)  # a level may be a list
        for controller in running.object[turn.sort_values(["level", "order"], kind="stable").index]:
            if hasattr(controller, "profile_name") and getattr(controller, "data_source", None) is not None:
                yield controller


def _controlled(net: Any, warnings: list[Note]) -> Iterator[_Found]:
    """Yield the series in MW that controllers give to each element.

    As in pandapower, the series of p_mw and of scaling multiply, and of two on one column the later counts.
    """
    unused, overruled = set(), []
    written: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    for controller in _controllers(net):
        element, variable = controller.element, controller.variable
        frame = getattr(controller.data_source, "df", None)
        if element not in PROFILED or variable not in _POWER_COLUMNS or frame is None:
            unused.add(f"{element}.{variable}")
            continue
        indices, names = np.atleast_1d(controller.element_index), np.atleast_1d(controller.profile_name)
        frame = frame.rename(columns=str)  # JSON turns numbered columns into text
        for index, name in zip(indices.tolist(), np.broadcast_to(names, indices.shape), strict=True):
            overruled += [f"{element}:{index}"] * (variable in written[element, index])
            written[element, index][variable] = frame[str(name)].to_numpy(float) * controller.scale_factor
    for (element, index), series in written.items():
        p_mw, scaling = (series[n] if n in series else net[element].at[index, n] for n in _POWER_COLUMNS)
        yield (element, int(index)), True, p_mw * scaling
    if overruled:
        text = f"{some_of(overruled)}: several controllers write one column, so only the one that runs last counts."
        warnings.append(Note(Code.PROFILE_UNUSED, text))
    if unused:
        warnings.append(
            Note(
                Code.PROFILE_MISSING,
                f"The controllers on {some_of(sorted(unused))} are not used as profiles.",
            )
        )
