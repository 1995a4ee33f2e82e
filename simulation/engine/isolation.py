"""The one place that keeps Flower and Ray from contacting anything, or writing to the user's home."""

import os
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_IMPORT_ROOT = Path(__file__).absolute().parents[3]  # Not resolved: in a checkout, our folder is a link.
_BOOTSTRAP = "ray_bootstrap_config.yaml"
_SWITCHES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Off, Ray binds to loopback and looks for no outward route.
    "RAY_worker_niceness": "0",  # Otherwise the sites stand still while any other arm trains.
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
}
# One thread each: the processes already fill the cores, and sums then round alike on every machine size.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
SITE_ENVIRONMENT = {**_ONE_THREAD, **{name: value for name, value in _SWITCHES.items() if "FLWR" in name}}
"""What the sites need on a cluster, whose machines were started by someone else."""
_SYSTEM = {
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    # A message over 100 kB would go through the object store, which adds a fifth to a short round.
    "max_direct_call_object_size": 2**21,
}
_LONGEST_SOCKET_FOLDER = 12  # Ray's socket paths add some 90 bytes, and a path may have 103.


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yield a private folder for a run's cache, logs and sockets, and remove it afterwards."""
    with tempfile.TemporaryDirectory(prefix="fedapnea-", dir=parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder).absolute()


@contextmanager
def socket_folder() -> Iterator[Path]:
    """Yield a private folder whose path is short enough for Ray's sockets."""
    base = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_SOCKET_FOLDER else "/tmp"
    with tempfile.TemporaryDirectory(prefix="ray-", dir=base, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def isolated_environment(scratch: Path) -> dict[str, str]:
    """Return the environment of a process that may start Ray, with a private home inside `scratch`."""
    home = scratch / "home"
    home.mkdir(exist_ok=True)
    # Without this file Ray asks the clouds' metadata addresses who it is, even with usage statistics off.
    (home / _BOOTSTRAP).write_text("{}\n")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("RAY_", "FLWR_"))}
    search_path = [*filter(None, inherited.get("PYTHONPATH", "").split(os.pathsep)), str(_IMPORT_ROOT)]
    return {
        **inherited,
        **_SWITCHES,
        **_ONE_THREAD,
        "HOME": str(home),
        "FLWR_HOME": str(home / ".flwr"),
        "PYTHONUSERBASE": site.getuserbase(),  # Packages installed under the real home stay in reach.
        "PYTHONPATH": os.pathsep.join(str(Path(path).resolve()) for path in search_path),
        "no_grpc_proxy": "127.0.0.1,localhost",
    }


def ray_arguments(sockets: Path) -> dict[str, Any]:
    """Return the arguments that keep Ray on loopback. Refuses outside an isolated environment."""
    if not (Path.home() / _BOOTSTRAP).exists() or not _SWITCHES.items() <= os.environ.items():
        raise RuntimeError("Ray may start only in a process that was given `isolated_environment`.")
    return {
        "address": "local",
        "include_dashboard": False,
        "_node_ip_address": "127.0.0.1",
        "_temp_dir": str(sockets),
        "object_store_memory": 256 * 2**20,  # Only weights pass through it.
        "_system_config": _SYSTEM,
    }
