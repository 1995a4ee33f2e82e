"""Doing the same for many nights, on several cores, where a bad night stops only itself."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.recording import Entry

Result = TypeVar("Result")

_MOST_WORKERS = 8  # Each holds a night in memory.
_NIGHTS_A_WORKER = 3
_work: Callable[[Entry], Any]
"""Set in each worker. It is inherited and not pickled, since it holds a model, which may be a user's."""


def map_nights(
    work: Callable[[Entry], Result], entries: Sequence[Entry], workers: int | None = 1
) -> Iterator[Result | InputError]:
    """Yield each night's result or error, in order. `workers=None` suits them to the cores and the nights."""
    if sys.platform != "linux":  # Elsewhere, forking a process that has used PyTorch is not safe.
        workers = 1
    elif workers is None:
        workers = min(len(os.sched_getaffinity(0)), _MOST_WORKERS, len(entries) // _NIGHTS_A_WORKER)
    if min(workers, len(entries)) <= 1:
        yield from (_attempt(work, entry) for entry in entries)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (work,))
    try:
        yield from pool.map(_attempt_in_worker, entries)
    except BrokenProcessPool as error:
        raise FedapneaError("A worker was killed, perhaps for lack of memory. Try --workers 1.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(work: Callable[[Entry], Result], entry: Entry) -> Result | InputError:
    try:
        return work(entry)
    except InputError as error:
        return InputError(str(error))  # Without its traceback, which would keep the night in memory.
    except MemoryError:
        return InputError(f"{entry.path} does not fit in memory. Split it into nights.")


def _start_worker(work: Callable[[Entry], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends it.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # The parent's threads were not forked.


def _attempt_in_worker(entry: Entry) -> Any:
    return _attempt(_work, entry)
