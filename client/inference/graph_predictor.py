"""Running a multitask network over a night from its graph, without PyTorch."""

import numpy as np

from fedapnea.client.inference.base import BasePredictor
from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.export.graph import Graph
from fedapnea.shared.features import heart, sleep
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.models.prediction import LEARNED, Prediction


class GraphPredictor(BasePredictor):
    def __init__(self, graph: Graph, detector: Detector) -> None:
        super().__init__(detector.architecture)
        self._graph, self._weights = graph, detector.weights

    def predict(self, features: Float32Array) -> Prediction:
        # A graph reads every channel and whole steps. Only the output of sleep reads the further channels.
        missing = ((0, sleep.CHANNELS - len(features)), (0, -features.shape[1] % round(STEP_S * heart.FS)))
        logits = self._graph.run(self._weights, np.pad(features, missing)[None])[0]
        times_s = (np.arange(logits.shape[-1], dtype=np.float64) + 0.5) * STEP_S
        timed, staged = self._weights["learned"] > LEARNED
        return self._from_outputs(times_s, logits, timed, staged and len(features) > heart.CHANNELS)
