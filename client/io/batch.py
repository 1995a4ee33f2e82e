"""Doing the same for many nights, on several cores, where a bad night stops only itself."""

import multiprocessing
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.core.threads import usable_cores

Result = TypeVar("Result")

_MOST_WORKERS = 8  # Each holds a night in memory.
_work: Callable[[Entry], Any]
"""Set in each worker. It is inherited and not pickled, since it may hold a user's model."""


def map_nights(
    work: Callable[[Entry], Result],
    entries: Sequence[Entry],
    errors: list[str],
    *,
    stage: str = "",
    progress: Progress = no_progress,
    workers: int | None = 1,
) -> Iterator[Result]:
    """Yield each night's result in order, or add to `errors` why it has none. It is an error if none has.

    `workers=None` takes one for each core. `work` may then run in a fork, so it must return all it finds.
    """
    progress(stage, 0, len(entries))
    for done, outcome in enumerate(_outcomes(work, entries, workers), 1):
        if isinstance(outcome, InputError):
            errors.append(str(outcome))
        else:
            yield outcome
        progress(stage, done, len(entries))
    if len(errors) == len(entries):
        raise InputError("\n".join(errors))


def picture_names(entries: Sequence[Entry]) -> dict[Entry, str]:
    """A record's name is users' text. These stay in `pictures/`, and are distinct on any file system."""
    names: dict[str, str] = {}
    for entry in entries:
        stem = re.sub(r"[^\w.-]", "_", entry.record)
        while stem.casefold() in names:
            stem += "_"
        names[stem.casefold()] = f"pictures/{stem}.png"
    return dict(zip(entries, names.values(), strict=True))


def _outcomes(
    work: Callable[[Entry], Result], entries: Sequence[Entry], workers: int | None
) -> Iterator[Result | InputError]:
    # Outside Linux, forking a process that has used the system's libraries is unsafe.
    if sys.platform != "linux":
        workers = 1
    workers = min(workers or min(usable_cores(), _MOST_WORKERS), len(entries))
    if workers <= 1:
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
    threading.Thread(target=_exit_after, args=(multiprocessing.parent_process(),), daemon=True).start()
    threadpool_limits(1)  # The other cores have nights of their own.
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def _exit_after(parent: BaseProcess) -> None:
    """A worker whose parent was killed would wait for its next night for ever."""
    parent.join()
    os._exit(1)


def _attempt_in_worker(entry: Entry) -> Any:
    return _attempt(_work, entry)
