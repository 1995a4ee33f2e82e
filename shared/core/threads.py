"""Spreading the pieces of one long signal over the cores. NumPy and SciPy let other threads run."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4  # The caller's thread cannot feed more.


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield the results in order, with as many threads as BLAS may use, which is one in a worker process.

    The items are drawn in the caller's thread and only a few ahead, so they may be read from any file.
    """
    blas = ThreadpoolController().select(user_api="blas")
    threads = min([_MOST_THREADS, *(library["num_threads"] for library in blas.info())])
    if threads == 1:
        yield from map(work, items)
        return
    with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Result]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
