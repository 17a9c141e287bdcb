"""Circuit breakers. Importing this package makes every breaker kind known to fleet tables."""

from gridrisk.equipment.breaker.plain import Breaker

__all__ = ["Breaker"]
