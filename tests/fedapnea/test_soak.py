import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import Family


@pytest.mark.slow
def test_a_secure_private_run_keeps_its_promises_through_one_event_of_each_kind():
    family, command = Family(), [sys.executable, "-m", "benchmarks.soak", "--events=8", "--rounds=8"]
    done = subprocess.run(
        command,
        cwd=Path(__file__).parents[2],
        env=family.environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"1 kill {name}" in done.stdout for name in ("server", "site", "trainer"))
    assert family.alive() == []
