"""A server and three hospitals, as real processes over real TLS on loopback.

north has references and a mat, south a piezo film and no references, and east references and no bed sensor.
"""

import shutil
from contextlib import closing

import pytest

from tests.fedapnea.deployment.federation import Federation, write_recordings


def write_hospitals(data):
    data.mkdir()
    write_recordings(data / "north", "pneumatic-mat", 1)
    write_recordings(data / "south", "piezo-film", 2, references=False)
    write_recordings(data / "east", "piezo-film", 3, bcg=False)
    (data / "north/patient-broken.edf").write_bytes(b"0       not a recording")


@pytest.fixture(scope="module")
def hospitals(tmp_path_factory, made_once):
    """Their folders, and whichever of their processes a test of this file has left running."""
    root = tmp_path_factory.mktemp("federation")
    shutil.copytree(made_once("hospitals", write_hospitals), root / "data")
    with closing(Federation(root)) as federation:
        yield federation


@pytest.fixture
def federation(hospitals):
    hospitals.start()
    return hospitals
