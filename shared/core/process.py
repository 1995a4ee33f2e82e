"""Telling whether the process that wrote a status file still runs."""

import psutil

_SAME_START_S = 2.0  # A process's start is known only as well as the time of the machine's boot.


def this_process() -> tuple[int, float]:
    """Return its number and when it began, since a number alone may go to another."""
    process = psutil.Process()
    return process.pid, process.create_time()


def is_alive(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        is_same = abs(process.create_time() - started) < _SAME_START_S
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
