"""An ECG model as the teacher of `fedapnea label`."""

from dataclasses import dataclass

from fedapnea.client.inference.base import BasePredictor
from fedapnea.client.teacher.learned import propose_events
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.features import heart
from fedapnea.shared.features.published import published_features
from fedapnea.shared.models.detector import THRESHOLD, Detector
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats


@dataclass(frozen=True, eq=False)
class LabellingModel:
    name: str
    detector: Detector
    predictor: BasePredictor

    def find_events(self, recording: Recording, heartbeats: Heartbeats) -> tuple[Events, Events]:
        """Return the events that the model believes in, and the stretches that it could not read."""
        features, entry = heart.heart_features(heartbeats), self.detector.architecture.entry
        unusable = Events.from_mask(features[heart.USABLE] == 0, heart.FS)
        prediction = (
            self.predictor.predict_lazily(published_features(entry.feature_set, recording, heartbeats))
            if entry.reads_segments
            else self.predictor.predict_padded(features, unusable)
        )
        proposed = propose_events(features, prediction, self.detector.calibration)
        return proposed[proposed.confidence >= THRESHOLD], unusable
