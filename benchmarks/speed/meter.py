"""Measuring a command, and a row of the table."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

FEDAPNEA = (sys.executable, "-m", "fedapnea")

# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.monotonic()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(json.dumps([time.monotonic() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss]))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float
    progress: tuple[tuple[float, str], ...] = ()
    """Each line on stderr, and when it came."""


@dataclass(frozen=True)
class Row:
    what: str
    ours: float
    beside: str
    theirs: float
    unit: str = "s"

    def __str__(self) -> str:
        ours, theirs = (f"{v:.{2 if v < 10 else 0}f} {self.unit}" for v in (self.ours, self.theirs))
        return f"| {self.what} | {ours} | {self.beside} | {theirs} | {self.ours / self.theirs:.2f} |"


def run(*command: str | Path | float) -> Cost:
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    with subprocess.Popen(launch, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        progress = tuple((time.monotonic(), line) for line in process.stderr or ())
        measured = process.communicate()[0]
    if process.returncode:
        sys.exit("".join(line for _, line in progress))
    seconds, peak = json.loads(measured)
    return Cost(seconds, megabytes(peak), progress)


def megabytes(max_rss: int) -> float:
    return max_rss * (1 if sys.platform == "darwin" else 1024) / 1e6


def best_of(times: int, *command: str | Path | float) -> Cost:
    return min((run(*command) for _ in range(times)), key=lambda cost: cost.seconds)
