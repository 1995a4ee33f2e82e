"""The files in deploy/, as far as they can be tried without systemd or a container engine."""

import json
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.conftest import COMMAND
from tests.consortium import wait_for

ROOT = Path(__file__).parents[3]
DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
@pytest.mark.parametrize("role", ["server", "site"])
def test_systemd_finds_nothing_wrong_with_a_unit(role):
    unit = DEPLOY / f"fedapnea-{role}.service"
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert unit.name not in done.stderr


def test_the_image_copies_all_that_the_package_links_to():
    lines = re.findall(r"^COPY (.+) \S+$", (DEPLOY / "Containerfile").read_text(), re.MULTILINE)
    copied = {ROOT / name for line in lines for name in line.split()}
    assert all(path.exists() for path in copied)
    assert {link.resolve() for link in (ROOT / "fedapnea").iterdir() if link.is_symlink()} <= copied


@pytest.mark.parametrize("name", ["server", "north", "south", "train"])
def test_a_service_mounts_the_folders_of_its_command_and_no_other_sites(name):
    mounts = [re.search(r":(/[\w/]+)", volume)[1] for volume in SERVICES[name]["volumes"]]
    paths = [word for word in SERVICES[name]["command"] if word.startswith("/")]
    assert all(path.startswith(tuple(mounts)) for path in paths)
    assert not [mount for mount in mounts for other in {"north", "south"} - {name} if other in mount]


@pytest.mark.slow
def test_the_compose_files_commands_train_a_model(cohort, tmp_path):
    for number, site in enumerate(("north", "south")):
        (tmp_path / "srv" / site).mkdir(parents=True)  # A volume is there before its first use.
        (tmp_path / "data" / site).mkdir(parents=True)
        for night in sorted(cohort.glob("*.edf"))[3 * number : 3 * number + 3]:
            shutil.copy(night, tmp_path / "data" / site)
    (tmp_path / "srv" / "server").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    path = os.pathsep.join([str(DEPLOY), str(Path(COMMAND).parent), os.environ["PATH"]])
    options = {"env": os.environ | {"PATH": path}, "stdout": subprocess.DEVNULL}

    def command(name):
        here = {"server": "127.0.0.1", "9443": str(port)} if name == "enrol" else {}
        return [f"{tmp_path}{w}" if w.startswith("/") else here.get(w, w) for w in SERVICES[name]["command"]]

    for _ in range(2):  # Each `up` runs it again.
        subprocess.run(command("enrol"), check=True, **options)
    running = [subprocess.Popen(command(name), **options) for name in ("server", "north", "south")]
    try:
        wait_for(lambda: any(path.is_socket() for path in (tmp_path / "srv" / "server").rglob("*")))
        quick = ["--rounds", "1", "--epochs", "1", "--tasks", "ecg"]
        subprocess.run([*command("train"), *quick], check=True, timeout=300, **options)
    finally:
        for process in running:
            process.terminate()
        codes = [process.wait(60) for process in running]
    assert codes == [0, 0, 0]
    results = json.loads((tmp_path / "srv/runs/first/results.json").read_text())
    assert sorted(results["sites"]) == ["north", "south"]
