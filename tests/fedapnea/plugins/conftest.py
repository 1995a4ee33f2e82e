import re
import subprocess
import sys
from pathlib import Path

import pytest

from fedapnea.client.io import plugins as readers
from fedapnea.shared.core import plugins
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, save_detector
from fedapnea.shared.models.network import build_network

ROOT = Path(__file__).parents[3]
TINY = re.search(r"```python\n(.*?)```", (ROOT / "docs/guides/plugins.md").read_text(), re.DOTALL)[1]
"""The model that the page tells a user to save."""


def forget():
    """Be as a new process, in which the user has named nothing."""
    for registered in plugins._registered.values():
        registered.clear()
    readers._warn_once.cache_clear()


def save_untrained(name, path):
    architecture = Architecture(name=name)
    save_detector(Detector(architecture, build_network(architecture).export_weights(), Calibration()), path)
    return path


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    forget()


@pytest.fixture(scope="session")
def example_package(tmp_path_factory):
    """The folder into which pip has installed the example."""
    target = tmp_path_factory.mktemp("site-packages")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    command = [sys.executable, "-m", "pip", "install", *offline, "--target", target]
    subprocess.run([*command, ROOT / "examples/plugin-package"], check=True, capture_output=True)
    return target


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Return a function that lays out an installed package of one module, and returns the module's name."""

    def lay_out(package, source, **entry_points):
        module, folder = f"{package}_{tmp_path.name}".lower(), tmp_path / package
        (info := folder / f"{package}-1.0.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        groups = (f"[fedapnea.{kind}]\n{line.format(module)}\n" for kind, line in entry_points.items())
        (info / "entry_points.txt").write_text("".join(groups))
        (folder / f"{module}.py").write_text(source)
        monkeypatch.syspath_prepend(folder)
        return module

    return lay_out
