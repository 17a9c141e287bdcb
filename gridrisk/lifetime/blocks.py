"""Reliability block diagrams of parts with constant failure rates and hot spares.

Time is in the unit that the rates are given in.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.core.errors import InputError, Problem, suggest
from gridrisk.lifetime.laws import Floats

# The quadrature: more points, narrower panels and a later end are more exact, and slower. Chosen by judgement.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_PANEL_RATIO = 1.3
_MEAN_LIVES_TO_THE_END = 60  # of the longest-lived part


class _Curve(NamedTuple):
    """The probabilities of working and of having failed, by time. Both probabilities are kept, since either may be
    too small to take from the other."""

    working: Floats
    failed: Floats


class Block(ABC):
    """A part or a group in a block diagram. Its methods are exact; `equivalent()` approximates by constant rates."""

    name: str

    @abstractmethod
    def _curve(self, time: Floats) -> _Curve:
        """Return the probabilities of working and of having failed at these times."""

    @abstractmethod
    def _density(self, time: Floats) -> Floats:
        """Return the probability density of failing at these times."""

    @abstractmethod
    def walk(self) -> Iterator["Block"]:
        """Yield this block and all within it. A part that a group lists several times comes once."""

    @abstractmethod
    def equivalent(self, renewal_interval: float = math.inf) -> "Block":
        """Return the diagram with each redundant group, from the inside out, replaced by its constant mean rate."""

    def survival(self, time: ArrayLike) -> Floats:
        """Return the probability that the block still works at these times."""
        times = np.asarray(time, float)
        return self._curve(times.ravel()).working.reshape(times.shape)

    def mean_rate(self, renewal_interval: float = math.inf) -> float:
        """Return the long-run failures per unit of time, if the block is made as new whenever it fails, and when it
        has run for `renewal_interval`. With no interval this is 1 / mean life."""
        time, weights, end = self._quadrature(renewal_interval)
        return float(self._curve(np.array([end], float)).failed[0] / (weights @ self._curve(time).working))

    def mean_life(self) -> float:
        """Return the mean time to failure, which is infinite if the block cannot fail."""
        rate = self.mean_rate()
        return 1 / rate if rate else math.inf

    def find(self, name: str) -> "Block":
        """Return the block of this name within the diagram, or raise."""
        named = {block.name: block for block in self.walk()}
        if name not in named:
            raise InputError(Problem(f"the diagram has no block {name!r}", suggest(name, named)))
        return named[name]

    def _quadrature(self, renewal_interval: float) -> tuple[Floats, Floats, float]:
        """Return the times and weights for integrating over a life, and the time at which the integral ends.

        These are Gauss points on geometric panels, since the parts' lives span many decades.
        """
        if not renewal_interval > 0:
            raise InputError(f"the renewal interval must be above 0, not {renewal_interval}")
        rates = [block.rate for block in self.walk() if isinstance(block, Part) and block.rate] or [1.0]
        end = min(renewal_interval, _MEAN_LIVES_TO_THE_END / min(rates))
        first = min(end / 2, 1e-6 / max(rates))
        panels = math.ceil(math.log(end / first, _PANEL_RATIO))
        edges = np.append(0.0, np.geomspace(first, end, panels + 1))
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel(), end


@dataclass(frozen=True)
class Part(Block):
    """A part with a constant failure rate."""

    name: str
    rate: float

    def __post_init__(self) -> None:
        if not 0 <= self.rate < math.inf:
            raise InputError(f"the rate of {self.name!r} must be finite and not negative, not {self.rate}")

    def _curve(self, time: Floats) -> _Curve:
        return _Curve(np.exp(-self.rate * time), -np.expm1(-self.rate * time))

    def _density(self, time: Floats) -> Floats:
        return self.rate * np.exp(-self.rate * time)

    def walk(self) -> Iterator[Block]:
        yield self

    def equivalent(self, renewal_interval: float = math.inf) -> Block:
        return self


@dataclass(frozen=True)
class Group(Block):
    """A block that works while at most `spares` of its parts have failed. A part listed twice is two independent
    copies."""

    name: str
    parts: tuple[Block, ...]
    spares: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.spares < len(self.parts):
            count = len(self.parts)
            raise InputError(f"{self.name!r} cannot work with {count - self.spares} of {count} parts")

    def _curve(self, time: Floats) -> _Curve:
        lost, failed = self._count_failures(Counter(self.parts), time)
        return _Curve(lost.sum(axis=0), failed)

    def _count_failures(self, parts: Counter[Block], time: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities that 0 to `spares` of `parts` have failed, by count and time; and that more have."""
        lost = np.zeros((self.spares + 1, len(time)))
        lost[0] = 1
        more = np.zeros_like(time)
        for part, count in parts.items():
            curve = part._curve(time)
            for _ in range(count):
                moving = lost * curve.failed
                lost *= curve.working
                lost[1:] += moving[:-1]
                more += moving[-1]
        return lost, more

    def _densities(self, time: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield each part's name, and the density of its failing when the others have just used up the spares."""
        counts = Counter(self.parts)
        for part, count in counts.items():
            others, _ = self._count_failures(counts - Counter([part]), time)
            yield part.name, count * part._density(time) * others[-1]

    def _density(self, time: Floats) -> Floats:
        return np.sum([density for _, density in self._densities(time)], axis=0)

    def walk(self) -> Iterator[Block]:
        yield self
        for part in dict.fromkeys(self.parts):
            yield from part.walk()

    def equivalent(self, renewal_interval: float = math.inf) -> Block:
        simple = {part: part.equivalent(renewal_interval) for part in dict.fromkeys(self.parts)}
        group = replace(self, parts=tuple(simple[part] for part in self.parts))
        return Part(self.name, group.mean_rate(renewal_interval)) if self.spares else group

    def contributions(self, renewal_interval: float = math.inf) -> dict[str, float]:
        """Return `mean_rate`, split by the name of the part whose failure ends the group's life."""
        time, weights, _ = self._quadrature(renewal_interval)
        uptime = weights @ self._curve(time).working
        rates: dict[str, float] = {}
        for name, density in self._densities(time):
            rates[name] = rates.get(name, 0.0) + float(weights @ density / uptime)
        return rates


def series(name: str, parts: Sequence[Block]) -> Group:
    """Return a group that works only while all its parts do."""
    return Group(name, tuple(parts))


def parallel(name: str, parts: Sequence[Block]) -> Group:
    """Return a group that works while any of its parts does."""
    return k_of_n(name, 1, parts)


def k_of_n(name: str, needed: int, parts: Sequence[Block]) -> Group:
    """Return a group that works while at least `needed` of its parts do."""
    return Group(name, tuple(parts), len(parts) - needed)
