"""Sites that go wrong, on Flower's real engine."""

import os
import time
from dataclasses import dataclass

import pytest

from fedapnea.client.site import Site
from fedapnea.server.rounds.consortium import SiteError
from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.core.threads import usable_cores
from fedapnea.shared.protocol.messages import Describe
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import train_federated
from fedapnea.simulation.engine.cluster import Cluster
from fedapnea.simulation.engine.isolation import ray_arguments, socket_folder
from fedapnea.simulation.engine.workers import Workers

pytestmark = pytest.mark.slow


@dataclass(frozen=True)
class Faulty(Site):
    fault: str = "raises"

    def answer(self, request):
        if not isinstance(request.body, Describe):
            if self.fault == "raises":
                raise OSError("the disk is gone")
            time.sleep(3600)
        return super().answer(request)


@pytest.mark.parametrize(
    ("fault", "deadline_s", "message"),
    [
        ("raises", 300, "south failed: OSError: the disk is gone"),
        ("stalls", 3, "No answer within 3 s from .*south"),
    ],
)
def test_a_site_that_fails_is_named_and_the_run_ends(nights, tmp_path, fault, deadline_s, message):
    sites = [Site("north", nights[:2], [], "cpu"), Faulty("south", nights[2:4], [], "cpu", fault)]
    with socket_folder() as sockets, Workers(1) as engine:
        cluster = Cluster(sockets, site_cpus=usable_cores())  # Each process of Ray's takes seconds to start.
        running = engine.submit(train_federated, {0: (JobSettings(rounds=1), sites)}, cluster, deadline_s)
        with pytest.raises(SiteError, match=message):
            running.result(timeout=300)


def test_a_worker_that_dies_is_an_error_and_not_a_wait(tmp_path):
    with Workers(1) as workers, pytest.raises(FedapneaError, match="died"):
        workers.submit(os._exit, 1).result(timeout=60)


def test_ray_is_refused_outside_the_isolated_environment(tmp_path):
    with pytest.raises(RuntimeError, match="isolated_environment"):
        ray_arguments(tmp_path)
