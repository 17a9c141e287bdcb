"""The decorators that compile hot loops: each when it is first needed, and then kept.

The cache is keyed by the sources in a function's folder, so compiled code may call only into its own folder and this
module.
"""

import logging
import time
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types

from gridrisk.core.code_cache import CodeCache, writable_folder

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _say_compiling() -> None:
    kept = "It is kept for later runs" if writable_folder() else "No folder can keep it: set NUMBA_CACHE_DIR"
    logging.getLogger("gridrisk").info("Compiling what this study needs, which takes some seconds. %s.", kept)


class _AnnouncingCache(CodeCache):
    """A code cache that logs the first compilation, and adds up the seconds spent compiling."""

    compiling_s = 0.0

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            _say_compiling()
            self._missed_s = time.monotonic()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(signature, compiled)
        _AnnouncingCache.compiling_s += time.monotonic() - self._missed_s


def working_clock_s() -> float:
    """Return the seconds on a monotonic clock that stands still while code is compiled."""
    return time.monotonic() - _AnnouncingCache.compiling_s


class _Kernel:
    """A function that is compiled on first use. Compiled code that calls it gets a version with no entry from
    Python, which takes half as long to build."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.py_func, self.targetoptions = function, options | {"no_cfunc_wrapper": True}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._entry(*arguments)

    @cached_property
    def _entry(self) -> Any:
        dispatcher = njit(**self.targetoptions)(self.py_func)
        dispatcher._cache = _AnnouncingCache(self.py_func)  # numba has no option for this
        return dispatcher

    @cached_property
    def _inner(self) -> Any:
        dispatcher = njit(no_cpython_wrapper=True, **self.targetoptions)(self.py_func)
        template = dispatcher.get_call_template
        # Numba would compile it afresh for each constant that it is called with.
        dispatcher.get_call_template = lambda kinds, named: template([*map(types.unliteral, kinds)], named)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._inner)


def compiled(function: Function) -> Function:
    """Return the function compiled with numba's default options."""
    return cast(Function, _Kernel(function))


def allocating_kernel(function: Function) -> Function:
    """Return the function compiled as numerical code that may allocate arrays. Division by zero raises no error."""
    return cast(Function, _Kernel(function, error_model="numpy", nogil=True))


def reordering_kernel(function: Function) -> Function:
    """Return the function compiled as by `allocating_kernel`, with sums that may be taken in any order."""
    return cast(Function, _Kernel(function, fastmath=True, error_model="numpy", nogil=True))


def kernel(function: Function) -> Function:
    """Return the function compiled as code that allocates nothing, and so need count no references."""
    return cast(Function, _Kernel(function, _nrt=False, error_model="numpy", nogil=True))


def step(function: Function) -> Function:
    """Return the function compiled as by `kernel`, and inlined into its one caller to shorten compilation."""
    return cast(Function, _Kernel(function, _nrt=False, error_model="numpy", inline="always"))


@njit(inline="always")
def scrambled(number: np.uint64) -> np.uint64:
    """Return the SplitMix64 hash of a number, which gives unrelated bits for neighbouring numbers."""
    bits = (number + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
