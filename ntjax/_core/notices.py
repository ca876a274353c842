"""Say what a long wait is for, but only to someone at a terminal."""

import sys


def on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def say(doing: str) -> None:
    if on_terminal():
        import tqdm

        tqdm.tqdm.write(f"{doing}…", sys.stderr)  # above any progress bar


def seconds_between_updates() -> float:
    """Of a progress bar. A log file gets a line now and then, not five a second."""
    return 0.2 if on_terminal() else 30.0
