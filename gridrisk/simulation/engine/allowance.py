"""How much each phase of a study may do: an amount of work, which the clock can only cut short."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from gridrisk.core.work import SECOND_US, work_done_us

# Tuning values in this module were chosen by judgement, unless their comment gives a measurement.
_STEP_US = SECOND_US // 4  # longer steps overshoot the clock; shorter ones spend their time in Python
# The most by which a step outgrows the last; more risks overshooting on a poor guess of an item's work.
_GROWTH = 8


class Allowance:
    """The work budget of one phase, granted in steps. The phase asks `goes_on` before each step.

    Attributes:
        work_us: The limit, in the units of `core.work`.
        steps: How many steps it has been granted.
        is_cut_short: Whether the clock ended it before its work was spent.
    """

    def __init__(self, work_us: float, is_late: Callable[["Allowance"], bool] = lambda _: False) -> None:
        self.work_us, self.steps, self.is_cut_short = work_us, 0, False
        self._is_late, self._start_us = is_late, work_done_us()

    @property
    def spent_us(self) -> int:
        """The work done since the phase began."""
        return work_done_us() - self._start_us

    def goes_on(self, until_us: float = float("inf")) -> bool:
        """Return whether another step may begin, and count it if so. `until_us` is a tighter cap on `spent_us`."""
        if self.is_cut_short or self.spent_us >= min(self.work_us, until_us):
            return False
        self.is_cut_short = self._is_late(self)
        self.steps += not self.is_cut_short
        return not self.is_cut_short

    def slices(
        self, count: int, most: int = 2**16, until_us: float = float("inf"), item_us: float = _STEP_US
    ) -> Iterator[slice]:
        """Yield slices of `count` items, each of about equal work and at most `most` items, while the budget lasts.

        `item_us` is a cautious guess at the work of an item, for the first step.
        """
        done, size = 0, max(int(min(min(_STEP_US, self.work_us / 4) / item_us, most)), 1)
        while done < count and self.goes_on(until_us):
            before_us, size = self.spent_us, min(size, count - done)
            yield slice(done, done + size)
            item_us = max(self.spent_us - before_us, 1) / size
            room_us = min(_STEP_US, min(self.work_us, until_us) - self.spent_us)
            done, size = done + size, max(int(min(room_us / item_us, _GROWTH * size, most)), 1)


@dataclass
class Logbook:
    """The time limit of one study, and its phases by name.

    While a run is resumed, `replayed` has the steps at which the clock ended phases of the stored run. They end there
    again, and nowhere else, since the stored samples were drawn for that design alone.
    """

    max_minutes: float = float("inf")
    phases: dict[str, Allowance] = field(default_factory=dict)
    replayed: dict[str, int] | None = None

    def unused_name(self, phase: str) -> str:
        """Return the phase's name, numbered if a study goes through it more than once."""
        names = (phase, *(f"{phase} {number}" for number in range(2, len(self.phases) + 2)))
        return next(name for name in names if name not in self.phases)

    def steps(self) -> dict[str, int]:
        """Return the steps that each phase has done."""
        return {name: phase.steps for name, phase in self.phases.items()}

    def cut_short(self) -> dict[str, int]:
        """Return, by name, the number of steps done by each phase that the time limit ended."""
        return {name: phase.steps for name, phase in self.phases.items() if phase.is_cut_short}
