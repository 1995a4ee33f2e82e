"""What the commands of a real deployment share: a log on stderr, and a clean stop."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from fedapnea.shared.core.errors import FedapneaError


def quiet_flower() -> None:
    """Flower reads these when it is imported, and would otherwise be free to call home."""
    os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")


class _Stderr(logging.Handler):
    """Looks the stream up for each line, so that a line appears above the progress bars."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and isinstance(error := record.exc_info[1], FedapneaError | OSError):
            record.msg, record.args, record.exc_info = f"{record.getMessage()} {error}", None, None
        try:
            sys.stderr.write(self.format(record) + "\n")
        except OSError:  # A log on a full disk is no reason to stop.
            self.handleError(record)


def start_log() -> None:
    handler = _Stderr()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.getLogger("flwr").addFilter(lambda record: record.levelno >= logging.WARNING)
    log = logging.getLogger("fedapnea")
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    log.propagate = False  # Importing Opacus gives the root logger a handler, which would repeat each line.


@contextmanager
def run_until_stopped() -> Iterator[None]:
    """For a service, SIGINT or SIGTERM is the ordinary way to end, and the exit code is 0."""
    start_log()
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped.", err=True)
