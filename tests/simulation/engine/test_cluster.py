"""A simulation on a Ray cluster that is already running: two nodes, on loopback."""

import os
import socket

import numpy as np
import pytest

import fedapnea
from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.engine.cluster import _even_share
from fedapnea.simulation.engine.isolation import ray_arguments, socket_folder
from fedapnea.simulation.engine.workers import Workers

pytestmark = pytest.mark.slow

SMALL = {"tasks": ["ecg"], "arms": ["federated"], "sites": 2, "folds": 2, "rounds": 2, "epochs": 1}
_running = []


def start_cluster(sockets):
    """Runs in a worker, which has the guards that Ray needs and takes the cluster with it when it ends."""
    os.environ["RAY_TMPDIR"] = str(sockets)
    from ray.cluster_utils import Cluster

    guards = ray_arguments(sockets)
    node = {
        "num_cpus": 1,
        "node_ip_address": "127.0.0.1",
        "object_store_memory": guards["object_store_memory"],
    }
    cluster = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
    cluster.add_node(**node)
    _running.append(cluster)
    return cluster.address


def nodes_that_had_a_site():
    import ray

    ray.init(_running[0].address, _node_ip_address="127.0.0.1")
    actors = ray._private.state.actors().values()
    return len(
        {actor["Address"]["NodeID"] for actor in actors if actor["ActorClassName"] == "ClientAppActor"}
    )


def test_the_sites_work_on_both_nodes_of_a_cluster(cohort, nights, tmp_path):
    cache = nights[0].folder.parent
    with socket_folder() as sockets, Workers(1) as owner:
        address = owner.submit(start_cluster, sockets).result(timeout=120)
        run = fedapnea.simulate(cohort, ray_address=address, cache=cache, **SMALL)
        assert owner.submit(nodes_that_had_a_site).result(timeout=120) == 2
    rows = run.predictions.query("task == 'ecg'")
    assert rows["record"].nunique() == len(nights)
    assert np.isfinite(rows["probability"]).all()
    assert not list(cache.glob("fedapnea-*"))


def test_a_cluster_needs_a_shared_folder_and_an_address_that_answers(cohort, tmp_path):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="needs --cache"):
            fedapnea.simulate(cohort, ray_address=address, **SMALL)
        with pytest.raises(InputError, match="No Ray cluster answers"):
            fedapnea.simulate(cohort, ray_address=address, cache=tmp_path, **SMALL)


@pytest.mark.parametrize(("gpus", "sites", "share"), [(0, 4, 0), (1, 4, 0.25), (2, 5, 1 / 3), (4, 2, 1)])
def test_each_site_at_work_gets_a_share_of_one_gpu(gpus, sites, share):
    assert _even_share(gpus, sites) == share
