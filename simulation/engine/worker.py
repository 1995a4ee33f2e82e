"""The child's side of `Workers`: calls arrive on a socket, and notices and answers leave on it."""

import os
import pickle
import socket
import threading
import traceback
from typing import NoReturn

from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.core.plugins import restore_registrations

_parent: socket.socket | None = None
_lock = threading.Lock()


def notify(notice: object) -> None:
    """Pass something to the pool's listener while a call runs. Outside a worker there is nobody to tell."""
    _send("notice", notice)


def fail(error: Exception) -> None:
    """End the present call with an error, from any thread."""
    if not isinstance(error, FedapneaError | OSError):  # A bug: its traceback is worth more than its type.
        error = RuntimeError(f"A worker failed.\n{''.join(traceback.format_exception(error))}")
    _send("error", error)


def work(parent: socket.socket) -> NoReturn:
    """Answer calls until the connection ends. A fork must never return into the code that made it."""
    global _parent
    try:
        parent.set_inheritable(False)
        _parent, calls = parent, parent.makefile("rb")
        while True:
            plugins, function, args, kwargs = pickle.load(calls)
            restore_registrations(plugins)
            try:
                _send("result", function(*args, **kwargs))
            except Exception as error:
                fail(error)
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _send(kind: str, content: object) -> None:
    if _parent is not None:
        answer = pickle.dumps((kind, content))
        with _lock:
            _parent.sendall(answer)
