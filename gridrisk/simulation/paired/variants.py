"""Variants of a study, matched outage by outage, so that one random state can stand for all of them.

States are drawn over the union of the variants' outages, each as likely as in the variant where it is
likeliest. A variant corrects for that by a weight. Weights spread out when many likely outages differ,
so those are thinned instead: struck from the state with the right probability, by a shared random number.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.outages import UP, Outages
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.sampling.draws.plain import log_ratio

_MOST_WEIGHT_VARIANCE = 0.05
_MOST_DOWN = 0.9
_LEAST_PROBABILITY = 1e-30


@dataclass(frozen=True)
class Variant:
    """Its states are solved on the model `host`, which may be another variant's."""

    host: int
    in_union: Ints  # by its own outages, like the next three
    process: Ints
    probability: Floats
    drawn: Floats  # the probability after thinning
    own: Ints  # by outage of the union, like the next; UP where it has none
    kept: Floats

    def likelihood(self, states: Ints) -> Floats:
        """The weight of thinned states of the union."""
        own = looked_up(self.own, states, UP)
        return np.exp(log_ratio(self.process, self.probability, self.drawn, own))


@dataclass(frozen=True)
class Union:
    process: Ints
    asset: Ints
    probability: Floats
    time: TimeBase  # the longest
    variants: tuple[Variant, ...]
    hosts: dict[int, RiskModel]  # by the position of the variant whose model it is

    def probabilities(self) -> Floats:
        """By variant and outage."""
        return np.array([looked_up(variant.probability, variant.own) for variant in self.variants])


def unite(models: Sequence[RiskModel]) -> Union:
    names = [_names(model.outages) for model in models]
    processes: dict[tuple, int] = {}
    assets: dict[str, int] = {}
    every = dict.fromkeys(name for own in names for name in own)
    for name in every:
        processes.setdefault(name[:2], len(processes))
        assets.setdefault(name[0], len(assets))
    number = {name: n for n, name in enumerate(sorted(every, key=lambda name: processes[name[:2]]))}
    process = np.array([processes[name[:2]] for name in number], np.int64)
    places = [np.array([number[name] for name in own], np.int64) for own in names]
    owns = np.full((len(models), len(number)), UP, np.int32)
    probabilities = np.zeros(owns.shape)
    for row, (model, place) in enumerate(zip(models, places, strict=True)):
        owns[row, place] = np.arange(len(place))
        probabilities[row, place] = np.maximum(model.outages.probability, _LEAST_PROBABILITY)
    likeliest = _envelope(process, probabilities)
    hosts: dict[int, RiskModel] = {}
    variants = {}
    for row in sorted(range(len(models)), key=lambda row: -len(places[row])):
        model, place = models[row], places[row]
        host = next((h for h in hosts if _can_host(hosts[h], model, owns[h][place])), row)
        hosts.setdefault(host, model)
        kept = _kept(probabilities[row], likeliest)
        drawn = (likeliest * kept)[place]
        variants[row] = Variant(
            host, place, model.outages.process, probabilities[row, place], drawn, owns[row], kept
        )
    return Union(
        process,
        np.array([assets[name[0]] for name in number], np.int64),
        likeliest,
        max((model.grid.time for model in models), key=lambda time: time.rows),
        tuple(variants[row] for row in range(len(models))),
        hosts,
    )


def _names(outages: Outages) -> list[tuple]:
    """Keys without the stage's number, which shifts where a variant merges two stages."""
    seen: Counter[tuple] = Counter()
    names = []
    for key in outages.keys:
        names.append((*key[:-1], seen[key[:-1]]))
        seen[key[:-1]] += 1
    return names


def _envelope(process: Ints, probabilities: Floats) -> Floats:
    likeliest = probabilities.max(axis=0)
    most = np.max([np.bincount(process, row) for row in probabilities], axis=0)
    return likeliest * np.minimum(1, np.maximum(most, _MOST_DOWN) / np.bincount(process, likeliest))[process]


def _kept(probability: Floats, likeliest: Floats) -> Floats:
    variance = np.where(probability > 0, (likeliest - probability) ** 2 / likeliest, np.inf)
    order = np.argsort(variance, kind="stable")
    kept = np.minimum(probability / likeliest, 1)
    kept[order[np.cumsum(variance[order]) <= _MOST_WEIGHT_VARIANCE]] = 1
    return kept


def _can_host(host: RiskModel, other: RiskModel, on_host: Ints) -> bool:
    """True if each of the other's states has the same consequences, and the same neighbours, on the host."""
    ours, theirs = host.outages, other.outages
    if np.any(on_host == UP) or not _same(
        (host.grid, host.prices, host.flow, host.law, ours.switchgear),
        (other.grid, other.prices, other.flow, other.law, theirs.switchgear),
    ):
        return False
    here, there = np.divmod(
        np.unique(ours.effect[on_host] * np.int64(theirs.effects) + theirs.effect), theirs.effects or 1
    )
    return (
        not (ours.lost[here] != theirs.lost[there]).nnz
        and np.array_equal(ours.switching[here], theirs.switching[there])
        and all(
            ours.tie_cases[a] == theirs.tie_cases[b]
            for a, b in zip(here.tolist(), there.tolist(), strict=True)
        )
        and all(
            np.array_equal(getattr(ours, name)[on_host], looked_up(on_host, getattr(theirs, name), UP))
            for name in ("next", "outlasting")
        )
        and all(
            np.array_equal(getattr(ours, name)[on_host], getattr(theirs, name))
            for name in ("duration_h", "elapsed_h", "is_entry")
        )
    )


def _same(first: Any, second: Any) -> bool:
    """Errs on the side of False, which only costs time."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if is_dataclass(first):
        return all(_same(getattr(first, f.name), getattr(second, f.name)) for f in fields(first))
    return isinstance(first, int | float | str) and first == second
