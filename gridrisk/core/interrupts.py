"""Making Ctrl-C, and a scheduler's SIGTERM, arrive as a KeyboardInterrupt."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt for Ctrl-C or SIGTERM, even where compiled code or a worker turns it into an error."""
    arrived = []

    def note(handler: Handler, number: int, frame: FrameType | None) -> None:
        arrived.append(number)
        handler(number, frame)

    try:
        with _intercepted(note):
            yield
    except Exception as error:
        if arrived:
            raise KeyboardInterrupt from error
        raise


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Make Ctrl-C and SIGTERM wait until the block has ended."""
    held = []
    try:
        with _intercepted(lambda *call: held.append(call)):
            yield
    finally:
        for handler, number, frame in held[:1]:
            handler(number, frame)


@contextmanager
def _intercepted(instead: Callable[[Handler, int, FrameType | None], object]) -> Iterator[None]:
    """Within the block, pass SIGINT and SIGTERM to `instead`, with their usual handlers. Ignored ones stay ignored."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    handlers: dict[int, Handler] = {number: own for number, own in previous.items() if callable(own)}
    if previous.get(signal.SIGTERM) is signal.SIG_DFL:
        handlers[signal.SIGTERM] = _interrupting_once()
    try:
        for number in handlers:
            signal.signal(number, lambda number, frame: instead(handlers[number], number, frame))
        yield
    finally:
        for number in handlers:
            signal.signal(number, previous[signal.Signals(number)])


def _interrupting_once() -> Handler:
    """Return a handler that raises KeyboardInterrupt only once, since the `timeout` command sends its signal twice."""
    arrived = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        arrived.append(number)
        if len(arrived) == 1:
            raise KeyboardInterrupt

    return interrupt
