"""Running a network over a night."""

from functools import partial

import numpy as np
import torch

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.padding import MARGIN_S, pad_by_reflection
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.features.heart import FS
from fedapnea.shared.models.detector import Architecture, Sensor, Weights
from fedapnea.shared.models.network import build_network
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.samplers.segments import SegmentSampler


class Predictor:
    """A network, ready to read nights."""

    def __init__(self, architecture: Architecture, weights: Weights, device: torch.device) -> None:
        self._architecture = architecture
        self._network = build_network(architecture, weights).to(device).eval()
        self._device = device

    def __call__(self, night: Night) -> Prediction | SegmentPrediction:
        self.check_sensor(night.record, night.sensor)
        name = self._architecture.entry.feature_set
        if name == "heart":
            return self.predict_padded(night.features(name), night.unusable_ecg())
        return self.predict_lazily(night.features(name))

    def check_sensor(self, record: str, sensor: Sensor | None) -> None:
        own = self._architecture.sensor
        if own is not None and sensor != own:
            raise InputError(
                f"{record} has a BCG of {sensor}, and this model reads only {own}. "
                "Train a model for this sensor."
            )

    def predict(self, features: Float32Array) -> Prediction:
        return Prediction(
            self._architecture.entry.task, *self._network.sampler.predict(features, self._forward)
        )

    def predict_lazily(self, features: Float32Array) -> Prediction | SegmentPrediction:
        sampler = self._network.sampler
        if isinstance(sampler, SegmentSampler):
            return SegmentPrediction(partial(sampler.read, features, forward=self._forward))
        return self.predict(features)

    def predict_padded(self, features: Float32Array, unusable: Events) -> Prediction:
        """Predict from traces whose ends and losses are first filled by reflection."""
        prediction = self.predict(pad_by_reflection(features, unusable))
        times_s = prediction.times_s - MARGIN_S
        inside = (times_s > 0) & (times_s < features.shape[1] / FS)
        return Prediction(prediction.task, times_s[inside], prediction.logits[inside])

    def _forward(self, inputs: Float32Array) -> FloatArray:
        with torch.inference_mode():
            return self._network(torch.from_numpy(inputs).to(self._device)).cpu().numpy().astype(np.float64)
