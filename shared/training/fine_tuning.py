"""How a training that starts from a trained model differs. benchmarks/fine_tuning.py chose the share."""

from dataclasses import replace

import numpy as np

from fedapnea.shared.models.detector import Calibration, Detector

RATE_SCALE = 0.1
"""Of the learning rate that the model would otherwise get: a few nights must adapt it, not undo it."""
_PRIOR_PEOPLE = 24  # The starting model counts for as much as this many new people.


def share_of_change(people: int) -> float:
    """Return how far a model that was fine-tuned on so many people may move from its start."""
    return people / (people + _PRIOR_PEOPLE)


def interpolate(start: Detector, tuned: Detector, share: float) -> Detector:
    """Return the model that lies `share` of the way from `start` to `tuned`, as in Wortsman et al., 2022.

    Even at a low learning rate, a model soon fits the quirks of a few people, and its calibration and any
    batch statistics become wholly theirs. Here all of them move only a part of the way.
    """
    weights = {
        name: np.asarray(old + share * (new - old), new.dtype) if new.dtype.kind == "f" else new
        for name, new in tuned.weights.items()
        for old in [start.weights[name]]
    }
    before, after = start.calibration, tuned.calibration
    calibration = Calibration(
        offset=before.offset + share * (after.offset - before.offset),
        slope=before.slope + share * (after.slope - before.slope),
    )
    return replace(tuned, weights=weights, calibration=calibration)
