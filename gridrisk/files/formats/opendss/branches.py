"""The lines and transformers of a circuit, each as the balanced branch that carries the same power."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk.files.formats.opendss.circuit import Circuit, Element, Key

_KM = {  # by the first two letters, which are all that OpenDSS reads
    "mi": 1.609344,
    "kf": 0.3048,
    "km": 1.0,
    "m": 1e-3,
    "me": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
_CONDUCTORS = ("linegeometry", "wiredata", "cndata", "tsdata")


@dataclass(frozen=True)
class Branch:
    """A series element of the circuit. A line has `z_ohm` and `y_siemens` for each of its phases, and a transformer
    has `windings`.

    Attributes:
        members: The elements that it stands for: one, or one for each phase of a bank.
        windings: Each one's rated voltage between phases, its tap, and its rated power.
        percents: The reactances and the resistances between windings 1 and 2, 2 and 3, and 1 and 3.
        rating: In amperes for a line, and as a part of the rated power for a transformer; NaN if there is none.
    """

    members: tuple[Key, ...]
    buses: tuple[str, ...]
    phases: frozenset[int]
    rating: float
    permanent_per_year: float
    temporary_per_year: float
    repair_h: float
    length_km: float = np.nan
    z_ohm: complex = 0j
    y_siemens: complex = 0j
    windings: tuple[tuple[float, float, float], ...] = ()
    percents: tuple[complex, ...] = ()


def bus_of(terminal: str) -> str:
    """Return a terminal's bus in small letters, without its node numbers."""
    return terminal.partition(".")[0].lower()


def number(view: Any, name: str) -> float:
    """Return the first number of a property, or NaN. A `view` is the OpenDSS engine's active element."""
    return numbers(view, name)[0]


def numbers(view: Any, name: str) -> list[float]:
    """Return the numbers of a property of the engine's active element, or one NaN if it is empty."""
    return [float(text) for text in re.findall(r"[^\s,\[\]()]+", view.Properties(name).Val)] or [np.nan]


def branches_of(circuit: Circuit) -> list[Branch]:
    """Return all series elements. Those that take different phases between the same buses become one."""
    rated = any("normamps" in e.given for (kind, _), e in circuit.elements.items() if kind in _CONDUCTORS)
    found = [
        _line(circuit, kind, element, view, rated)
        for kind in ("line", "reactor", "capacitor")
        for element, view in circuit.of_class(kind)
        if len(set(map(bus_of, view.BusNames))) == 2
    ]
    found += [_transformer(element, view) for element, view in circuit.of_class("transformer")]
    groups: dict[Any, list[Branch]] = defaultdict(list)
    for branch in found:
        element = circuit.elements[branch.members[0]]
        is_part = len(branch.phases) < 3 and element.is_enabled and not element.open_terminals
        groups[frozenset(branch.buses) if is_part else branch.members].append(branch)
    return [branch for group in groups.values() for branch in _banked(group) if len(set(branch.buses)) > 1]


def _failures(view: Any, length: float) -> tuple[float, float, float]:
    """Return the permanent faults a year, the temporary faults a year, and the repair time in hours.

    OpenDSS's rate is per unit of `length`, which is 1 for anything but a line.
    """
    rate, permanent = number(view, "faultrate") * length, number(view, "pctperm") / 100
    return rate * permanent, rate * (1 - permanent), number(view, "repair")


def _live(view: Any, terminal: int = 0) -> list[int]:
    """Return the positions of a terminal's conductors that are on a phase, and not on earth or a neutral."""
    nodes = view.NodeOrder[terminal * view.NumConductors : (terminal + 1) * view.NumConductors]
    return [at for at, node in enumerate(nodes) if 1 <= node <= 3]


