"""A night's severity, by the vote of its event-free segments."""

from typing import cast

import numpy as np
import torch

from fedapnea.client.data.nights import Night
from fedapnea.client.labels.targets import from_reference
from fedapnea.shared.core.arrays import Float32Array, FloatArray, IntArray
from fedapnea.shared.evaluation.ahi import SEVERITIES
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.models.network import build_network
from fedapnea.shared.models.published.waveform.severity import SeverityCnn


def count_votes(detector: Detector, night: Night, device: torch.device) -> IntArray:
    """Return how many segments a `severity-cnn` gives each grade. The reference says which are event-free."""
    network = cast(SeverityCnn, build_network(detector.architecture, detector.weights).to(device).eval())
    segments = from_reference(night, detector.architecture.entry).labelled

    def grade(inputs: Float32Array) -> FloatArray:
        with torch.inference_mode():
            return network.grades(torch.from_numpy(inputs).to(device)).cpu().numpy()

    logits = network.sampler.read(segments.inputs, segments.centre_s, grade)
    return np.bincount(logits.argmax(axis=1), minlength=len(SEVERITIES))


def winners(votes: IntArray) -> IntArray:
    """Return the grade of each row of votes: the worse one in a tie, and -1 where nothing voted."""
    return np.where(votes.any(axis=1), len(SEVERITIES) - 1 - votes[:, ::-1].argmax(axis=1), -1)
