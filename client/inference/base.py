"""What reading a night's features involves, whatever runs the network. It needs no PyTorch."""

from abc import ABC, abstractmethod
from dataclasses import replace

from fedapnea.client.inference.padding import MARGIN_S, pad_by_reflection
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Architecture, Sensor
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.samplers.multitask import Output


class BasePredictor(ABC):
    def __init__(self, architecture: Architecture) -> None:
        self._architecture = architecture

    @abstractmethod
    def predict(self, features: Float32Array) -> Prediction:
        """An ECG model that reads beats takes the `heart` features, or `heart-sleep` to tell sleep too."""

    def predict_lazily(self, features: Float32Array) -> Prediction | SegmentPrediction:
        return self.predict(features)

    def predict_padded(self, features: Float32Array, unusable: Events) -> Prediction:
        """Predict from traces whose ends and losses are first filled by reflection."""
        prediction = self.predict(pad_by_reflection(features, unusable))
        times_s = prediction.times_s - MARGIN_S
        return replace(prediction, times_s=times_s)[(times_s > 0) & (times_s < features.shape[1] / heart.FS)]

    def check_sensor(self, record: str, sensor: Sensor | None) -> None:
        own = self._architecture.sensor
        if own is not None and sensor != own:
            raise InputError(
                f"{record} has a BCG of {sensor}, and this model reads only {own}. "
                "Train a model for this sensor."
            )

    def _from_outputs(self, times_s: FloatArray, logits: FloatArray, timed: bool, staged: bool) -> Prediction:
        """Keep those outputs of a multitask network that it has learned."""
        return Prediction(
            self._architecture.entry.task,
            times_s,
            logits[Output.MINUTE],
            inside=logits[Output.INSIDE] if timed else None,
            end=logits[Output.END] if timed else None,
            asleep=logits[Output.ASLEEP] if staged else None,
        )
