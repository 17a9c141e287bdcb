"""States checked by AC power flow, and corrected by redispatch and shedding."""

from gridrisk.consequence.ac.compile import compile_ac

__all__ = ["compile_ac"]
