"""What a site keeps for itself of a federated ECG model, because hospitals score differently."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.labels.targets import from_reference
from fedapnea.shared.models.detector import Calibration, Detector
from fedapnea.shared.training.calibration import calibrate, count_minutes, no_counts

_PRIOR_PEOPLE = 4  # The federation's operating point counts for as much as this many of the site's people.


def personalise(detector: Detector, nights: Sequence[Night], device: torch.device) -> Detector:
    """Move the operating point towards the one that suits these scored nights."""
    if not nights:
        return detector
    predictor = Predictor(detector.architecture, detector.weights, device)
    minutes = [from_reference(night, detector.architecture.entry).minutes for night in nights]
    logits = [
        predictor(night).minutes(own.minute_start_s) for night, own in zip(nights, minutes, strict=True)
    ]
    apnea, people = np.concatenate([own.apnea for own in minutes]), len({night.subject for night in nights})
    if apnea.all() or not apnea.any():
        return detector
    own = calibrate(count_minutes(np.concatenate(logits), apnea, people), no_counts())
    trust, shared = people / (people + _PRIOR_PEOPLE), detector.calibration
    offset = trust * own.offset + (1 - trust) * shared.offset
    return replace(detector, calibration=Calibration(offset=offset, slope=shared.slope))
