"""Who uses the cores: BLAS and OpenMP, or threads that each keep them to one."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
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
    with ThreadPoolExecutor(thread_count()) as pool, pools().limit(limits=1):
        yield from pool.map(function, items)
