import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import Family


@pytest.mark.slow
def test_private_runs_with_and_without_masks_keep_their_promises_through_each_kind_of_event():
    family, command = Family(), [sys.executable, "-m", "benchmarks.soak", "--short", "--events=16"]
    done = subprocess.run(
        command,
        cwd=Path(__file__).parents[2],
        env=family.environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    secure, plain, *_ = done.stdout.splitlines()
    assert "--secure-aggregation" in secure and "--secure-aggregation" not in plain
    assert secure.count(" 1 ") == plain.count(" 1 ") == 8
    assert family.alive() == []
