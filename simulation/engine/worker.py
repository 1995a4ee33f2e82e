"""The child's side of `Workers`: calls arrive on stdin, and answers leave on what was stdout."""

import os
import pickle
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import Any, BinaryIO

from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.core.plugins import restore_registrations
from fedapnea.simulation.engine.workers import end_session

_answers: BinaryIO | None = None
_lock = threading.Lock()


def notify(notice: object) -> None:
    """Pass something to the pool's listener while a call runs. Outside a worker there is nobody to tell."""
    _send("notice", notice)


def fail(error: Exception) -> None:
    """End the present call with an error, from any thread."""
    if not isinstance(error, FedapneaError | OSError):  # A bug: its traceback is worth more than its type.
        error = RuntimeError(f"A worker failed.\n{''.join(traceback.format_exception(error))}")
    _send("error", error)


def serve() -> None:
    global _answers
    _answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Whatever a library prints goes to the log.
    calls: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        plugins, function, args, kwargs = calls.get()
        restore_registrations(plugins)
        try:
            _send("result", function(*args, **kwargs))
        except Exception as error:
            fail(error)


def _listen(calls: SimpleQueue[Any]) -> None:
    """Stdin closes when the parent is gone, however it went. Then this whole session goes too."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    except Exception:
        traceback.print_exc()
    end_session(os.getpid())
    os._exit(1)


def _send(kind: str, content: object) -> None:
    if _answers is not None:
        answer = pickle.dumps((kind, content))
        with _lock:
            _answers.write(answer)
            _answers.flush()
