"""Every equipment kind that a fleet table may name."""

from importlib import import_module
from importlib.util import find_spec

from gridrisk.equipment.base import KINDS, Equipment

_BUILT_IN = ("component", "breaker", "oltc", "valve", "common_mode")


def known_kinds() -> dict[str, type[Equipment]]:
    """The built-in kinds, and those that the user has defined so far."""
    for module in _BUILT_IN:
        if find_spec(f"gridrisk.equipment.{module}"):
            import_module(f"gridrisk.equipment.{module}")
    return dict(KINDS)
