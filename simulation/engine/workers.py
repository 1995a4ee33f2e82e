"""A pool of isolated processes that cannot outlive it."""

import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, ParamSpec, Self, TypeVar

from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.core.plugins import registrations
from fedapnea.simulation.engine.fork_server import take_fork_server

P = ParamSpec("P")
T = TypeVar("T")


class Workers:
    """Runs functions in up to `count` processes. What they `notify` reaches `listener`, in another thread."""

    def __init__(self, count: int, listener: Callable[[object], None] = lambda _: None) -> None:
        self._listener = listener
        self._server = take_fork_server()
        self._pool, self._apart = ThreadPoolExecutor(count), ThreadPoolExecutor(1)
        self._own = threading.local()  # Each thread talks to one process.
        self._connections = ExitStack()

    def submit(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        return self._pool.submit(self._call, pickle.dumps((registrations(), function, args, kwargs)))

    def submit_apart(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        """Use one more process, which takes such calls in turn. It is for work that mostly waits."""
        return self._apart.submit(self._call, pickle.dumps((registrations(), function, args, kwargs)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for threads in (self._pool, self._apart):
            threads.shutdown(wait=False, cancel_futures=True)
        self._server.close()
        for threads in (self._pool, self._apart):
            threads.shutdown()
        self._connections.close()

    def _call(self, call: bytes) -> Any:
        own = self._own
        if getattr(own, "calls", None) is None:
            own.calls = self._connections.enter_context(self._server.fork())
            own.answers = self._connections.enter_context(own.calls.makefile("rb"))
        try:
            own.calls.sendall(call)
            while (answer := pickle.load(own.answers))[0] == "notice":
                self._listener(answer[1])
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            own.calls, output = None, self._server.last_output()
            raise FedapneaError(f"A worker process died, perhaps for lack of memory. {output}") from None
        if answer[0] == "error":
            raise answer[1]
        return answer[1]
