"""A release's model files give what they gave then. A change to the features that they read fails here."""

import json

import numpy as np
import onnxruntime
import pytest
from safetensors import safe_open

from tests.released import workflows
from tests.released.folders import FIXTURES

pytestmark = pytest.mark.slow

TOLERANCE = {"ecg": 0.01, "bcg": 0.05}
"""A student reads tracked heartbeats, and release 0.2's tracker called some wrong ones usable."""


@pytest.mark.parametrize("task", ["ecg", "bcg"])
def test_a_model_gives_each_minute_of_a_night_the_same_probability(task, root, expected):
    released = expected.values["probabilities"][task]
    assert workflows.score_paired_night(root, task) == pytest.approx(released, abs=TOLERANCE[task])


# Tracing a later release's larger model is slow, and the test above already holds what its weights give.
@pytest.mark.parametrize("release", [FIXTURES / "0.2.0"], ids=["0.2.0"], indirect=True)
def test_an_exported_model_gives_the_same_logits_and_keeps_its_metadata(root, expected, assert_outputs_kept):
    assert_outputs_kept("export", workflows.export_model(root))
    np.testing.assert_allclose(workflows.run_exported_model(root), expected.values["logits"], atol=1e-3)
    exported = onnxruntime.InferenceSession(root / "ecg.onnx").get_modelmeta().custom_metadata_map
    with safe_open(root / "models/ecg.safetensors", "numpy") as file:
        for section in ("calibration", "threshold", "training_data", "settings"):
            assert json.loads(exported[section]) == json.loads(file.metadata()[section])
