import fcntl
import gc
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from tests.forking import forking

os.environ.setdefault("OMP_NUM_THREADS", "1")  # Tests run side by side, and round as the workers do.
os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1", ORT_DISABLE_TELEMETRY="1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

REAL_DATA = Path(os.environ.get("FEDAPNEA_DATA", Path(__file__).parents[2] / "shared" / "data"))
COMMAND = str(Path(sys.executable).with_name("fedapnea"))
FORKED_COMMAND = (sys.executable, "-P", "-m", "fedapnea")
"""The same command, with its libraries already imported."""


def pytest_configure(config):
    stack = ExitStack()
    config.add_cleanup(stack.close)
    stack.enter_context(forking())


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries' objects live to the end, and each search of them for garbage takes half a second."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if {"real_data", "run_command"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    # The files that have slow tests start first, so that no core idles through one at the end.
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def real_data():
    """Return a function from the name of a public data set to its folder, which skips if it is absent."""

    def folder(name):
        if not (REAL_DATA / name).exists():
            pytest.skip(f"needs the public data set {name} under $FEDAPNEA_DATA")
        return REAL_DATA / name

    return folder


@pytest.fixture(scope="session")
def run_command():
    """Return a function that runs the command in a process of its own."""

    def run(*arguments, cwd=None, timeout=300):
        command = [*FORKED_COMMAND, *map(str, arguments)]
        return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout, check=False)

    return run


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Return a function that has `make(path)` run in only one of xdist's workers, and returns the path."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def path_of(name, make):
        path = shared / f"once-{name}" / name
        path.parent.mkdir(exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (done := path.with_suffix(".done")).exists():
                shutil.rmtree(path, ignore_errors=True)  # Another worker failed half way.
                make(path)
                done.touch()
        return path

    return path_of


@pytest.fixture(scope="session")
def cohort(made_once):
    """A folder of 12 simulated people, 12 minutes each."""
    from fedapnea.simulation.synthetic import synth

    return made_once(
        "cohort", lambda path: synth(path, subjects=12, minutes=12, bed="pneumatic-mat", ecg_fs=100, seed=1)
    )


@pytest.fixture(scope="session")
def prepared(cohort, made_once, tmp_path_factory):
    """That cohort's entries, and its nights prepared for every model but those that read empirical modes."""
    from fedapnea.client.data.nights import prepare
    from fedapnea.client.io import find_recordings
    from fedapnea.shared.core.recording import Channels
    from fedapnea.shared.models import MODELS

    entries = find_recordings(cohort)
    feature_sets = {entry.feature_set for entry in MODELS.values()} - {"modes"}

    def prepare_all(cache):
        return [prepare(entry, Channels(), feature_sets, cache) for entry in entries]

    # Each worker has a copy, because some tests write to the cache.
    own = shutil.copytree(made_once("cache", prepare_all), tmp_path_factory.mktemp("cache") / "nights")
    return entries, prepare_all(own)


@pytest.fixture(scope="session")
def nights(prepared):
    return prepared[1]
