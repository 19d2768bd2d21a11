"""Who uses the cores: BLAS, or threads that each keep it to one."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_MOST_THREADS = 4  # more would wait for the interpreter's lock


@cache  # finding the libraries takes a tenth of a small fit
def blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """`map`, on as many threads as BLAS may use, so that a user's or a worker's limit holds."""
    if len(items) < 2:
        yield from map(function, items)
        return
    count = min(_MOST_THREADS, max((each["num_threads"] for each in blas().info()), default=1))
    with blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
        yield from pool.map(function, items)
