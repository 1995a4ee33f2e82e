import json

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.labels import targets
from fedapnea.plugins import check_model
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.features import heart
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import (
    Architecture,
    Calibration,
    Detector,
    Sensor,
    load_detector,
    save_detector,
)
from fedapnea.shared.models.layers.augmentation import add_surges
from fedapnea.shared.models.layers.scalogram import BANDS, HIGHEST_HZ, LOWEST_HZ, modulations, scalogram
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Schedule
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.training.loop import train_round

CPU = torch.device("cpu")


def architecture_for(name, night):
    return Architecture(name=name, sensor=night.sensor if MODELS[name].tied_to_sensor else None)


def labelled(name, nights):
    model = MODELS[name]
    if model.task == "ecg":
        return [targets.from_reference(night, model).labelled for night in nights]
    return [targets.from_teacher(night, model, RuleSettings(), 15, CPU).labelled for night in nights]


def losses_over_a_training(network, data, entry):
    # These few minutes are a single batch of features, so they need more epochs.
    paces = {"features": {"epochs": 20, "learning_rate": 0.02}, "signal": {"epochs": 12}}
    pace = paces.get(entry.example, {"epochs": 6})
    return [train_round(network, data, Schedule(round=n, rounds=4, seed=0, **pace), CPU) for n in range(1, 5)]


IMAGE_NETWORKS = ("emd-alexnet", "emd-googlenet", "emd-resnet50", "emd-resnet50-imagenet")
"""The contract would take a minute for these, so `published/test_training.py` has a shorter one."""


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in MODELS if name not in IMAGE_NETWORKS])
def test_every_model_keeps_the_contract_that_plug_ins_are_held_to(name):
    check_model(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, entry in MODELS.items() if not entry.needs_waveform])
def test_every_quick_model_learns_and_predicts_the_same_from_its_file(name, nights, tmp_path):
    architecture = architecture_for(name, nights[0])
    network = build_network(architecture, seed=0)
    night, starts_s = nights[5], 60.0 * np.arange(12)
    losses = losses_over_a_training(network, labelled(name, nights[:4]), MODELS[name])
    # A few features do not tell the minutes apart well enough to learn them by heart.
    few_weights = MODELS[name].example == "features" or name.endswith("linear")
    assert losses[-1] < (0.97 if few_weights else 0.8) * losses[0]

    trained = Detector(architecture, network.export_weights(), Calibration(offset=0.3, slope=0.8))
    save_detector(trained, tmp_path / "model.safetensors")
    loaded = load_detector(tmp_path / "model.safetensors")
    before, after = (Predictor(model.architecture, model.weights, CPU)(night) for model in (trained, loaded))
    assert np.isfinite(before.minutes(starts_s)).all()
    assert np.array_equal(before.minutes(starts_s), after.minutes(starts_s))
    assert MODELS[name].reads_segments or set(np.diff(before.times_s)) == {5.0}
    assert loaded.calibration == trained.calibration


@pytest.mark.parametrize(("fs", "published"), [(1000, 225_330), (100, 22_830)])
def test_the_papers_student_has_the_published_number_of_weights(fs, published):
    network = build_network(Architecture(name="paper", sensor=Sensor(channels=12, fs=fs)))
    assert sum(parameter.numel() for parameter in network.parameters()) == published


@pytest.mark.parametrize("had_amplitudes", [True, False])
def test_r_amplitudes_count_only_for_a_model_that_was_trained_on_some(had_amplitudes, nights):
    def without_amplitudes(inputs):
        stripped = np.array(inputs)
        stripped[[heart.AMPLITUDE, heart.HAS_AMPLITUDE]] = 0
        return stripped

    data = labelled("context", nights[:4])
    if not had_amplitudes:
        data = [type(night)(**vars(night) | {"inputs": without_amplitudes(night.inputs)}) for night in data]
    network = build_network(Architecture(name="context"))
    train_round(network, data, Schedule(round=1, rounds=1, epochs=8, seed=0), CPU)
    features = np.array(nights[5].features("heart"))
    full, beats_only = (
        network.eval()(torch.from_numpy(inputs)[None]) for inputs in (features, without_amplitudes(features))
    )
    assert torch.equal(full, beats_only) != had_amplitudes


@pytest.mark.parametrize("band", [4, 11, 18])
def test_the_scalogram_finds_a_sine_in_its_band_at_half_its_amplitude(band):
    hz = np.geomspace(LOWEST_HZ, HIGHEST_HZ, BANDS)[band]
    trace = 0.1 * np.sin(2 * np.pi * hz * np.arange(7200) / heart.FS)
    middle = scalogram(torch.tensor(trace, dtype=torch.float32)[None])[0, :, 360]
    assert middle.argmax() == band
    assert middle[band].exp() == pytest.approx(
        0.05, rel=0.02
    )  # A real sine has half in each sign of frequency.


@pytest.mark.parametrize("rate", [1, 3, 5])
def test_breathing_that_waxes_and_wanes_shows_at_its_own_rate(rate):
    cycle_hz = np.geomspace(0.008, 0.04, 7)[rate]
    times_s = np.arange(7200) / heart.FS
    depth = np.exp(0.2 * np.sin(2 * np.pi * cycle_hz * times_s))
    waxing, steady = (
        modulations(scalogram(torch.tensor(0.05 * size * np.sin(2 * np.pi * 0.24 * times_s)).float()[None]))
        for size in (depth, 1)
    )
    of_breathing = waxing[0, :, 360].reshape(4, 7)[2]
    assert of_breathing.argmax() == rate
    assert of_breathing[rate] > 20 * steady[0, :, 360].max()


def test_synthetic_apneas_are_labelled_where_they_lie_and_never_touch_a_real_one():
    torch.manual_seed(0)
    inputs, targets = 0.05 * torch.randn(200, 4, 3840), torch.zeros(200, 384)
    targets[:, 100:150] = 1
    changed, labels = add_surges(inputs, targets)
    touched = (changed != inputs).any(dim=1).unflatten(1, (384, 10))
    assert 15 < touched.flatten(1).any(dim=1).sum() < 50
    assert not touched[:, 101:149].any()
    assert (labels[touched.all(dim=2)] == 1).all()
    assert torch.equal(labels[~touched.any(dim=2)], targets[~touched.any(dim=2)])


def test_a_damaged_foreign_or_newer_model_file_is_refused(tmp_path):
    path = tmp_path / "model.safetensors"
    architecture = Architecture(name="context")
    save_detector(Detector(architecture, build_network(architecture).export_weights(), Calibration()), path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        load_detector(path)
    save_file({"weight": np.zeros(3)}, path)
    with pytest.raises(InputError, match="not a fedapnea model"):
        load_detector(path)
    save_file({"weight": np.zeros(3)}, path, {"format": json.dumps(99)})
    with pytest.raises(InputError, match="newer"):
        load_detector(path)