def _line(circuit: Circuit, kind: str, element: Element, view: Any, conductors_are_rated: bool) -> Branch:
    """Return a line, series reactor or series capacitor as a branch, from the engine's admittance matrix."""
    count, given = view.NumConductors, element.given
    live = _live(view) or list(range(count))
    admittance = np.asarray(view.Yprim).view(complex).reshape(2 * count, 2 * count)
    series = -admittance[:count, count:]
    z_ohm, y_siemens = (
        _positive_sequence(matrix[np.ix_(live, live)])
        for matrix in (np.linalg.pinv(series), 2 * (admittance[:count, :count] - series))
    )
    code = circuit.elements.get(("linecode", given.get("linecode", "").lower()))
    by_conductors = conductors_are_rated and given.keys() & {"geometry", "wires", "cncables", "tscables"}
    is_rated = "normamps" in given or (code and "normamps" in code.given) or by_conductors
    length = number(view, "length") if kind == "line" else 1.0
    # The engine forgets a line's unit when its impedances follow.
    units = [own.given.get("units", "").strip().lower()[:2] for own in (element, code) if own]
    unit_km = next((_KM[unit] for unit in units if unit in _KM), np.nan)
    return Branch(
        ((kind, element.name.lower()),),
        tuple(map(bus_of, view.BusNames)),
        frozenset(int(view.NodeOrder[at]) for at in live),
        number(view, "normamps") if is_rated else np.nan,
        *_failures(view, length),
        length_km=length * unit_km,
        z_ohm=z_ohm,
        y_siemens=y_siemens,
    )


def _positive_sequence(matrix: np.ndarray) -> complex:
    """Return the positive-sequence value of a phase matrix: its mean diagonal term less its mean mutual term."""
    count, own = len(matrix), np.trace(matrix)
    return complex(own / count - (matrix.sum() - own) / max(count * (count - 1), 1))


def _transformer(element: Element, view: Any) -> Branch:
    """Return an OpenDSS transformer as a balanced branch with two or three windings."""
    buses = [bus_of(terminal) for terminal in view.BusNames]
    kept = [buses.index(bus) for bus in dict.fromkeys(buses)]  # the halves of a centre-tapped winding are one
    if len(kept) > 3 or max(kept) > 2:
        raise element.statement.error(
            "a transformer with more than three windings is not read", "Split it in two"
        )
    kv, taps, kva, r = (numbers(view, name) for name in ("kvs", "taps", "kvas", "%rs"))
    to_phases = [np.sqrt(3) if view.NumPhases == len(_live(view, at)) == 1 else 1.0 for at in kept]
    x = {(0, 1): number(view, "xhl"), (1, 2): number(view, "xlt"), (0, 2): number(view, "xht")}
    pairs = [tuple(kept)] if len(kept) == 2 else list(x) if len(kept) == 3 else []
    return Branch(
        (("transformer", element.name.lower()),),
        tuple(buses[at] for at in kept),
        frozenset(int(view.NodeOrder[at]) for at in _live(view)),
        number(view, "normhkva") / kva[0],
        *_failures(view, 1.0),
        windings=tuple((kv[at] * f, taps[at], kva[at] / 1e3) for at, f in zip(kept, to_phases, strict=True)),
        percents=tuple(complex(r[a] + r[b], x[a, b]) for a, b in pairs),
    )


def _banked(group: list[Branch]) -> list[Branch]:
    """Return branches on different phases between the same buses as one branch; any other group as it is.

    The phases of a bank are no reserve for each other, so their failure rates add up.
    Its `rating` is the lowest of theirs, and the windings' MVA add up.
    """
    if len({branch.phases for branch in group}) < max(len(group), 2):
        return group
    units = [branch for branch in group if branch.windings and branch.buses == group[-1].buses]
    first, permanent = (units or group)[0], sum(branch.permanent_per_year for branch in group)
    down_h = sum(branch.permanent_per_year * branch.repair_h for branch in group)
    is_mixed = 0 < len(units) < len(group)  # as an open-delta regulator, whose third phase is a jumper
    return [
        replace(
            first,
            members=tuple(dict.fromkeys(key for branch in (first, *group) for key in branch.members)),
            phases=frozenset().union(*(branch.phases for branch in group)),
            rating=np.nan if is_mixed else float(np.min([branch.rating for branch in group])),
            permanent_per_year=permanent,
            temporary_per_year=sum(branch.temporary_per_year for branch in group),
            repair_h=down_h / permanent if permanent else first.repair_h,
            windings=tuple(
                (own[0][0], float(np.mean([tap for _, tap, _ in own])), sum(mva for *_, mva in own))
                for own in zip(*(branch.windings for branch in units), strict=True)
            ),
        )
    ]
