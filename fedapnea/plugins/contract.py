"""The tests that every model, strategy and reader must pass. Ours pass the same functions."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch

from fedapnea.client.data.nights import Night, prepare
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.io import find_recordings, read
from fedapnea.client.io.plugins import PluginFormat
from fedapnea.client.io.registry import resolve
from fedapnea.client.labels import targets
from fedapnea.plugins.registration import register
from fedapnea.server.strategies import STRATEGIES, find_strategy
from fedapnea.server.strategies.inputs import Memory, OptimizerConfig
from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.core.plugins import READER_PLUGINS, PluginError, describe, is_reference
from fedapnea.shared.core.recording import Channels, Recording
from fedapnea.shared.models import MODELS, Task
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, load_detector, save_detector
from fedapnea.shared.models.network import Network, build_network, drawing_from
from fedapnea.shared.models.plugin import register_model
from fedapnea.shared.protocol.messages import Schedule
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.samplers.examples import LabelledNight
from fedapnea.shared.training.batches import to_device
from fedapnea.shared.training.loop import train_round
from fedapnea.simulation.synthetic import synth

_CPU = torch.device("cpu")
_MINUTES, _WAVEFORM_MINUTES = 12, 3
_STEP_LENGTHS = (1e-2, 1e-3, 1e-4, 1e-5)
_ROUNDS = 100


def check_model(model: object, task: Task = "ecg") -> None:
    """Raise `PluginError` unless a model keeps to what training, saving and scoring rely on.

    `model` is a class, `file.py:Class` or a name. It is tried on a short simulated night, in seconds.
    A step down its gradient must lower its loss; a seed must repeat a round; a night's logits must be
    numbers that depend on the saved weights alone. Passing says nothing of how well it finds apnea.
    """
    name = register_model(model, task) if is_reference(model) else str(model)
    entry = MODELS[name]
    with tempfile.TemporaryDirectory(prefix="fedapnea-") as scratch, _blaming(f"The model {name}"):
        night = _simulated_night(name, Path(scratch))
        architecture = Architecture(name=name, sensor=night.sensor if entry.tied_to_sensor else None)
        labelled = (
            targets.from_reference(night, entry)
            if entry.task == "ecg"
            else targets.from_teacher(night, entry, RuleSettings(), 15, _CPU)
        ).labelled
        network = build_network(architecture)
        if entry.needs_waveform:
            labelled = _few_labels(labelled, network)
        _check_gradient(network, labelled)
        trained = _check_round(architecture, labelled)
        path = Path(scratch) / "model.safetensors"
        save_detector(Detector(architecture, trained.export_weights(), Calibration()), path)
        loaded = load_detector(path)
        _check_rebuilt(trained, build_network(loaded.architecture, loaded.weights, seed=1), labelled)
        logits = Predictor(loaded.architecture, loaded.weights, _CPU)(night).minutes(np.array([60.0]))
        _require(np.isfinite(logits).all(), "gives logits that are not numbers")


def check_strategy(strategy: object) -> None:
    """Raise `PluginError` unless a strategy leads five sites towards the weights on which they agree.

    It must also give the same round again from a copy of its memory, as it has to in a resumed run.
    """
    name = strategy if isinstance(strategy, str) and strategy in STRATEGIES else register(strategy)
    found, memory, optimizer = find_strategy(name), Memory(), OptimizerConfig(0.02, 0.0)
    goal, weights = np.linspace(-1, 1, 6).reshape(2, 3), {"weight": np.zeros((2, 3))}
    with _blaming(f"The strategy {name}"):
        for _ in range(_ROUNDS):
            now = weights["weight"]
            updates = [{"weight": now + share * (goal - now)} for share in np.linspace(0.08, 0.12, 5)]
            saved = {key: np.array(value) for key, value in memory.items()}
            weights, again = (
                found.aggregate({"weight": now}, updates, [10] * 5, ["weight"], kept, optimizer)
                for kept in (memory, saved)
            )
            _require(_equal(weights, again), "keeps state outside its memory, so a run could not resume")
        distance = np.linalg.norm(weights["weight"] - goal) / np.linalg.norm(goal)
        _require(distance < 0.5, f"is not half way to the sites' weights after {_ROUNDS} rounds")


def check_reader(reader: object, path: str | Path) -> Recording:
    """Raise `InputError` unless a reader claims the file at `path` and reads it soundly. Return the night."""
    name = register(reader)
    with _blaming(f"The reader {name}"):
        file_format = resolve(Path(path))[0]
        claimed = isinstance(file_format, PluginFormat) and file_format.plugin == READER_PLUGINS.find(name)
        _require(claimed, f"does not claim {path}")
        recording = read(path)
        for signal in filter(None, (recording.ecg, recording.bcg)):
            whole, middle = signal.read(), signal.length // 2
            _require(whole.shape == (len(signal.channels), signal.length), "misstates a signal's length")
            same = np.array_equal(signal.read(middle), whole[:, middle:], equal_nan=True)
            _require(same, "gives other samples for a part of a signal than for the whole")
    return recording


class _BreachError(Exception):
    """The message goes on from the plug-in's name."""


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise _BreachError(otherwise)


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    try:
        yield
    except _BreachError as breach:
        raise PluginError(f"{what} {breach}.") from None
    except FedapneaError:
        raise
    except Exception as error:
        raise PluginError(f"{what} fails: {describe(error)}.") from error


