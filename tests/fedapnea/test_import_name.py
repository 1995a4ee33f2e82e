"""An installed fedapnea claims one import name, however it was installed."""

import os
import subprocess
import sys
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest

from fedapnea.simulation.engine.isolation import isolated_environment

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
NAMES = ("client", "server", "shared", "simulation")
OURS = "import fedapnea.client.io, fedapnea.server.strategies, fedapnea.simulation.engine.worker"
THEIRS = f"import {', '.join(NAMES)}; print({', '.join(f'{name}.OWNER' for name in NAMES)})"


def build(hook, source, out):
    script = f"import sys, hatchling.build as backend; print(backend.{hook}(sys.argv[1]))"
    return out / subprocess.check_output([sys.executable, "-c", script, out], cwd=source, text=True).strip()


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    out = tmp_path_factory.mktemp("dist")
    with tarfile.open(build("build_sdist", ROOT, out)) as sdist:
        sdist.extractall(out / "unpacked", filter="data")
    (unpacked,) = (out / "unpacked").iterdir()
    return {
        "checkout": build("build_wheel", ROOT, tmp_path_factory.mktemp("dist")),
        "sdist": build("build_wheel", unpacked, tmp_path_factory.mktemp("dist")),
        "editable": build("build_editable", ROOT, tmp_path_factory.mktemp("dist")),
    }


@pytest.fixture(scope="module", params=["checkout", "editable"])
def python(request, wheels, tmp_path_factory):
    """Return a function that runs a script in an environment with that wheel, and with our libraries."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    with zipfile.ZipFile(wheels[request.param]) as wheel:
        wheel.extractall(packages)
    libraries = [folder for folder in sys.path if folder.endswith("site-packages")]
    (packages / "libraries.pth").write_text("\n".join(libraries))

    def run(script, cwd):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        command = [home / "bin" / "python", "-c", script]
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done

    return run


def write_users_modules(folder):
    folder.mkdir(exist_ok=True)
    for name in ("client.py", "server.py", "shared/__init__.py", "simulation.py"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("OWNER = 'user'")
    return folder


def test_a_wheel_holds_the_whole_source_under_one_name(wheels):
    direct, by_sdist = (set(zipfile.ZipFile(wheels[way]).namelist()) for way in ("checkout", "sdist"))
    source = {
        f"fedapnea/{file.relative_to(ROOT)}"
        for name in NAMES
        for file in (ROOT / name).rglob("*")
        if file.suffix in {".py", ".html", ".css", ".js", ".safetensors"}
    }
    assert source <= direct == by_sdist
    assert all(name.startswith(("fedapnea/", "fedapnea-")) for name in direct)


@pytest.mark.parametrize("order", [(OURS, THEIRS), (THEIRS, OURS)], ids=["after", "before"])
def test_a_program_keeps_its_own_modules(python, order, tmp_path):
    assert python("\n".join(order), write_users_modules(tmp_path)).stdout.split() == ["user"] * 4


def test_a_programs_modules_win_even_from_the_end_of_the_path(python, tmp_path):
    write_users_modules(tmp_path / "lib")
    script = f"{OURS}\nimport sys; sys.path.append('lib')\n{THEIRS}"
    assert python(script, tmp_path).stdout.split() == ["user"] * 4


def test_importing_claims_no_other_name_and_installs_no_hook(python, tmp_path):
    script = f"""
import importlib.util, sys
hooks = list(sys.meta_path)
import fedapnea
assert sys.meta_path == hooks
{OURS}
assert not set(sys.modules) & set({NAMES})
assert not any(map(importlib.util.find_spec, ["client", "server", "shared.core", "simulation.engine"]))
"""
    python(script, tmp_path)


def test_workers_and_the_ray_that_they_start_keep_a_programs_modules(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(write_users_modules(tmp_path / "lib")))
    command = [sys.executable, "-c", f"{OURS}\n{THEIRS}"]
    said = subprocess.check_output(command, cwd=tmp_path, env=isolated_environment(tmp_path), text=True)
    assert said.split() == ["user"] * 4


def test_the_imports_of_release_0_2_work_and_warn(python, tmp_path):
    script = """
from shared.views import bed
from simulation.cohort import synth_night
from shared.views.heart import heart_view
import shared.views.raw
import fedapnea.features

view = bed.bed_view(synth_night(minutes=2, bed="piezo-film").recording.bcg)
assert view[bed.INTERVAL].shape == (240,)
assert synth_night is fedapnea.synth_night
assert heart_view is fedapnea.features.heart.heart_features
assert shared.views.raw.write_raw_view is fedapnea.features.raw.write_raw_features
"""
    warnings = python(script, tmp_path).stderr
    for old in ("shared.views.bed", "shared.views.heart", "shared.views.raw", "simulation.cohort"):
        assert f"DeprecationWarning: {old} is deprecated" in warnings
