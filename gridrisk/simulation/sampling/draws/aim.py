"""What a design knows about one kind of event that the exact part leaves to sampling."""

from typing import NamedTuple, Protocol

from gridrisk.core.arrays import Bools, Floats
from gridrisk.simulation.engine.unsampled import HiddenError
from gridrisk.simulation.sampling.draws.mixture import Shared
from gridrisk.simulation.sampling.draws.placement import Placement


class Emphasis(NamedTuple):
    """By a model's outage: its `probability` in the variant drawn for, and whether the variants differ in it."""

    probability: Floats
    differs: Bools


class Aim(Protocol):
    """A kind of event that a share of the draws is aimed at."""

    @property
    def mwh(self) -> float:
        """Roughly the yearly energy in such events."""

    @property
    def least_samples(self) -> int:
        """The fewest samples of a run that give each of its loads and assets some."""

    def parts(self, placement: Placement, emphasis: Emphasis | None) -> list[Shared]:
        """Return the parts of the mixture that draw such events, with their shares of this aim's draws."""

    def unsampled(self, share: float, plain_share: float) -> list[HiddenError]:
        """Return the errors for such events, in a run with these shares of aimed and of plain draws."""
