"""The numbers that stay with a net's elements, in the column `gridrisk_key`, whatever happens to their indices.

They are drawn at random, so that two nets have none in common. Earlier releases counted from 1 in every net.
"""

import secrets
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gridrisk.core.errors import InputError, Problem
from gridrisk.fleet.places import ELEMENTS

KEY = "gridrisk_key"
MIN_RANDOM_KEY = 10**12  # no count reaches this
_KEY_RANGE = 9 * 10**13  # wide, so that nets do not meet; and within the 15 digits that Excel and JSON keep


def keyed_tables(net: Any) -> list[str]:
    """Return the tables in which some element has a key."""
    return [
        table for table in ELEMENTS if KEY in net.get(table, ()) and not np.isnan(_keys(net, table)).all()
    ]


def keys_of(net: Any, table: str) -> dict[int, int]:
    """Return the key of each element that has one, by its index, in the order of the rows."""
    if table not in ELEMENTS or table not in net:
        return {}
    keys = _keys(net, table)
    has_key = ~np.isnan(keys)
    return dict(zip(net[table].index[has_key].tolist(), keys[has_key].astype(np.int64).tolist(), strict=True))


def holders_of(keys: dict[int, int]) -> dict[int, list[int]]:
    """Return the indices that have each key. A copy of a row, or of a whole net, has its original's."""
    holders = defaultdict(list)
    for index, key in keys.items():
        holders[key].append(index)
    return dict(holders)


def are_twins(net: Any, table: str, indices: Iterable[int]) -> bool:
    """Return whether these elements join the same buses, as when a row was copied for a second circuit."""
    ends = net[table].loc[list(indices)].filter(regex=r"(^|_)bus(_dc\w*)?$")
    return bool(ends.shape[1]) and len(ends.drop_duplicates()) == 1


def give_keys(net: Any, afresh: bool = False) -> bool:
    """Write a unique key to each element that lacks one, or to all if `afresh`. Return whether any was replaced."""
    following, any_lost = MIN_RANDOM_KEY + secrets.randbelow(_KEY_RANGE), False
    for table in (table for table in ELEMENTS if len(net.get(table, ()))):
        keys, elements = _keys(net, table).copy(), net[table]
        lacks = ~(keys >= MIN_RANDOM_KEY) | pd.Index(keys).duplicated() | afresh
        if lacks.any():
            any_lost |= not np.isnan(keys[lacks]).all()
            keys[lacks] = following + np.arange(lacks.sum())
            following += len(keys)
            if KEY in elements:  # unlike assignment, neither of these warns on the slices of a subnet
                elements.isetitem(elements.columns.get_loc(KEY), keys)
            else:
                elements.insert(elements.shape[1], KEY, keys)
    return any_lost


def check_same_indices(base: Any, other: Any) -> None:
    """Refuse a changed copy of a net in which elements have other indices: it would seem to change all of them."""
    for table in keyed_tables(base):
        now = holders_of(keys_of(other, table))
        for index, key in keys_of(base, table).items():
            if len(now.get(key, ())) == 1 and now[key] != [index] and (base[table][KEY] == key).sum() == 1:
                found = f"its net is re-indexed: the study's {table} {index} is its {table} {now[key][0]}"
                raise InputError(Problem(found, "Keep the study's indices in the copy, or use compare"))


def _keys(net: Any, table: str) -> np.ndarray:
    """Return the key of each row of a table; NaN where it has none."""
    if KEY not in net[table]:
        return np.full(len(net[table]), np.nan)
    column = net[table][KEY]
    numbers = column if column.dtype == float else pd.to_numeric(column, errors="coerce")
    return numbers.to_numpy(float, na_value=np.nan)
