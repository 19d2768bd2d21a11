"""Who uses the cores: BLAS and OpenMP, or threads that each keep them to one."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

MOST_UNTHREADED_ROWS = 2_000  # on fewer, threads gain little, and stall if any core is busy
_MOST_THREADS = 4  # more would wait for the interpreter's lock


@cache  # finding the libraries takes a tenth of a small fit
def pools(kind: str = "blas") -> Any:
    return ThreadpoolController().select(user_api=kind)


def thread_count() -> int:
    """As many as BLAS may use, so that a user's or a worker's limit holds."""
    return min(_MOST_THREADS, max((each["num_threads"] for each in pools().info()), default=1))


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    if len(items) < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(thread_count()) as pool, one_blas_thread():
        yield from pool.map(function, items)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. Uses may nest, and overlap in any number of threads.

    Most libraries have one limit for the whole process, which the last to leave restores. Any
    that this misses has a limit that only this thread can set, so it sets and restores its own.
    """
    with _PROCESS_LIMIT:
        missed = [each["filepath"] for each in pools().info() if each["num_threads"] != 1]
        with pools().select(filepath=missed).limit(limits=1):
            yield


class _ProcessLimit:
    """Set by the first to enter, and lifted by the last to leave.

    Each does so from a thread that then ends, because threadpoolctl lets no other thread change
    OpenBLAS's limit while the one that set it is alive.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limiter: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                _in_passing_thread(self._set)
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                _in_passing_thread(self._limiter.restore_original_limits)

    def _set(self) -> None:
        self._limiter = pools().limit(limits=1)


_PROCESS_LIMIT = _ProcessLimit()


def _in_passing_thread(action: Callable[[], None]) -> None:
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()
