"""Signs of life on the error stream, for work that turns out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 5.0  # seconds between two lines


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
