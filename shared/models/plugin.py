"""A user's model as a `Network`: a plain `torch.nn.Module`, or a subclass of `Model`."""

from collections.abc import Callable
from functools import cache, partial
from typing import ClassVar, Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.core.plugins import MODEL_PLUGINS, Plugin, PluginError, describe
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.models import MODELS, STUDENT_SUFFIX, ModelEntry, Task
from fedapnea.shared.models.network import Network, drawing_from
from fedapnea.shared.samplers.crops import CropSampler
from fedapnea.shared.samplers.examples import Sampler
from fedapnea.shared.samplers.segments import SegmentSampler

# What plug-ins are promised, and so cannot follow a change in `features`.
_FS = 2.0
_SHAPES = {"heart": (4, _FS), "bed": (8, _FS), "waveform": (1, 100.0)}
"""The channels and the rate of each feature set that a plug-in may read."""
_FEATURE_SETS: dict[str, tuple[FeatureSet, ...]] = {"ecg": ("heart", "waveform"), "bcg": ("bed",)}
_FLAGS = {"heart": [1, 3], "bed": [1, 6]}
"""The channels that say whether others are usable."""
_BED_AS_HEART = (0, 1, 3, 1)
"""The bed's beat intervals and beat strengths, each with its flag."""
_PER_STEP = round(STEP_S * _FS)
_TRIAL_S = (1200, 1805)  # A crop, and a night of an odd number of steps.


class Model(Network):
    """The base of a model that chooses its own loss, sampling or outputs. It is made with no arguments.

    Write `forward`. Replace any attribute below, and `loss` or `augment`, where the default does not suit.
    """

    task: ClassVar[Task | None] = None
    """By default, that of the flag which names it. An installed model is `ecg` by default."""
    feature_set: ClassVar[Literal["heart", "bed", "waveform"] | None] = None
    """By default `heart` for an ECG model, and `bed` for a student."""
    sampler: Sampler = CropSampler(_FS, crop_s=20 * 60, stretch=1.3)
    """Cuts nights into batches. Its `predict` turns the outputs into a logit for every 5 s of a night."""
    batch_size = 8
    learning_rate = 5e-3
    weight_decay = 0.05


