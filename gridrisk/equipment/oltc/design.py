"""The Markov chain of a thyristor module, generated from its design.

After Zhorniak, Afanasiev, Schus and Levchenko 2024, whose printed equations do not conserve probability.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from gridrisk.core.errors import InputError, Problem
from gridrisk.lifetime.markov import MarkovChain, Transition

# A higher limit admits more redundant designs, whose chains take longer to solve. Chosen by judgement.
_MAX_STATES = 10_000

# A branch is its number of shorts, and for each direction of current whether it is open. A state counts equal
# branches. A single thyristor has one direction; an antiparallel pair has two.
_Branch = tuple[int, tuple[bool, ...]]
_State = tuple[tuple[_Branch, int], ...]


@dataclass(frozen=True)
class ModuleDesign:
    """The layout of a thyristor module, and the factors on its hazards. `ThyristorOLTC` describes the fields."""

    branches: int
    spare_branches: int
    series: int
    spare_series: int
    k_voltage: float
    k_current: float
    k_open: float
    antiparallel: bool = False

    def __post_init__(self) -> None:
        problems = [
            Problem(
                f"{getattr(self, spare)} spare of {getattr(self, total)} leaves none to work",
                f"Give a {spare} below {total}",
                column=spare,
            )
            for total, spare in (("branches", "spare_branches"), ("series", "spare_series"))
            if getattr(self, spare) >= getattr(self, total)
        ]
        if problems:
            raise InputError(problems)

    @property
    def thyristors(self) -> int:
        """The number of thyristors in the module."""
        return self.branches * self.series * (1 + self.antiparallel)


@lru_cache(maxsize=128)
def module_chain(design: ModuleDesign) -> MarkovChain:
    """Return the Markov chain of a module, with rates in multiples of one thyristor's hazard."""
    intact: _State = (((0, (False,) * (1 + design.antiparallel)), design.branches),)
    names: dict[_State | None, str] = {intact: "intact", None: "failed"}
    waiting, transitions = [intact], list[Transition]()
    column = "spare_series" if design.spare_series >= design.spare_branches else "spare_branches"
    opens = range(design.spare_branches + 1 if design.k_open else 1)
    # Exact for single thyristors; pairs have more states, which show as the chain grows.
    least = sum(
        math.comb(design.branches - opened + design.spare_series, design.spare_series) for opened in opens
    )
    for state in waiting:
        for target, rate in _transitions(design, state):
            if target is not None and target not in names:
                names[target] = _state_name(target)
                waiting.append(target)
            transitions.append((names[state], names[target], rate))
        if max(least, len(waiting)) > _MAX_STATES:
            found = f"the chain is too large to solve: it has more than {_MAX_STATES:,} states"
            raise InputError(Problem(found, "Use fewer spare_branches or spare_series", column=column))
    try:
        return MarkovChain(transitions)
    except InputError as error:
        raise InputError(Problem(p.message, p.remedy, column=column) for p in error.problems) from None


def _transitions(design: ModuleDesign, state: _State) -> Iterator[tuple[_State | None, float]]:
    """Yield each next state, None if failed, and its rate in thyristor hazards."""
    for direction in range(1 + design.antiparallel):
        opened = sum(count for (_, is_open), count in state if is_open[direction])
        for branch, count in state:
            shorts, is_open = branch
            if is_open[direction]:
                continue
            rate = count * (design.series - shorts) * design.k_voltage**shorts * design.k_current**opened
            yield (
                _changed(state, branch, (shorts + 1, is_open)) if shorts < design.spare_series else None,
                rate,
            )
            if design.k_open:
                now_open = (*is_open[:direction], True, *is_open[direction + 1 :])
                broken = (0 if all(now_open) else shorts, now_open)  # a dead branch's shorts no longer matter
                yield (
                    _changed(state, branch, broken) if opened < design.spare_branches else None,
                    rate * design.k_open,
                )


def _changed(state: _State, old: _Branch, new: _Branch) -> _State:
    """Return the state with one branch changed, in a form that mirror images share."""
    counts = Counter(dict(state))
    counts[old] -= 1
    counts[new] += 1
    kept = sorted(item for item in counts.items() if item[1])
    mirrored = sorted(((shorts, is_open[::-1]), count) for (shorts, is_open), count in kept)
    return tuple(min(kept, mirrored))  # the two directions are alike


def _state_name(state: _State) -> str:
    """Return a state of the module in words, such as "2 whole, 1 with 1 shorted"."""

    def words(shorts: int, is_open: tuple[bool, ...]) -> str:
        if all(is_open):
            return "open"
        half = ["open forward" if is_open[0] else "open in reverse"] if any(is_open) else []
        return " and ".join(([f"with {shorts} shorted"] if shorts else []) + half) or "whole"

    return ", ".join(f"{count} {words(*branch)}" for branch, count in state)
