"""The federated arm: the real `ServerApp` and `ClientApp` on Flower's Ray engine. Runs in a worker."""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

from flwr.app import Context, Message
from flwr.clientapp import ClientApp

from fedapnea.client.app import make_client_app
from fedapnea.client.site import Site
from fedapnea.server.app import make_server_app
from fedapnea.server.rounds.results import CurvePoint, JobResult
from fedapnea.shared.core.plugins import registrations, restore_registrations
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.device import choose_device
from fedapnea.simulation.engine.cluster import Cluster, join
from fedapnea.simulation.engine.flower_adapter import run_engine

_PLUGINS = "plugins.pickle"


def federate(
    jobs: Sequence[tuple[JobSettings, Sequence[Site]]],
    *,
    cluster: Cluster,
    deadline_s: float,
    deliver: Callable[[int, JobResult], None],
    progress: Progress,
    fail: Callable[[Exception], None],
    starts: Sequence[Mapping[Task, Detector]] = (),
    on_round: Callable[[int, Task, CurvePoint], None] = lambda *_: None,
) -> None:
    """Run the jobs, and `deliver` each result as it comes. `starts` has each job's starting models.

    A failure goes to `fail` at once, because the engine does not stop while a site is stuck.
    """
    (cluster.folder / _PLUGINS).write_bytes(registrations())
    for number, (_, sites) in enumerate(jobs):
        for node, site in enumerate(sites):
            (cluster.folder / f"{number}-{node}.site").write_bytes(pickle.dumps(site))
    sites = jobs[0][1]
    resources, room = join(cluster, len(sites), choose_device(sites[0].device).type)
    # One job more than fills the room, so that sites work while the server adds up. But a node keeps
    # the keys of only one secure sum.
    masked = any(settings.secure_aggregation for settings, _ in jobs)
    server = make_server_app(
        {str(number): settings for number, (settings, _) in enumerate(jobs)},
        sites=len(sites),
        deadline_s=deadline_s,
        deliver=lambda name, result: deliver(int(name), result),
        progress=progress,
        fail=fail,
        side_by_side=1 if masked else 1 + math.ceil(room / len(sites)),
        starts={str(number): start for number, start in enumerate(starts)},
        on_round=lambda name, task, point: on_round(int(name), task, point),
    )
    run_engine(server, _Client(cluster.folder), len(sites), resources)


class _Client(ClientApp):
    """Flower sends the app along with every message. This one travels as the name of its folder."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def __call__(self, message: Message, context: Context) -> Message:
        return _client_app(self._folder)(message, context)

    def __reduce__(self) -> tuple[type["_Client"], tuple[Path]]:
        return _Client, (self._folder,)


@cache
def _client_app(folder: Path) -> ClientApp:
    restore_registrations((folder / _PLUGINS).read_bytes())
    return make_client_app(partial(_open_site, folder), disclose_errors=True)


def _open_site(folder: Path, context: Context, job: str) -> Site:
    """Each node is handed its own site, and so never sees another's nights."""
    return pickle.loads((folder / f"{int(job)}-{context.node_config['partition-id']}.site").read_bytes())
