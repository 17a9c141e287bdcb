"""Variants of a study, matched outage by outage, so that one random state can stand for all of them.

States are drawn over the union of the variants' outages, each as likely as in the variant where it is likeliest. A
variant corrects for that by a weight. Weights spread out when many likely outages differ, so those are resampled
instead: struck from the state with the right probability, by a shared random number.

Variants that differ only in probabilities share a *base case*: the model on which their states are solved.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from gridrisk.consequence.evaluate import RiskModel
from gridrisk.consequence.states import looked_up
from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.dependence import Dependence
from gridrisk.grid.outages import UP, Outages
from gridrisk.grid.time_base import TimeBase
from gridrisk.simulation.sampling.draws.plain import log_ratio

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
# The variance that a variant's weights may have before outages are resampled, which adds noise of its own.
_MAX_WEIGHT_VARIANCE = 0.05
# The cap on a component's summed probabilities in the union. Nearer one, states with it up get large weights.
_MAX_DOWN = 0.9
_MIN_PROBABILITY = 1e-30


@dataclass(frozen=True)
class Variant:
    """One variant's outages within the union. Its states are solved on a base case, which may be another variant."""

    base: int
    in_union: Ints  # by its own outages, like the next three
    process: Ints
    probability: Floats
    drawn: Floats  # the probability after resampling
    own: Ints  # by outage of the union, like the next; UP where it has none
    kept: Floats
    dependence: Dependence | None

    def log_likelihood(self, states: Ints) -> Floats:
        """Return the logarithm of this variant's weight for resampled states of the union."""
        own = looked_up(self.own, states, UP)
        apart = log_ratio(self.process, self.probability, self.drawn, own)
        return apart if self.dependence is None else apart + self.dependence.log_likelihood(own)


@dataclass(frozen=True)
class Union:
    """The outages of all variants together, with the probabilities at which they are drawn."""

    process: Ints
    asset: Ints
    probability: Floats
    time: TimeBase  # the longest
    variants: tuple[Variant, ...]
    bases: dict[int, RiskModel]  # by the position of the variant whose model it is

    def probabilities(self) -> Floats:
        """Return the true probabilities, by variant and outage of the union."""
        return np.array([looked_up(variant.probability, variant.own) for variant in self.variants])


def unite(models: Sequence[RiskModel], counts_events: bool = True) -> Union:
    """Return the union of these models' outages, with a base case for each model.

    Frequencies depend on the weather, so with `counts_events` only models of equal dependence share a base case.
    """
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
        probabilities[row, place] = np.maximum(model.outages.probability, _MIN_PROBABILITY)
    likeliest = _envelope(process, probabilities)
    bases: dict[int, RiskModel] = {}
    variants = {}
    for row in sorted(range(len(models)), key=lambda row: -len(places[row])):
        model, place = models[row], places[row]
        alike = [h for h in bases if not counts_events or _same(bases[h].dependence, model.dependence)]
        base = next((h for h in alike if _can_be_base(bases[h], model, owns[h][place])), row)
        bases.setdefault(base, model)
        kept = _kept(probabilities[row], likeliest)
        if model.dependence is not None:  # striking out one outage would change the chances of the others
            kept[place[model.dependence.is_coupled]] = 1
        drawn = (likeliest * kept)[place]
        variants[row] = Variant(
            base,
            place,
            model.outages.process,
            probabilities[row, place],
            drawn,
            owns[row],
            kept,
            model.dependence,
        )
    return Union(
        process,
        np.array([assets[name[0]] for name in number], np.int64),
        likeliest,
        max((model.grid.time for model in models), key=lambda time: time.rows),
        tuple(variants[row] for row in range(len(models))),
        bases,
    )


def _names(outages: Outages) -> list[tuple]:
    """Return the keys that match outages across variants, without the stage's number, which can shift."""
    seen: Counter[tuple] = Counter()
    names = []
    for key in outages.keys:
        names.append((*key[:-1], seen[key[:-1]]))
        seen[key[:-1]] += 1
    return names


def _envelope(process: Ints, probabilities: Floats) -> Floats:
    """Return each outage's highest probability in any variant, scaled so that its component can still be up."""
    likeliest = probabilities.max(axis=0)
    most = np.max([np.bincount(process, row) for row in probabilities], axis=0)
    return likeliest * np.minimum(1, np.maximum(most, _MAX_DOWN) / np.bincount(process, likeliest))[process]


def _kept(probability: Floats, likeliest: Floats) -> Floats:
    """Return the probability that a variant keeps each drawn outage; one where a weight corrects for it instead."""
    variance = np.where(probability > 0, (likeliest - probability) ** 2 / likeliest, np.inf)
    order = np.argsort(variance, kind="stable")
    kept = np.minimum(probability / likeliest, 1)
    kept[order[np.cumsum(variance[order]) <= _MAX_WEIGHT_VARIANCE]] = 1
    return kept


def _can_be_base(base: RiskModel, other: RiskModel, on_base: Ints) -> bool:
    """Return whether each of the other model's states has the same consequences and neighbours on the base case."""
    ours, theirs = base.outages, other.outages

    def fixed(model: RiskModel) -> tuple[Any, ...]:
        is_independent, gear = model.dependence is None, model.outages.switchgear
        return model.grid, model.prices, model.flow, model.law, model.more_groupings, is_independent, gear

    if np.any(on_base == UP) or not _same(fixed(base), fixed(other)):
        return False
    here, there = np.divmod(
        np.unique(ours.effect[on_base] * np.int64(theirs.effects) + theirs.effect), theirs.effects or 1
    )
    return (
        not (ours.lost[here] != theirs.lost[there]).nnz
        and np.array_equal(ours.switching[here], theirs.switching[there])
        and all(
            ours.tie_cases[a] == theirs.tie_cases[b]
            for a, b in zip(here.tolist(), there.tolist(), strict=True)
        )
        and all(
            np.array_equal(getattr(ours, name)[on_base], looked_up(on_base, getattr(theirs, name), UP))
            for name in ("next", "outlasting")
        )
        and all(
            np.array_equal(getattr(ours, name)[on_base], getattr(theirs, name))
            for name in ("duration_h", "elapsed_h", "is_entry")
        )
    )


def _same(first: Any, second: Any) -> bool:
    """Return whether two nested values are equal. It errs on the side of False, which only costs time."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if is_dataclass(first):
        return all(_same(getattr(first, f.name), getattr(second, f.name)) for f in fields(first))
    return isinstance(first, int | float | str) and first == second
