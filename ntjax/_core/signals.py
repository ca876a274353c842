"""When Ctrl-C, a time limit or a lost login takes effect. Only the main thread hears of them."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

_STOPS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextlib.contextmanager
def _handled_by(handler: Callable, replaces: Callable[[Any], bool]) -> Iterator[None]:
    stops = _STOPS if threading.current_thread() is threading.main_thread() else []
    old = {each: signal.signal(each, handler) for each in stops if replaces(signal.getsignal(each))}
    try:
        yield
    finally:
        for each in old:
            signal.signal(each, old[each])


def unwinding_when_stopped() -> contextlib.AbstractContextManager:
    """By default the process would end at once, and leave its jobs running."""
    is_first = iter([True])

    def stop(number: int, _: Any) -> None:
        if next(is_first, False):  # a second one must not cut the tidying short
            raise SystemExit(128 + number)

    return _handled_by(stop, lambda old: old == signal.SIG_DFL)  # which leaves nohup alone


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a stop until the block ends. zipfile, HDF5, Dask or a finalizer would mishandle it."""
    held: dict[int, Any] = {}

    def hold(number: int, frame: Any) -> None:
        if number == signal.SIGINT and held:  # the user insists, and the block may hang
            raise KeyboardInterrupt
        held[number] = frame

    try:
        with _handled_by(hold, callable):
            yield
    finally:
        for number, frame in held.items():
            signal.getsignal(number)(number, frame)  # type: ignore[misc, operator]
