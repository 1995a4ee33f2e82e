from dataclasses import replace

import numpy as np
import pytest
import torch

from fedapnea.client.inference.graph_predictor import GraphPredictor
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.scoring.model import SHIPPED, SHIPPED_GRAPH, load_model
from fedapnea.shared.export.graph import Graph
from fedapnea.shared.export.operators import OPERATORS
from fedapnea.shared.features import heart, sleep
from fedapnea.shared.models.detector import load_detector

STALE = "The network has changed. Run: python -m fedapnea.simulation.shipped.graph"


def test_the_shipped_model_runs_from_its_graph():
    assert isinstance(load_model().predictor, GraphPredictor), STALE


@pytest.mark.parametrize(
    ("samples", "channels", "amplitudes"),
    [(3720, sleep.CHANNELS, True), (9013, sleep.CHANNELS, False), (4150, heart.CHANNELS, True)],
)
def test_the_graph_computes_what_pytorch_does_with_any_weights(samples, channels, amplitudes):
    rng, shipped = np.random.default_rng(samples), load_detector(SHIPPED)
    weights = {
        name: (array + rng.normal(0, 0.05, array.shape)).astype(array.dtype)
        for name, array in shipped.weights.items()
    }
    features = rng.normal(0, 0.05, (channels, samples)).astype(np.float32)
    features[heart.USABLE] = np.arange(samples) % 1000 < 900
    features[heart.HAS_AMPLITUDE] = features[heart.USABLE] * amplitudes
    ours = GraphPredictor(Graph.read(SHIPPED_GRAPH), replace(shipped, weights=weights)).predict(features)
    theirs = Predictor(shipped.architecture, weights, torch.device("cpu")).predict(features)
    for name in ("times_s", "logits", "inside", "end", "asleep"):
        if (expected := getattr(theirs, name)) is None:
            assert getattr(ours, name) is None
        else:
            np.testing.assert_allclose(getattr(ours, name), expected, atol=3e-4, err_msg=STALE)


def test_no_operator_is_left_untried():
    assert {step.operator for step in Graph.read(SHIPPED_GRAPH).steps} == set(OPERATORS)
