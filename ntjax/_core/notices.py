"""Say what a long wait is for, but only to someone at a terminal."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import tqdm

_STARTED = time.monotonic()
_TICK_SECONDS = 0.5


def on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def say(doing: str) -> None:
    if on_terminal():
        tqdm.tqdm.write(f"{doing}…", sys.stderr)  # above any progress bar


@contextlib.contextmanager
def waiting_for(doing: str | None) -> Iterator[None]:
    """A line with the run's time so far, which goes when the wait is over."""
    if not (doing and on_terminal()):
        yield
        return
    with tqdm.tqdm(bar_format="{desc}", leave=False) as line:

        def tick() -> None:
            while True:
                line.set_description_str(f"{doing}… {time.monotonic() - _STARTED:.0f} s so far")
                if is_over.wait(_TICK_SECONDS):
                    return

        is_over, ticker = threading.Event(), threading.Thread(target=tick)
        ticker.start()
        try:
            yield
        finally:
            is_over.set()
            ticker.join()


def progress_bar(total: int, unit: str, is_shown: bool, **more: Any) -> Any:
    """A log file gets a line now and then, not five a second."""
    pause = 0.2 if on_terminal() else 30.0
    return tqdm.tqdm(total=total, unit=unit, disable=not is_shown, mininterval=pause, **more)
