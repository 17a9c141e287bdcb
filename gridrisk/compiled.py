"""How hot loops are compiled.

They allocate nothing, so reference counting is switched off: with tuples of many arrays it took
most of the time. Numba's cache does not notice a change in a function called from another file;
after editing one, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    return cast(Function, njit(cache=True, _nrt=False, error_model="numpy", nogil=True)(function))
