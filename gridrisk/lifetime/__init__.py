"""Life laws, fits, accelerated tests, block diagrams and Markov chains. Nothing here knows a network."""

from gridrisk.lifetime.accelerated import (
    acceleration_factor,
    cycles_to_failure,
    forced_current_a,
    rectangular_pulse,
)
from gridrisk.lifetime.blocks import Part, k_of_n, parallel, series
from gridrisk.lifetime.laws import Lognormal, Weibull

__all__ = [
    "Lognormal",
    "Part",
    "Weibull",
    "acceleration_factor",
    "cycles_to_failure",
    "forced_current_a",
    "k_of_n",
    "parallel",
    "rectangular_pulse",
    "series",
]
