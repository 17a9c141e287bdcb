"""Carrying one study's guesses about its net over to a variant, so that the two can be compared."""

from typing import Any

import pandas as pd

from gridrisk.fleet.reference_units import is_unit, lacks_lengths


def keep_guesses(net: Any, like: Any) -> None:
    """Write into `net` what is guessed of `like`, where one more line would otherwise overturn the guess.

    Those are that lines of 1 km have no known length, and which external grids are generating units.
    """
    if not lacks_lengths(like) or lacks_lengths(net):
        return
    stated = net.line.reindex(columns=["has_length"]).has_length.isin([False])
    net.line["has_length"] = ~stated & (net.line.length_km != 1)
    guessed = is_unit(like).reindex(net.ext_grid.index).astype(object)
    own = net.ext_grid.get("is_unit", pd.Series(None, net.ext_grid.index, object))
    net.ext_grid["is_unit"] = own.astype(object).where(own.notna(), guessed)
