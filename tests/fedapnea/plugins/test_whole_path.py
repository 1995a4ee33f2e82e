"""Plug-ins in the real commands: from a package that pip has installed, and from the current folder."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from torch import nn

import fedapnea
from fedapnea.plugins import PluginError, check_model, check_reader, check_strategy, register
from fedapnea.shared.export.onnx_file import export_onnx
from fedapnea.shared.models.detector import load_detector
from tests.fedapnea.plugins.conftest import TINY, save_untrained

pytestmark = pytest.mark.slow


def test_the_example_package_keeps_the_contracts(example_package, monkeypatch):
    monkeypatch.syspath_prepend(example_package)
    check_model("focal-cnn")
    check_strategy("fedyogi")
    np.savez("night.npz", ecg=np.arange(6000), fs=100)
    assert check_reader("npz", "night.npz").ecg.read(5, 7).tolist() == [[5, 6]]


def test_plug_ins_train_in_three_arms_with_secure_aggregation_and_then_score(
    example_package, cohort, run_command, monkeypatch
):
    monkeypatch.setenv("PYTHONPATH", str(example_package), prepend=os.pathsep)
    Path("client.py").write_text("from server import TinyNet as Imported\nclass Mine(Imported): pass")
    Path("server.py").write_text(TINY)
    plugins = ["--tasks", "ecg", "--ecg-model", "client:Mine", "--strategy", "fedyogi"]
    size = ["--sites", 3, "--folds", 2, "--rounds", 2, "--epochs", 1]
    done = run_command(
        "simulate", cohort, *plugins, *size, "--secure-aggregation", "--out", "run", timeout=900
    )
    assert done.returncode == 0, done.stderr

    results = json.loads(Path("run/results.json").read_text())
    assert results["settings"]["plugin_versions"].keys() == {"mine", "fedyogi"}
    night, model = min(cohort.glob("*.edf")), "run/models/ecg-federated.safetensors"
    with pytest.raises(PluginError, match=r"FILE\.py:Mine"):
        fedapnea.score(night, model=model)
    Path("again.py").write_text(TINY.replace("TinyNet", "Mine"))
    assert fedapnea.score(night, model=model, plugin="again.py:Mine").minutes.probability.notna().any()
    for arm in ("federated", "centralized", "local-site-1"):
        weights = load_detector(f"run/models/ecg-{arm}.safetensors").weights
        assert weights["module.steps.1.num_batches_tracked"] > 0


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.norm, self.gru, self.head = nn.BatchNorm1d(4), nn.GRU(4, 4, batch_first=True), nn.Linear(4, 1)

    def forward(self, features):
        steps = nn.functional.avg_pool1d(self.norm(features), 10).transpose(1, 2)
        return self.head(self.gru(steps)[0])[..., 0]


@pytest.mark.parametrize("source", ["tiny.py:TinyNet", Recurrent])
def test_a_plug_in_is_exported_for_nights_of_any_length(source):
    Path("tiny.py").write_text(TINY)
    detector = load_detector(save_untrained(register(source), Path("model.safetensors")))
    assert export_onnx(detector, {}, Path("model.onnx")) < 1e-5