def _simulated_night(model: str, scratch: Path) -> Night:
    entry = MODELS[model]
    minutes = _WAVEFORM_MINUTES if entry.needs_waveform else _MINUTES
    synth(scratch / "data", subjects=1, minutes=minutes, bed="piezo-film", ecg_fs=100)
    return prepare(find_recordings(scratch / "data")[0], Channels(), [entry.inputs], scratch / "cache")


def _few_labels(night: LabelledNight, network: Network) -> LabelledNight:
    """A waveform model is too slow for more. Normalised over two examples, a dense layer is a step."""
    kinds = (torch.nn.Linear, torch.nn.BatchNorm1d)
    count = 8 if any(all(map(isinstance, pair, kinds)) for pair in pairwise(network.modules())) else 2
    centre_s, target = np.linspace(30, 150, count), np.arange(count, dtype=np.float64) % 2
    return replace(night, centre_s=centre_s, target=target, weight=np.ones(count))


def _first_batch(network: Network, night: LabelledNight) -> tuple[torch.Tensor, ...]:
    rng = np.random.default_rng(0)
    examples = network.sampler.examples([night], rng)[: network.batch_size]
    return to_device(network.sampler.batch([night], examples, rng), _CPU)


def _check_gradient(network: Network, night: LabelledNight) -> None:
    batch = _first_batch(network, night)

    def loss() -> torch.Tensor:
        with drawing_from(0):  # The same units drop out each time.
            return network.train().loss(*(tensor.clone() for tensor in batch))

    before = loss()
    _require(before.ndim == 0 and 0 <= before < torch.inf, "has a loss that is not one number from 0 up")
    _require(before.requires_grad, "has a loss that does not depend on its weights")
    before.backward()
    moved = [(weight, weight.grad, weight.detach().clone()) for weight in network.parameters()]
    length = sum(float(gradient.square().sum()) for _, gradient, _ in moved if gradient is not None) ** 0.5
    _require(0 < length < np.inf, "has a gradient that is zero, or not a number")
    with torch.no_grad():
        for step in _STEP_LENGTHS:
            for weight, gradient, start in moved:
                weight.copy_(start if gradient is None else start - step / length * gradient)
            if loss() < before:
                return
    raise _BreachError("has a loss that does not fall along its gradient")


def _check_round(architecture: Architecture, night: LabelledNight) -> Network:
    schedule = Schedule(round=1, rounds=2, epochs=1, plain_steps=True, seed=0)
    first, second = build_network(architecture), build_network(architecture)
    for network in (first, second):
        train_round(network, [night], schedule, _CPU)
    weights = first.export_weights()
    _require(all(np.isfinite(array).all() for array in weights.values()), "has NaN weights after a round")
    _require(
        _equal(weights, second.export_weights()),
        "gives other weights from the same seed. Draw random numbers from PyTorch alone",
    )
    return first


def _check_rebuilt(trained: Network, rebuilt: Network, night: LabelledNight) -> None:
    inputs = _first_batch(trained, night)[0]
    with torch.no_grad():
        same = torch.allclose(trained.eval()(inputs.clone()), rebuilt.eval()(inputs.clone()), atol=1e-5)
    _require(
        same,
        "predicts otherwise from its file. Keep all state in parameters or buffers, and draw no random "
        "numbers in eval mode",
    )


def _equal(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return all(np.array_equal(array, second[name]) for name, array in first.items())
