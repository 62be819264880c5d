"""Keeping to a number of threads, and making use of them."""

import operator
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip
# After each NumPy call a thread waits this long for another to yield; Python's 5 ms would idle it.
_SWITCH_SECONDS = 3e-4


def thread_variables(n_threads: int) -> dict[str, str]:
    return dict.fromkeys(_THREAD_VARIABLES, str(n_threads))


def allowed_threads() -> int | None:
    """As `limited_threads` or the user set them."""
    text = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, int(text)) if text.isdecimal() else None


@contextmanager
def limited_threads(n_threads: int) -> Iterator[None]:
    """For the libraries that are loaded already, and for those that will be."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(thread_variables(n_threads))
    try:
        with threadpool_limits(n_threads):
            yield
    finally:
        os.environ.update(before)
        for name in set(_THREAD_VARIABLES) - set(before):
            del os.environ[name]


@contextmanager
def alongside(work: Callable[[], None]) -> Iterator[None]:
    """Do `work` during the block if there is a thread to spare, and otherwise before it."""
    if (allowed_threads() or 1) == 1:
        work()
        yield
        return
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(work)
        yield
        done.result()


def in_threads(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The tasks' results, in order. Their matrices are too small to keep several threads busy."""
    n_threads = allowed_threads() or 1
    if (n_at_once := min(n_threads, len(tasks))) <= 1:
        return [task() for task in tasks]
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        with threadpool_limits(n_threads // n_at_once), ThreadPoolExecutor(n_at_once) as pool:
            return list(pool.map(operator.call, tasks))
    finally:
        sys.setswitchinterval(usual)
