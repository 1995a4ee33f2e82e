"""The process that workers are forks of. It imports PyTorch and our code once, which takes seconds.

It leads a session of its own, so everything that a worker starts, Ray's daemons included, can be found and
ended: when the work is done, on an error, on Ctrl-C, and when the parent is killed outright. The standard
pools give no such hold, and would import the user's script and folder again in every child.
"""

import gc
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module

import psutil

from fedapnea.simulation.engine.isolation import isolated_environment, scratch_folder

_LOG_TAIL = 2000
_started_early: ContextVar["ForkServer | None"] = ContextVar("started_early", default=None)


class ForkServer:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        with ExitStack() as stack:
            folder = stack.enter_context(scratch_folder())
            self._log = folder / "workers.log"
            self._requests, theirs = socket.socketpair()
            stack.enter_context(self._requests)
            with theirs, self._log.open("wb") as log:
                process = subprocess.Popen(
                    [sys.executable, "-c", f"from {__name__} import serve; serve()"],
                    stdin=theirs.fileno(),
                    stdout=log,
                    stderr=log,
                    cwd=folder,
                    env=isolated_environment(folder),
                    start_new_session=True,
                )
            stack.callback(process.wait)
            stack.callback(_end_session, process.pid)
            self._open = stack.pop_all()

    def fork(self) -> socket.socket:
        """Return the connection to a new worker."""
        ours, theirs = socket.socketpair()
        with self._lock, theirs, suppress(OSError):  # If the server is gone, the connection ends at once.
            socket.send_fds(self._requests, [b"f"], [theirs.fileno()])
            self._requests.recv(1)  # macOS may drop a socket that is closed on its way.
        return ours

    def last_output(self) -> str:
        with suppress(OSError):
            return self._log.read_text(errors="replace")[-_LOG_TAIL:].strip()
        return ""

    def close(self) -> None:
        """End the server, its workers and all that they started."""
        self._open.close()


@contextmanager
def starting_early() -> Iterator[None]:
    """Start the server of the block's first pool now, so that it imports while this process does."""
    server = ForkServer()
    token = _started_early.set(server)
    try:
        yield
    finally:
        _started_early.reset(token)
        server.close()


def take_fork_server() -> ForkServer:
    server = _started_early.get() or ForkServer()
    _started_early.set(None)
    return server


def serve() -> None:
    """Fork for each connection that comes on stdin. That closes when the parent is gone, however it went."""
    if sys.platform == "linux":  # On macOS, a fork cannot use the frameworks that PyTorch loads.
        preload("fedapnea.simulation.arms.schedule")
    from fedapnea.simulation.engine.worker import work

    requests = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with suppress(ConnectionError):
        while connections := socket.recv_fds(requests, 1, 1)[1]:
            requests.sendall(b"f")
            with socket.socket(fileno=connections[0]) as connection:
                if os.fork() == 0:
                    requests.close()
                    work(connection)
    _end_session(os.getpid())
    os._exit(0)


def preload(module: str) -> None:
    """Import a module, and spare the garbage collector the many objects that will stay to the end."""
    gc.disable()
    import_module(module)
    gc.freeze()
    gc.enable()


def _end_session(leader: int) -> None:
    """Kill every other process in a session, again and again until none has slipped through by forking."""
    while members := [process for process in psutil.process_iter() if _is_member(process, leader)]:
        for process in members:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def _is_member(process: psutil.Process, leader: int) -> bool:
    try:
        in_session = process.pid != os.getpid() and os.getsid(process.pid) == leader
        return in_session and process.status() != psutil.STATUS_ZOMBIE
    except (OSError, psutil.Error):
        return False
