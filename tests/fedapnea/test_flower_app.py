"""The example app under the real `flwr run`, on a SuperLink and a SuperNode of this test's own."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from flwr.app import Context, RecordDict

from fedapnea import InputError
from fedapnea.flower import server_app
from fedapnea.shared.models.detector import load_detector
from fedapnea.shared.models.network import build_network
from fedapnea.simulation.engine.isolation import isolated_environment
from tests.fedapnea.deployment.federation import write_recordings
from tests.processes import Family

APP = Path(__file__).parents[2] / "examples/flower-app"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def kill_all(living):
    """Flower's helpers detach, and outlive the SuperLink for a while."""
    for process in living:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return not living


@pytest.mark.slow
def test_flwr_run_trains_a_model_that_opens(tmp_path):
    # Without references, three messages suffice. Flower starts a process for each.
    write_recordings(tmp_path / "north", "piezo-film", 1, references=False)
    family, port, log = Family(), free_port(), tmp_path / "flower.log"
    environment = isolated_environment(tmp_path) | {
        "TEST_FAMILY": family.mark,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    (home := Path(environment["FLWR_HOME"])).mkdir()
    (home / "config.toml").write_text(f'[superlink.test]\naddress = "127.0.0.1:{port}"\ninsecure = true\n')

    with ExitStack() as stack:
        output = stack.enter_context(log.open("w"))

        def start(*command):
            options = {"env": environment, "cwd": tmp_path, "stdout": output, "stderr": output}
            process = subprocess.Popen(list(map(str, command)), **options)
            stack.enter_context(process)
            stack.callback(family.wait_until, kill_all)
            return process

        start("flower-superlink", "--insecure", "--port", port, "--disable-runtime-dependency-installation")
        family.wait_until(lambda _: listens(port))
        node = f"name='north' data='{tmp_path / 'north'}' cache='{tmp_path / 'cache'}'"
        link = ["--insecure", "--superlink", f"127.0.0.1:{port}"]
        start("flower-supernode", *link, "--port", free_port(), "--node-config", node)
        job = f"sites=1 out='{tmp_path / 'models'}' tasks='bcg' rounds=1 epochs=1"
        run = start("flwr", "run", APP, "test", "--stream", "--run-config", job)
        family.wait_until(lambda _: run.poll() is not None, timeout=900)

    assert (tmp_path / "models/bcg.safetensors").exists(), log.read_text()[-3000:]
    model = load_detector(tmp_path / "models/bcg.safetensors")
    untrained = build_network(model.architecture).export_weights()
    assert not all(np.array_equal(array, model.weights[name]) for name, array in untrained.items())
    assert not family.off_loopback()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"out": ""}, "Set out"),
        ({"out": "models"}, "absolute path"),
        ({"roundz": 2}, "roundz is not a setting"),
        ({"strategy": "best"}, "best is not known"),
    ],
)
def test_a_mistake_in_the_run_s_configuration_is_told_before_any_site_is_asked(config, message, tmp_path):
    run_config = {"sites": 2, "out": str(tmp_path / "models")} | config
    with pytest.raises(InputError, match=message):
        server_app(None, Context(1, 0, {}, RecordDict(), run_config))
