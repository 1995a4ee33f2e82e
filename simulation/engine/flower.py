"""The federated arm: the real `ServerApp` and `ClientApp` on Flower's Ray engine. Runs in a worker."""

import math
from collections.abc import Callable, Mapping, Sequence

from fedapnea.client.site import Site
from fedapnea.server.app import make_server_app
from fedapnea.server.rounds.results import CurvePoint, JobResult
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.device import choose_device
from fedapnea.simulation.engine.cluster import Cluster, join
from fedapnea.simulation.engine.flower_adapter import run_engine
from fedapnea.simulation.engine.sites import store_sites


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
    client = store_sites(cluster.folder, [sites for _, sites in jobs])
    sites = jobs[0][1]
    resources, room = join(cluster, len(sites), choose_device(sites[0].device).type)
    # A node keeps the keys of only one secure sum.
    masked = any(settings.secure_aggregation for settings, _ in jobs)
    server = make_server_app(
        {str(number): settings for number, (settings, _) in enumerate(jobs)},
        sites=len(sites),
        deadline_s=deadline_s,
        deliver=lambda name, result: deliver(int(name), result),
        progress=progress,
        fail=fail,
        side_by_side=1 if masked else _side_by_side(len(jobs), room / len(sites)),
        starts={str(number): start for number, start in enumerate(starts)},
        on_round=lambda name, task, point: on_round(int(name), task, point),
    )
    run_engine(server, client, len(sites), resources)


def _side_by_side(jobs: int, filling: float) -> int:
    """Run a job more than fills the room, and none alone at the end, so sites work while a server adds up."""
    count = 1 + math.ceil(filling)
    return count + (jobs % count == 1)
