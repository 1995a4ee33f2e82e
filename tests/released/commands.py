"""Running the `fedapnea` command: in this process where it ends by itself, and otherwise in its own."""

import io
import json
import logging
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from fedapnea.cli import main


class Finished(NamedTuple):
    code: int
    stdout: str
    stderr: str


def run(*arguments):
    stdout, stderr, code = io.StringIO(), io.StringIO(), 0
    with ExitStack() as stack:
        # The command takes over the process's signals and logs, which other tests need back.
        for stop in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, stop, signal.getsignal(stop))
        log = logging.getLogger("fedapnea")
        stack.callback(log.setLevel, log.level)
        stack.enter_context(patch.multiple(log, handlers=list(log.handlers), propagate=log.propagate))
        stack.enter_context(patch.object(sys, "argv", ["fedapnea", *map(str, arguments)]))
        stack.enter_context(redirect_stdout(stdout))
        stack.enter_context(redirect_stderr(stderr))
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
    return Finished(code, stdout.getvalue(), stderr.getvalue())


def run_json(*arguments, code=0):
    finished = run(*arguments, "--json")
    assert finished.code == code, finished.stderr + finished.stdout
    return json.loads(finished.stdout)


@contextmanager
def running(*arguments, **streams):
    with subprocess.Popen([sys.executable, "-m", "fedapnea", *map(str, arguments)], **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def serving(server, site):
    """Run a server and a site from their folders. The block begins once the site is online."""
    with running("server", "start", server) as server_process:
        _wait_for(server_process, server, lambda status: status["running"])
        with running("site", "start", site) as site_process:
            _wait_for(site_process, server, lambda status: any(own["online"] for own in status["sites"]))
            yield


def _wait_for(process, server, condition):
    give_up = time.monotonic() + 240
    while not condition(run_json("server", "status", server)):
        assert process.poll() is None, f"{process.args[3:]} has ended"
        assert time.monotonic() < give_up, f"Still waiting for {process.args[3:]}"
        time.sleep(0.5)
