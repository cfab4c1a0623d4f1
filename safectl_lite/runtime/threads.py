"""Using every core without letting the thread count change a result.

Work is cut into blocks that depend on the input alone, and BLAS is held to one thread inside them. That also keeps
BLAS's pool from fighting ours, and leaves the process safe to fork, which an OpenMP pool would not.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Scenarios that are drawn from one random stream and built in one piece. Changing it changes every seeded result.
SCENARIO_BLOCK = 512


def thread_count() -> int:
    """The cores that this process may use, unless NUMBA_NUM_THREADS says otherwise."""
    setting = os.environ.get("NUMBA_NUM_THREADS", "")
    if setting.isdigit() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, thread_count() - 1), thread_name_prefix="safectl_lite")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


_check: ContextVar[Callable[[], Any]] = ContextVar("check", default=tuple)


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """`check` is called before each parallel step of this thread's work, and may raise to end it."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def parallel_map(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of each item, in order. The caller works too, so nested calls cannot deadlock."""
    _check.get()()
    outcomes: list[Any] = [None] * len(items)
    waiting = list(reversed(range(len(items))))

    def work() -> None:
        try:
            while (index := _take(waiting)) is not None:
                outcomes[index] = function(items[index])
        finally:
            waiting.clear()

    helpers = [_helpers().submit(work) for _ in range(min(thread_count(), len(items)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return outcomes


def _take(waiting: list[int]) -> int | None:
    try:
        return waiting.pop()
    except IndexError:
        return None


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of up to `size` that cover `count`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 - SciPy brings a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_blas_lock = threading.Lock()
_blas_holders: list[Any] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is global, so the last holder to leave restores it."""
    with _blas_lock:
        _blas_holders.append(None if _blas_holders else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            if (limit := _blas_holders.pop()) is not None:
                limit.restore_original_limits()
