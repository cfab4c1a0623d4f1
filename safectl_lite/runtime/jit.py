"""Compiling kernels with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# Reordered sums and fused multiply-adds allow vector code. NaN and infinity keep their meaning.
_VECTOR_FRIENDLY = {"reassoc", "contract", "nsz"}
_OPTIONS: dict[str, Any] = {"fastmath": _VECTOR_FRIENDLY, "error_model": "numpy", "no_cfunc_wrapper": True}


# For each module whose kernels another process is compiling, a call that waits until they are in the cache.
awaited: dict[str, Callable[[str], None]] = {}


def is_interpreted() -> bool:
    """With NUMBA_DISABLE_JIT=1, kernels run as plain Python, and those that use vector registers cannot run."""
    return bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk where some cache folder can be written."""
    if is_interpreted():
        return function
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):
        return compiled
    with suppress(AttributeError):  # numba's cache is private, and may change
        compiled._cache.save_overload = _ignoring_disk_errors(compiled._cache.save_overload)
        compiled._cache.load_overload = _after_waiting(compiled._cache.load_overload, function.__module__)
    return compiled


def kernel_part(function: Callable[..., Any]) -> Any:
    """For a function that only kernels call. It needs no entry from Python, which is slow to compile."""
    return register_jitable(**_OPTIONS)(function)


def _ignoring_disk_errors(save: Callable[..., None]) -> Callable[..., None]:
    """numba tests the folder once; a full disk would otherwise fail the call that triggered the compile."""

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError:
            return

    return save_if_possible


def _after_waiting(load: Callable[..., Any], module: str) -> Callable[..., Any]:
    def load_when_ready(*arguments: Any) -> Any:
        if wait_for := awaited.get(module):
            wait_for(module)
        return load(*arguments)

    return load_when_ready


class _FirstCompile(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._pending = [notify]

    def on_start(self, _: Any) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: Any) -> None:
        """Only the start matters."""


def announcing_compilation(notify: Callable[[], None]) -> Any:
    """A context in which `notify` is called once, when a kernel first has to be compiled rather than loaded."""
    return event.install_listener("numba:compile", _FirstCompile(notify))
