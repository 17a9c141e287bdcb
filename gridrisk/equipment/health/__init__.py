"""Transformers, switchgear, cables and conductors, by the health scores of CNAIM 2.1."""

from gridrisk.equipment.health.model import HealthIndex

__all__ = ["HealthIndex"]
