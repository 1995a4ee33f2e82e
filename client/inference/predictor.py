"""Running a network over a night."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.base import BasePredictor
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Architecture, Weights
from fedapnea.shared.models.network import MultitaskNetwork, build_network
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.samplers.segments import SegmentSampler


class Predictor(BasePredictor):
    """A network, ready to read nights."""

    def __init__(self, architecture: Architecture, weights: Weights, device: torch.device) -> None:
        super().__init__(architecture)
        self._network = build_network(architecture, weights).to(device).eval()
        self._device = device

    def __call__(self, night: Night) -> Prediction | SegmentPrediction:
        self.check_sensor(night.record, night.sensor)
        entry = self._architecture.entry
        if entry.feature_set == "heart":
            return self.predict_padded(night.features(entry.inputs), night.unusable_ecg())
        return self.predict_lazily(night.features(entry.inputs))

    def predict(self, features: Float32Array) -> Prediction:
        network, entry = self._network, self._architecture.entry
        if not isinstance(network, MultitaskNetwork):
            features = features[: heart.CHANNELS] if entry.feature_set == "heart" else features
            return Prediction(entry.task, *network.sampler.predict(features, self._forward))
        times_s, logits = network.sampler.predict(features, partial(self._run, network.outputs))
        timed, staged = network.knows_events, network.knows_sleep and len(features) > heart.CHANNELS
        return self._from_outputs(times_s, logits, timed, staged)

    def predict_lazily(self, features: Float32Array) -> Prediction | SegmentPrediction:
        sampler = self._network.sampler
        if isinstance(sampler, SegmentSampler):
            return SegmentPrediction(partial(sampler.read, features, forward=self._forward))
        return self.predict(features)

    def _forward(self, inputs: Float32Array) -> FloatArray:
        return self._run(self._network, inputs)

    def _run(self, forward: Callable[[Tensor], Tensor], inputs: Float32Array) -> FloatArray:
        with torch.inference_mode():
            return forward(torch.from_numpy(inputs).to(self._device)).cpu().numpy().astype(np.float64)
