"""A pool of child processes that cannot outlive it.

Each worker leads a session of its own, so everything that it starts, Ray's daemons included, can be found
and ended: when the work is done, on an error, on Ctrl-C, and when the parent is killed outright. The
standard pools give no such hold, and would import the user's script and folder again in every child.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from types import TracebackType
from typing import Any, ParamSpec, Self, TypeVar, cast

import psutil

from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.core.plugins import registrations
from fedapnea.simulation.engine.isolation import isolated_environment

P = ParamSpec("P")
T = TypeVar("T")
_LOG_TAIL = 2000


class Workers:
    """Runs functions in up to `count` processes. What they `notify` reaches `listener`, in another thread."""

    def __init__(self, count: int, scratch: Path, listener: Callable[[object], None]) -> None:
        self._scratch = scratch
        self._environment = isolated_environment(scratch)
        self._listener = listener
        self._threads = ThreadPoolExecutor(count)
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._logs: dict[subprocess.Popen[bytes], Path] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        return self._threads.submit(self._call, pickle.dumps((registrations(), function, args, kwargs)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._logs:
            end_session(process.pid)
        self._threads.shutdown()
        for process in self._logs:
            with contextlib.suppress(OSError), process:  # Closes its pipes and reaps it.
                pass

    def _call(self, call: bytes) -> Any:
        process = self._take()
        requests, answers = cast(Any, process.stdin), cast(Any, process.stdout)
        try:
            requests.write(call)
            requests.flush()
            while (answer := pickle.load(answers))[0] == "notice":
                self._listener(answer[1])
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            log = self._logs[process].read_text(errors="replace")[-_LOG_TAIL:].strip()
            raise FedapneaError(f"A worker process died, perhaps for lack of memory. {log}") from None
        self._idle.put(process)
        if answer[0] == "error":
            raise answer[1]
        return answer[1]

    def _take(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise FedapneaError("The simulation was stopped.")
            if not self._idle.empty():
                return self._idle.get()
            log = self._scratch / f"worker-{id(self)}-{len(self._logs)}.log"
            with log.open("wb") as errors:
                process = subprocess.Popen(
                    [sys.executable, "-c", "from fedapnea.simulation.engine.worker import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    cwd=self._scratch,
                    env=self._environment,
                    start_new_session=True,
                )
            self._logs[process] = log
            return process


def end_session(leader: int) -> None:
    """Kill every other process in a session, again and again until none has slipped through by forking."""
    while members := [process for process in psutil.process_iter() if _is_member(process, leader)]:
        for process in members:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def _is_member(process: psutil.Process, leader: int) -> bool:
    try:
        in_session = process.pid != os.getpid() and os.getsid(process.pid) == leader
        return in_session and process.status() != psutil.STATUS_ZOMBIE
    except (OSError, psutil.Error):
        return False


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
