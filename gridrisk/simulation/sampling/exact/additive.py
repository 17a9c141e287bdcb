"""First-order terms for outages that depend on each other: sums over the outages that are down, and nothing else.

The mean of such a sum needs only each outage's own probability, which dependence leaves as it is.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints
from gridrisk.grid.groupings import Grouping
from gridrisk.simulation.measures.weather import BY_WEATHER, weather_of_outages
from gridrisk.simulation.sampling.exact.first_order import FirstOrder, GroupEvents
from gridrisk.simulation.sampling.exact.nesting import Nesting


class _CountedEvents(GroupEvents):
    """Group events that simply add up. Two outages in one group count twice, and the samples correct that."""

    def of(self, down: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        return down @ self.strikes, down @ self.rises

    def means(self, process: Ints, probability: Floats) -> tuple[Floats, Floats]:
        return np.asarray(probability @ self.strikes), np.asarray(probability @ self.rises)


class _NoNesting(Nesting):
    """A `Nesting` that moves nothing, since its mean is known only for independent outages."""

    def __init__(self) -> None:
        pass

    def moved(self, added: sparse.csr_array, down: sparse.csr_array) -> sparse.csr_array:
        return added


class AdditiveFirstOrder(FirstOrder):
    """The first-order terms of a model with a `Dependence`."""

    def _group_events(self, grouping: Grouping) -> GroupEvents:
        events = super()._group_events(grouping)
        return _CountedEvents(events.strikes, events.rises)

    @cached_property
    def _nesting(self) -> Nesting:
        return _NoNesting()

    @cached_property
    def _weather(self) -> sparse.csr_array | None:
        return weather_of_outages(self.model)

    def values(self, states: Ints, hours: Ints, attributes: bool) -> dict[str, sparse.csr_array]:
        return self._by_weather(super().values(states, hours, attributes))

    def means(self, attributes: bool, probability: Floats | None = None) -> dict[str, sparse.csr_array]:
        return self._by_weather(super().means(attributes, probability))

    def _by_weather(self, values: dict[str, sparse.csr_array]) -> dict[str, sparse.csr_array]:
        """Return the values with the energy split by kind of weather too, if the model has weather."""
        if self._weather is None or "outage.saved" not in values:
            return values
        return values | {BY_WEATHER: values["outage.saved"] @ self._weather}