class _Plain(Model):
    """A plain module, with the defaults of `Model`."""

    def __init__(self, module_class: type[nn.Module], channels: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.module = module_class()
        self._channels = channels

    def forward(self, inputs: Tensor) -> Tensor:
        if self._channels:
            inputs = torch.stack([inputs[:, channel] for channel in self._channels], dim=1)
        logits = self.module(inputs)
        return logits.squeeze(1) if logits.ndim == 3 else logits


def register_model(source: object, task: Task | None = None) -> str:
    """Make a user's class known in this process, and return its name.

    Without a task, a class that states none is registered for both, and its name as an ECG model returned.
    """
    plugin = Plugin.of(source)
    stated = getattr(_model_class(plugin), "task", None)
    if stated == "bcg":
        return MODEL_PLUGINS.register(plugin, list(MODELS))
    if task != "ecg" and stated != "ecg":
        student = MODEL_PLUGINS.register(plugin, list(MODELS), STUDENT_SUFFIX)
        if task:
            return student
    return MODEL_PLUGINS.register(plugin, list(MODELS))


@cache
def adapt(name: str, plugin: Plugin) -> tuple[ModelEntry, Callable[[], Network]]:
    """Import a plug-in and try it on synthetic input. Return its entry, and a function that builds it."""
    model_class = _model_class(plugin)
    stated = getattr(model_class, "task", None)
    task: Task = stated if stated in _FEATURE_SETS else "bcg" if name.endswith(STUDENT_SUFFIX) else "ecg"
    feature_set = getattr(model_class, "feature_set", None) or _FEATURE_SETS[task][0]
    if feature_set not in _FEATURE_SETS[task]:
        choices = " or ".join(_FEATURE_SETS[task])
        raise PluginError(f"{plugin} has the feature_set {feature_set!r}. An {task} model reads {choices}.")
    makers: list[Callable[[], Network]] = [partial(_Plain, model_class)]
    if issubclass(model_class, Model):
        makers = [model_class]
    elif task == "bcg":  # A module for the heart's four channels reads the heartbeats that the bed gives.
        makers.append(partial(_Plain, model_class, _BED_AS_HEART))
    problems = []
    for build in (partial(_build, make, feature_set) for make in makers):
        if problem := _problem(build, feature_set):
            problems.append(problem)
            continue
        example: Literal["crop", "signal"] = "signal" if feature_set == "waveform" else "crop"
        return ModelEntry(task, feature_set, plugin.target, example, plugin=True), build
    raise PluginError(f"The model {plugin} {problems[0]}.")


def trial_logits(network: Network, feature_set: str, duration_s: float = _TRIAL_S[0]) -> FloatArray:
    """Return the logits for a fixed synthetic night. Code that gives other logits is another model."""

    def forward(inputs: Float32Array) -> FloatArray:
        return network(torch.from_numpy(inputs)).numpy().astype(np.float64)

    network.eval()
    with drawing_from(0), torch.no_grad():
        return network.sampler.predict(trial_features(feature_set, duration_s), forward)[1]


def trial_features(feature_set: str, duration_s: float) -> Float32Array:
    """Return (channel, time) chirps. Model files rely on these values, so they must never change."""
    channels, fs = _SHAPES[feature_set]
    if feature_set == "waveform":
        duration_s /= 20  # Each step costs a whole segment.
    times_s = np.arange(round(duration_s * fs)) / fs
    features = 0.1 * np.sin(np.outer(1 + np.arange(channels), times_s / 10 + (times_s / 100) ** 2))
    features[_FLAGS.get(feature_set, [])] = 1
    return features.astype(np.float32)


def _model_class(plugin: Plugin) -> type[nn.Module]:
    found = plugin.load()
    if isinstance(found, nn.Module):
        raise PluginError(f"{plugin} is an instance. Give its class, so that each site can make its own.")
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise PluginError(f"{plugin} is not a model. A model is a subclass of torch.nn.Module.")
    return found


def _build(make: Callable[[], Network], feature_set: str) -> Network:
    network = make()
    if any(map(is_lazy, network.parameters())):  # A lazy layer takes its shape from its first input.
        with torch.no_grad():
            inputs = trial_features(feature_set, _TRIAL_S[0])
            network.eval().sampler.predict(inputs, lambda batch: network(torch.from_numpy(batch)).numpy())
    return network.train()


def _problem(build: Callable[[], Network], feature_set: str) -> str | None:
    """Say what would stop the model from training, if anything."""
    try:
        with drawing_from(0):
            network = build()
    except Exception as error:
        return f"cannot be made with no arguments: {describe(error)}"
    if not any(parameter.requires_grad for parameter in network.parameters()):
        return "has no weights to train"
    if isinstance(network.sampler, SegmentSampler) != (feature_set == "waveform"):
        return "needs a SegmentSampler if it reads the waveform, and only then"
    for duration_s in _TRIAL_S:
        shape = (1, *trial_features(feature_set, duration_s).shape)
        try:
            logits = trial_logits(network, feature_set, duration_s)
            if isinstance(network.sampler, CropSampler) and logits.shape != (shape[2] // _PER_STEP,):
                raise ValueError(f"it gives {(1, *logits.shape)}")
        except Exception as error:
            wanted = f"(batch, {shape[1]}, time) to (batch, time / {_PER_STEP}) logits, for any length"
            if not isinstance(network.sampler, CropSampler):
                return f"fails on what its sampler gives it: {describe(error)}"
            return f"must map {wanted}. For {shape}: {describe(error).removeprefix('ValueError: ')}"
        if not np.isfinite(logits).all():
            return "gives logits that are not numbers"
    return None
