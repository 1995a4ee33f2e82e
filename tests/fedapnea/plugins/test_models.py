"""Naming a model of one's own, and opening its file."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file, save_file
from torch import nn

from fedapnea import InputError
from fedapnea.features import bed, heart
from fedapnea.plugins import Model, PluginError, SegmentSampler, check_model, register
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Architecture, load_detector, read_metadata
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.settings import JobSettings, from_flags
from fedapnea.simulation.engine.workers import Workers
from tests.fedapnea.plugins.conftest import TINY, forget, save_untrained


def job(**flags):
    return from_flags(JobSettings, **flags)


def module_with(forward, layer=lambda: nn.Conv1d(4, 1, 10, stride=10)):
    class Net(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = layer()

    Net.forward = forward
    return Net


def test_the_page_s_model_has_at_most_15_lines_and_keeps_the_contract_in_both_tasks():
    Path("tiny.py").write_text(TINY)
    assert len(TINY.splitlines()) <= 15
    check_model("tiny.py:TinyNet")
    check_model("tiny:TinyNet", "bcg")


@pytest.mark.parametrize("module", ["client", "server", "shared", "types"])
def test_a_module_in_the_current_folder_may_have_any_name_and_replaces_none(module):
    Path(f"{module}.py").write_text(TINY)
    before = sys.modules.get(module)
    settings = job(ecg_model=f"{module}:TinyNet", bcg_model=f"{module}.py:TinyNet")
    assert (MODELS[settings.ecg_model].task, MODELS[settings.bcg_model].task) == ("ecg", "bcg")
    assert sys.modules.get(module) is before


def test_a_class_called_like_a_built_in_model_does_not_replace_it():
    Path("mine.py").write_text(TINY.replace("TinyNet", "Context"))
    assert job(ecg_model="mine:Context").ecg_model == "my-context"
    assert not MODELS["context"].plugin


def test_a_student_of_four_channels_reads_the_bed_s_heartbeats_in_the_heart_s_layout():
    name = job(bcg_model=module_with(lambda self, x: self.layer(x))).bcg_model
    network, seen = build_network(Architecture(name=name)), []
    network.module.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0][0, :, 0]))
    network(torch.arange(float(bed.CHANNELS))[None, :, None].expand(1, -1, 20))
    places = [heart.INTERVAL, heart.USABLE, heart.AMPLITUDE, heart.HAS_AMPLITUDE]
    assert seen[0][places].tolist() == [bed.INTERVAL, bed.HAS_BEATS, bed.STRENGTH, bed.HAS_BEATS]


def test_lazy_layers_and_an_axis_of_one_channel_are_accepted():
    check_model(module_with(lambda self, x: self.layer(x), lambda: nn.LazyConv1d(1, 10, stride=10)))


def test_a_model_may_read_the_waveform():
    class Beats(Model):
        feature_set, sampler = "waveform", SegmentSampler(100.0, length=6000)

        def __init__(self):
            super().__init__()
            self.layer = nn.Conv1d(1, 1, 50, stride=50)

        def forward(self, inputs):
            return self.layer(inputs).mean(dim=2)

    check_model(Beats)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("absent.py:Net", "absent.py is not a file"),
        ("absent:Net", "No module named 'absent'"),
        ("tiny.py", "Write it as file.py:Class"),
        ("tiny.py:Other", "has no attribute 'Other'"),
        ("tiny.py:nn", "is not a model"),
        ("exits.py:Net", "cannot be loaded: SystemExit"),
        ("runs/ecg.safetensors", "give --init runs/ecg.safetensors"),
        (Path("runs/ecg.safetensors"), "give --init runs/ecg.safetensors"),
        ("Not a name", "Not a name is not known"),
        (nn.Linear, "cannot be made with no arguments"),
        (nn.Linear(1, 1), "is an instance"),
        (nn.Identity, "no weights to train"),
        (module_with(lambda self, x: self.layer(x).mean(dim=2)), r"time / 10\) logits.* gives \(1, 1\)"),
        (module_with(lambda self, x: self.layer(x[:, 0]), lambda: nn.Linear(2400, 240)), "for any length"),
        (module_with(lambda self, x: self.layer(x) * torch.nan), "not numbers"),
    ],
)
def test_a_mistake_in_a_model_is_told_in_one_line(source, message):
    Path("tiny.py").write_text(TINY)
    Path("exits.py").write_text("raise SystemExit(3)")
    with pytest.raises(InputError, match=message) as raised:
        job(ecg_model=source)
    assert "\n" not in str(raised.value)


def test_settings_that_do_not_suit_a_plug_in_are_refused():
    with pytest.raises(InputError, match="needs examples with one label each"):
        job(ecg_model=module_with(lambda self, x: self.layer(x)), balance="smote")


def _remembers_outside_its_weights(self, x):
    self.has_trained = getattr(self, "has_trained", False) or self.training
    return self.layer(x) + self.has_trained


def _noise_from_numpy(self, x):
    return self.layer(x) * (1 + 1e-3 * self.training * np.random.default_rng().random())


@pytest.mark.parametrize(
    ("forward", "message"),
    [
        (lambda self, x: self.layer(x).detach(), "does not depend on its weights"),
        (lambda self, x: self.layer(x) * 0, "gradient that is zero"),
        (lambda self, x: 2 * self.layer(x).detach() - self.layer(x), "does not fall"),
        (_noise_from_numpy, "other weights from the same seed"),
        (_remembers_outside_its_weights, "predicts otherwise from its file"),
    ],
)
def test_the_contract_test_finds_a_fault(forward, message):
    with pytest.raises(PluginError, match=message):
        check_model(module_with(forward))


def test_a_model_file_opens_only_once_its_class_is_named_again():
    Path("tiny.py").write_text(f"open('imported', 'w').close()\n{TINY}")
    file = save_untrained(register("tiny:TinyNet"), Path("model.safetensors"))
    assert str(Path.cwd()) not in json.dumps(read_metadata(file))
    forget()
    Path("imported").unlink()
    with pytest.raises(PluginError, match=r"--plugin FILE\.py:TinyNet"):
        load_detector(file)
    assert not Path("imported").exists()
    register("tiny.py:TinyNet")
    assert load_detector(file).architecture.name == "tiny-net"


def test_a_model_file_cannot_spell_a_module():
    Path("tiny.py").write_text("open('imported', 'w').close()")
    file = save_untrained("context", Path("model.safetensors"))
    metadata = read_metadata(file) | {"architecture": json.dumps({"name": "tiny:TinyNet", "version": "1"})}
    save_file(load_file(file), file, metadata)
    with pytest.raises(InputError, match="not a fedapnea model"):
        load_detector(file)
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("old", "new", "same"), [("at 2 Hz", "", True), ("ReLU", "Tanh", False), ("16", "8", False)]
)
def test_a_model_file_survives_only_an_edit_that_keeps_its_logits(old, new, same):
    Path("tiny.py").write_text(TINY)
    file = save_untrained(register("tiny.py:TinyNet"), Path("model.safetensors"))
    Path("tiny.py").write_text(TINY.replace(old, new))
    register("tiny.py:TinyNet")
    if same:
        load_detector(file)
    else:
        with pytest.raises(PluginError, match="computes something else"):
            load_detector(file)


def test_a_broken_or_clashing_package_stops_only_the_job_that_names_it(install, caplog):
    install("first", TINY, models="twice = {0}:TinyNet\ncontext = {0}:TinyNet\nsound = {0}:TinyNet")
    install("second", "import absent", models="twice = {0}:Net\nbroken = {0}:Net")
    assert not job().plugin_versions
    assert job(ecg_model="sound").plugin_versions == {"sound": "1.0"}
    with pytest.raises(PluginError, match="first and second each install"):
        job(ecg_model="twice")
    with pytest.raises(InputError, match=r"of second 1\.0 cannot be loaded: ModuleNotFoundError"):
        job(ecg_model="broken")
    assert not job(ecg_model="context").plugin_versions
    assert "is the built-in one" in caplog.text


@pytest.mark.slow
def test_a_class_that_is_in_no_file_reaches_a_worker(tmp_path):
    name = job(ecg_model=module_with(lambda self, x: 3 * self.layer(x))).ecg_model
    with Workers(1) as workers:
        workers.submit(load_detector, save_untrained(name, tmp_path / "model.safetensors")).result(300)
