"""Starts the product's processes as forks of one that has imported the libraries, which saves each 7 s.

While the tests run, `subprocess.Popen` does so for `python -m fedapnea`, `python -m benchmarks.NAME` and the
simulation's workers. Each is still a process, with its own environment, folder, session, signals and exit
code. The installed `fedapnea` command is never forked: use it where starting up is the point.
"""

import gc
import importlib
import json
import os
import re
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from multiprocessing.connection import Client, Connection
from multiprocessing.reduction import recv_handle, send_handle
from pathlib import Path

_VARIABLE = "TEST_FORK_SERVER"
_FORKED = re.compile(r"(-P )?(-m (fedapnea|benchmarks)\b|-c from fedapnea\.simulation\.engine\b)")
_PRELOADED = (
    "fedapnea.cli",
    "fedapnea.client.node.transport.service",
    "fedapnea.server.runs.trainer",
    "fedapnea.server.transport.service",
    "fedapnea.simulation.simulate",
    "matplotlib.figure",
    "opacus",
    "scipy.signal",
    "torch._dynamo",
    "wfdb",
)


class ForkingPopen(subprocess.Popen):
    folder = None
    """The fork server's: its socket, and the environment of each living fork."""
    _watcher = None

    def _execute_child(self, args, *options):
        words = list(map(str, args)) if isinstance(args, list | tuple) else [args]
        _, preexec_fn, _, pass_fds, cwd, environment = options[:6]
        pipes, new_session = options[9:15], options[20]
        if words[0] != sys.executable or not _FORKED.match(" ".join(words[1:])) or preexec_fn or pass_fds:
            super()._execute_child(args, *options)
            return
        environment = {name: str(value) for name, value in (environment or os.environ).items()}
        self._watcher = Client(str(self.folder / "socket"))
        self._watcher.send((words[1:], Path(cwd or ".").absolute(), environment, new_session))
        for inherited, given in enumerate((pipes[0], pipes[3], pipes[5])):
            send_handle(self._watcher, inherited if given == -1 else given, None)
        self.pid, self._child_created = self._watcher.recv(), True
        self._close_pipe_fds(*pipes)

    def poll(self):
        if self._watcher is None:
            return super().poll()
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout=None):
        if self._watcher is None:
            return super().wait(timeout)
        if self.returncode is None:
            if not self._watcher.poll(timeout):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._watcher:
                self.returncode = self._watcher.recv()
        return self.returncode


def environment_of(process):
    """The system knows a fork only by the environment of the fork server."""
    with suppress(FileNotFoundError, ValueError):
        return json.loads((ForkingPopen.folder / str(process.pid)).read_text())
    return process.environ()


@contextmanager
def forking():
    """Run a fork server, unless this is a worker of xdist, which shares that of its controller."""
    if _VARIABLE in os.environ:
        _replace_popen()
        yield
        return
    with (
        tempfile.TemporaryDirectory(prefix="forks-", ignore_cleanup_errors=True) as folder,
        socket.create_server(f"{folder}/socket", family=socket.AF_UNIX) as listener,
    ):
        os.environ[_VARIABLE] = folder
        command = [sys.executable, "-P", __file__, str(listener.fileno())]
        with subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]):
            listener.close()  # Should the server die, a caller is refused and does not wait.
            _replace_popen()
            yield


def _replace_popen():
    ForkingPopen.folder, subprocess.Popen = Path(os.environ[_VARIABLE]), ForkingPopen


def _serve(listener):
    """Return only in a new fork, with its connection to the caller. The end of stdin ends the server."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with listener:
        while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
            _preload()
            caller = Connection(listener.accept()[0].detach())
            if os.fork() == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return caller
            caller.close()
    os._exit(0)


def _preload():
    gc.disable()
    for module in _PRELOADED:
        importlib.import_module(module)
    gc.freeze()
    gc.enable()
    if "ray" in sys.modules:
        raise RuntimeError("Ray reads its environment on import, so a worker must import it for itself.")


def _become(caller):
    """Take on what the caller asked for, and return the arguments. Another fork stays behind to watch."""
    arguments, cwd, environment, new_session = caller.recv()
    streams = [recv_handle(caller) for _ in range(3)]
    if pid := os.fork():
        for stream in streams:
            os.close(stream)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        with suppress(OSError):
            (ForkingPopen.folder / str(pid)).unlink()
            caller.send(code)
        os._exit(0)
    if new_session:
        os.setsid()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    (ForkingPopen.folder / str(os.getpid())).write_text(json.dumps(environment))
    with caller:
        caller.send(os.getpid())
    return arguments


def _run(arguments):
    if arguments[0] == "-P":
        del arguments[0]
    else:
        sys.path.insert(0, str(Path.cwd()))
    flag, program, *rest = arguments
    sys.argv = [flag, *rest]
    if flag == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        exec(program, {"__name__": "__main__"})


if __name__ == "__main__":
    _replace_popen()
    _run(_become(_serve(socket.socket(fileno=int(sys.argv[1])))))
