"""Thyristor on-load tap changers. Importing this package makes the kind known to fleet tables."""

from gridrisk.equipment.oltc.comparison import compare_tap_changers
from gridrisk.equipment.oltc.model import ThyristorOLTC

__all__ = ["ThyristorOLTC", "compare_tap_changers"]
