"""Signs of life on the error stream, for work that turns out to be long."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 5.0  # seconds between two lines
_REFRESH = 0.2


@contextmanager
def slow_stages() -> Iterator[Callable[[str], None]]:
    """Yields a function to call as each stage begins. Quick work prints nothing."""
    stages, done, began = ["Starting"], threading.Event(), time.monotonic()

    def report() -> None:
        while not done.wait(_PATIENCE):
            print(f"{stages[-1]} ... ({time.monotonic() - began:.0f} s)", file=sys.stderr, flush=True)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield stages.append
    finally:
        done.set()


class LiveLine:
    """Shows a capture's latest line in place, and each new piece of advice on a line of its own."""

    def __init__(self) -> None:
        self._next, self._advice = 0.0, ""

    def show(self, lines: int, latest: str, advice: str) -> None:
        """Where the error stream is no terminal, a line is written only now and then."""
        is_live, width = sys.stderr.isatty(), shutil.get_terminal_size().columns - 1
        if advice != self._advice:
            self._advice = advice
            print(f"\r{advice:<{width}}" if is_live else advice, file=sys.stderr, flush=True)
        if lines and time.monotonic() >= self._next:
            self._next = time.monotonic() + (_REFRESH if is_live else _PATIENCE)
            line = f"{lines:,} lines | {latest}"[:width]
            print(f"\r{line:<{width}}" if is_live else line + "\n", end="", file=sys.stderr, flush=True)
