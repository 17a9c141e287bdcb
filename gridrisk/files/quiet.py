"""Keeping libraries' advice to programmers off the user's terminal."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)  # its modules set their own levels, so no one logger will do
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)


@contextmanager
def quiet_native_code() -> Iterator[None]:
    """Drop what is written straight to standard error, as Java's notices are when pypowsybl loads its solver."""
    with ExitStack() as stack:
        with suppress(OSError):  # a program without a console has none
            kept = os.dup(2)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 2)
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, 2)
            os.close(nowhere)
        yield
