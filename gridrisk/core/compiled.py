"""How hot loops are compiled and cached.

Numba renews a cached function when its own file changes, but not when one that it calls does, so after
an upgrade it could go on running old code. Here the cache is keyed by all sources in the function's
folder. Compiled code may therefore call only into its own folder and this module.
"""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _digest(folder: Path) -> str:
    sources = [*sorted(folder.glob("*.py")), Path(__file__)]
    return sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:8]


def _cached(function: Function, **options: Any) -> Function:
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    return cast(Function, njit(cache=True, **options)(function))


def compiled(function: Function) -> Function:
    return _cached(function)


def allocating_kernel(function: Function) -> Function:
    """For numerical code whose arrays change size from call to call."""
    return _cached(function, error_model="numpy", nogil=True)


def kernel(function: Function) -> Function:
    """For code that allocates nothing. Counting references to tuples of arrays would take most of its time."""
    return _cached(function, _nrt=False, error_model="numpy", nogil=True)


@njit(inline="always")
def scrambled(number: np.uint64) -> np.uint64:
    """The SplitMix64 output function: unrelated bits for neighbouring numbers."""
    bits = (number + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
