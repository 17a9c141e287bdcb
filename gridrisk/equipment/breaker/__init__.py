"""Circuit breakers. Importing this package makes every breaker kind known to fleet tables."""

from gridrisk.equipment.breaker.aged import OilBreaker, VacuumBreaker
from gridrisk.equipment.breaker.plain import Breaker
from gridrisk.equipment.breaker.wear import AirBreaker, SF6Breaker

__all__ = ["AirBreaker", "Breaker", "OilBreaker", "SF6Breaker", "VacuumBreaker"]
