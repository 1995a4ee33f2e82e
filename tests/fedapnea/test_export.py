import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from typer.testing import CliRunner

import fedapnea
from fedapnea.cli import app
from fedapnea.client.scoring.model import SHIPPED
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.export.onnx_file import exact_logits
from fedapnea.shared.features.bed import bed_features
from fedapnea.shared.features.heart import heart_features
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Sensor, load_detector, save_detector
from fedapnea.shared.models.layers.encoders import step_means
from fedapnea.shared.models.multitask import MultitaskNet
from fedapnea.shared.models.network import build_network
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.simulation.synthetic import synth_night
from tests.client.scoring.models import save_untrained
from tests.shared.signals.hearts import beat_times

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


def export(*arguments):
    return CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "ecg.onnx"
    assert json.loads(export("--out", path, "--json").stdout)["view"] == "heart"
    return path


@pytest.fixture(scope="module")
def feature_sets():
    recording = synth_night(minutes=7, ahi=40, ecg_fs=100, bcg_fs=50).recording
    return {
        "heart": heart_features(find_heartbeats(recording))[None],
        "bed": bed_features(recording.bcg)[None],
        "raw-bcg": np.random.default_rng(0).standard_normal((7, 4, 1500), dtype=np.float32),
    }


def network_in(path):
    detector = load_detector(path)
    return build_network(detector.architecture, detector.weights).eval()


def run(path, features):
    return onnxruntime.InferenceSession(path).run(None, {"view": features})[0]


# Tracing is slow, and the other models have these models' layers.
@pytest.mark.parametrize("name", ["multitask", "multitask-bed", "paper"])
def test_onnxruntime_gives_pytorchs_logits(name, shipped, feature_sets, tmp_path, monkeypatch):
    model, out = SHIPPED, shipped
    if name != load_detector(SHIPPED).architecture.name:
        sensor = Sensor(channels=4, fs=50) if MODELS[name].tied_to_sensor else None
        model, out = save_untrained(tmp_path / "model.safetensors", name, sensor), tmp_path / "model.onnx"
        untrained = load_detector(model)
        if "teacher_share" in untrained.weights:  # It starts at zero, which would hide the teacher.
            weights = untrained.weights | {"teacher_share": np.float32([0.5])}
            save_detector(replace(untrained, weights=weights), model)
            # The teacher is the shipped network, which takes a minute to trace again.
            monkeypatch.setattr(MultitaskNet, "forward", lambda _, heart: 30 * step_means(heart)[:, 0])
        export(model, "--out", out)
    features = feature_sets[MODELS[name].feature_set]
    expected = network_in(model)(torch.from_numpy(features)).detach()
    np.testing.assert_allclose(run(out, features), expected, rtol=0, atol=1e-4)
    assert str(ROOT).encode() not in out.read_bytes()


@pytest.mark.parametrize("steps", [1, 5431])
def test_the_length_of_the_night_is_free(steps, shipped, feature_sets):
    features = np.tile(feature_sets["heart"], 70)[..., : 10 * steps].copy()
    np.testing.assert_allclose(
        run(shipped, features), exact_logits(network_in(SHIPPED), features), rtol=0, atol=1e-4
    )


def test_the_documented_preparation_gives_the_probabilities_of_score(shipped, tmp_path, monkeypatch, capsys):
    beats_s = beat_times(
        900, lambda t: 0.9 + 0.15 * np.sin(2 * np.pi * t / 50) * (t > 400) + 0.02 * np.sin(1.5 * t)
    )
    np.savetxt(tmp_path / "beats.txt", beats_s)
    monkeypatch.setattr(sys, "argv", ["run_onnx.py", str(shipped), str(tmp_path / "beats.txt")])
    runpy.run_path(str(ROOT / "examples" / "run_onnx.py"))
    expected = fedapnea.score(Recording("night", 900, beats_s=beats_s)).minutes["probability"]
    assert np.ptp(expected) > 0.3
    np.testing.assert_allclose(np.array(capsys.readouterr().out.split(), dtype=float), expected, atol=2e-4)


def test_a_published_model_is_refused_with_the_names_of_those_that_export(tmp_path):
    with pytest.raises(InputError, match=r"lenet5 model cannot be exported.*scattering"):
        export(save_untrained(tmp_path / "model.safetensors", "lenet5"), "--out", tmp_path / "model.onnx")
    assert not (tmp_path / "model.onnx").exists()


def test_nothing_is_overwritten_by_accident(shipped):
    for arguments, message in [
        (["--out", shipped], "--force"),
        (["--out", shipped.parent], "is a folder"),
        ([shipped, "--out", shipped, "--force"], "the model itself"),
    ]:
        with pytest.raises(InputError, match=message):
            export(*arguments)
