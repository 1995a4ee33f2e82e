"""Where the sites of a simulation run: on a Ray of their own, or on a cluster that the user names."""

import math
import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from unittest.mock import Mock, patch

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.threads import usable_cores
from fedapnea.simulation.engine.isolation import SITE_ENVIRONMENT, ray_arguments

_CONNECT_S = 10.0
_IDLE_SERVICES = ("start_monitor", "start_log_monitor", "start_api_server")
_CREDENTIALS = ("RAY_AUTH_", "RAY_TLS_", "RAY_USE_TLS")


def _credentials() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(_CREDENTIALS)}


@dataclass(frozen=True)
class Cluster:
    folder: Path
    """Private to this run, and seen by every machine. For a Ray of our own, its path must be short."""
    address: str | None = None
    site_cpus: float = 1.0
    site_gpus: float | None = None
    credentials: Mapping[str, str] = field(default_factory=_credentials, repr=False)
    """Ray's own settings for tokens and TLS, which an isolated process does not inherit."""


def own_address(cluster_address: str) -> str:
    """Return this machine's address as the cluster sees it. Left to itself, Ray would retry for minutes."""
    host, _, port = cluster_address.rpartition(":")
    try:
        with socket.create_connection((host, int(port)), _CONNECT_S) as connection:
            return connection.getsockname()[0]
    except (OSError, OverflowError) as error:
        raise InputError(
            f"No Ray cluster answers at {cluster_address}: {error}. Give the one that `ray start` printed."
        ) from error


def join(cluster: Cluster, sites: int, device: str) -> tuple[dict[str, float], int]:
    """Start or join Ray. Return what a site reserves, and how many sites can work at once."""
    if cluster.address:
        os.environ.update(cluster.credentials)
    import ray  # It reads its environment on import.
    from ray._private.node import Node

    arguments = ray_arguments(cluster.folder)
    room = min(sites, max(1, int(usable_cores() / cluster.site_cpus)))
    if cluster.address:
        try:
            ray.init(
                cluster.address,
                _node_ip_address=own_address(cluster.address),
                runtime_env={"env_vars": SITE_ENVIRONMENT},
            )
        except (ConnectionError, RuntimeError) as error:
            raise InputError(
                f"Cannot join the Ray cluster at {cluster.address}: {error} Run this on one of its machines."
            ) from error
    else:
        # Each would be one more Python to start, for a cluster that nobody scales, watches or reports on.
        with patch.multiple(Node, create=True, **{name: Mock() for name in _IDLE_SERVICES}):
            ray.init(**arguments, num_cpus=math.ceil(room * cluster.site_cpus), log_to_driver=False)

    machines = [node for node in ray.nodes() if node["Alive"]]
    gpus = cluster.site_gpus
    if gpus is None:
        totals = ray.cluster_resources()
        gpus = _even_share(totals.get("GPU", 0), totals.get("CPU", 0) / cluster.site_cpus) * (
            device == "cuda"
        )
    room = sum(_room(node["Resources"], cluster.site_cpus, gpus) for node in machines)
    if not room:
        raise InputError(
            f"No machine has {cluster.site_cpus:g} CPUs and {gpus:g} GPUs for a site. "
            "Lower --site-cpus or --site-gpus."
        )
    if cluster.address:
        _check_machines([node for node in machines if node["Resources"].get("CPU")], cluster.folder)
    return {"num_cpus": cluster.site_cpus, "num_gpus": gpus}, room


def _even_share(gpus: float, sites: float) -> float:
    """Ray does not spread a site's share over two GPUs."""
    return 1 / max(1, math.ceil(int(sites) / int(gpus))) if gpus else 0.0


def _room(resources: Mapping[str, float], cpus: float, gpus: float) -> int:
    by_cpus = int(resources.get("CPU", 0) / cpus)
    return min(by_cpus, int(resources.get("GPU", 0) / gpus)) if gpus else by_cpus


def _check_machines(machines: list[Mapping[str, str]], folder: Path) -> None:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def look() -> tuple[str, bool]:  # Sent whole, since the machine may lack fedapnea.
        try:
            return version("fedapnea"), folder.is_dir()
        except PackageNotFoundError:
            return "not installed", False

    task = ray.remote(num_cpus=0)(look)
    places = (NodeAffinitySchedulingStrategy(machine["NodeID"], soft=False) for machine in machines)
    seen = ray.get([task.options(scheduling_strategy=place).remote() for place in places])
    for machine, (theirs, shares) in zip(machines, seen, strict=True):
        name = machine["NodeManagerAddress"]
        if theirs != version("fedapnea"):
            raise InputError(f"On {name}, fedapnea is {theirs}. Install {version('fedapnea')} there.")
        if not shares:
            raise InputError(f"{name} cannot see {folder.parent}. Put --cache on a shared file system.")
