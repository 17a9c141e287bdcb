"""Which buses of two nets are the same, told by what stands at them and around them, whatever their indices."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

# These three trade the reach of the matching against its time and false matches. Chosen by judgement.
_DEPTH = 4  # branches that a bus looks along; more tell like feeders apart in one pass, and take longer
# Each pass reaches further into a stretch of like elements; what is left goes by the order of rows.
_MAX_PASSES = 12
# The elements that a renumbering must explain; a single one may be an edit that looks like its twin.
_MIN_GAIN = 2


class Sketch(NamedTuple):
    """An element as it is matched: its table, name, a checksum of its numbers, and its buses. A bus lists itself."""

    table: str
    name: Hashable
    figures: Hashable
    buses: tuple[int, ...]


# The parts of a sketch that are compared, from the most distinctive to those that edits change least. Loads and units
# are edited more often than branches.
_VIEWS: tuple[Callable[[Sketch], Hashable], ...] = (
    lambda each: each[: 3 if len(each.buses) > 1 else 2],
    lambda each: each[:3],
    lambda each: each[:2],
    lambda each: each[:1],
)


def figures_of(table: Any, columns: Sequence[str]) -> list[int]:
    """Return a checksum of each row's numbers in these columns, to the digits that any file keeps."""
    with np.errstate(over="ignore"):
        rows = np.nan_to_num(table.reindex(columns=columns).to_numpy(float).astype("<f4") + 0, nan=-1)
    return [crc32(row.tobytes()) for row in rows]


def figure_columns(table: Any) -> list[str]:
    """Return the names of an element table's float columns, without those that gridrisk adds."""
    return [name for name in table.select_dtypes("float") if not str(name).startswith("gridrisk")]


def like_buses(
    old: Sequence[Sketch], new: Sequence[Sketch], known: Mapping[int, int], usual: Mapping[int, int]
) -> Mapping[int, int]:
    """Return the new index of each old bus: the `usual` one, unless other pairs clearly explain more elements.

    The `known` pairs hold in either case.
    """
    to_beat = _explained(old, new, usual) + _MIN_GAIN
    if len(known) == len(usual) or _explained(old, new, None) < to_beat:
        return usual
    pairs = certain_buses(old, new, known)
    for view in _VIEWS:  # those that nothing tells apart
        for olds, news in _classes(old, new, pairs, view):
            pairs.update(zip(olds, news, strict=False))
    return pairs if _explained(old, new, pairs) >= to_beat else usual


def certain_buses(old: Sequence[Sketch], new: Sequence[Sketch], known: Mapping[int, int]) -> dict[int, int]:
    """Return new bus indices by old: the `known` ones, and buses that look like each other and like no third."""
    pairs = dict(known)
    for _ in range(_MAX_PASSES):
        before = len(pairs)
        for view in _VIEWS:
            for olds, news in _classes(old, new, pairs, view):
                if len(olds) == len(news) == 1:
                    pairs[olds[0]] = news[0]
        if len(pairs) == before:
            break
    return pairs


def _explained(old: Sequence[Sketch], new: Sequence[Sketch], pairs: Mapping[int, int] | None) -> int:
    """Return a score for a pairing of buses: the elements that keep their buses, plus those that keep all else too.

    With no `pairs`, it is an upper bound on the score of any pairing.
    """
    then = [(each, () if pairs is None else tuple(map(pairs.get, each.buses))) for each in old]
    now = [(each, () if pairs is None else each.buses) for each in new]
    return sum(
        (Counter((e[:n], at) for e, at in then) & Counter((e[:n], at) for e, at in now)).total()
        for n in (1, 3)
    )


def _classes(
    old: Sequence[Sketch], new: Sequence[Sketch], pairs: Mapping[int, int], view: Callable[[Sketch], Hashable]
) -> Iterator[tuple[list[int], list[int]]]:
    """Yield (old, new) lists of unpaired buses that look alike, judged by ever smaller neighbourhoods."""
    palette: dict[Hashable, int] = {}
    fixed = dict(pairs), {bus: bus for bus in pairs.values()}
    then, now = (_colourings(net, own, view, palette) for net, own in zip((old, new), fixed, strict=True))
    for ours, theirs in zip(then[::-1], now[::-1], strict=True):
        classes = defaultdict[int, tuple[list[int], list[int]]](lambda: ([], []))
        for side, (colours, taken) in enumerate(((ours, pairs), (theirs, set(pairs.values())))):
            for bus, colour in colours.items():
                if bus not in taken:
                    classes[colour][side].append(bus)
        yield from classes.values()


def _colourings(
    net: Sequence[Sketch],
    fixed: Mapping[int, int],
    view: Callable[[Sketch], Hashable],
    palette: dict[Hashable, int],
) -> list[dict[int, int]]:
    """Return a label by bus for each depth, shared by buses whose neighbourhoods look alike to that depth.

    This is Weisfeiler and Leman's colour refinement. The `fixed` buses are already paired, and are left out.
    """

    def colour(value: Hashable) -> int:
        return palette.setdefault(value, len(palette))

    around: dict[int, list[tuple[int, tuple[int, ...]]]] = {
        each.buses[0]: [] for each in net if each.table == "bus" and each.buses[0] not in fixed
    }
    for each in net:
        for end, bus in enumerate(each.buses):
            if bus in around:
                around[bus].append((colour((view(each), end)), each.buses))
    colours, found = {bus: colour(("paired", partner)) for bus, partner in fixed.items()}, []
    for _ in range(_DEPTH):
        found.append(
            {
                bus: colour(tuple(sorted((look, *(colours.get(b, -1) for b in at)) for look, at in own)))
                for bus, own in around.items()
            }
        )
        colours |= found[-1]
    return found
