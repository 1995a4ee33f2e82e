"""Figures and calibration from histograms of logits, which sites can send and the server can add."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import minimize_scalar

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.models.detector import Calibration
from fedapnea.shared.protocol.messages import LOGIT_BINS, LOGIT_LIMIT, MinuteCounts

_EDGES = np.linspace(-LOGIT_LIMIT, LOGIT_LIMIT, LOGIT_BINS + 1)
_CENTRES = (_EDGES[:-1] + _EDGES[1:]) / 2
_PRIOR_PEOPLE = 2  # The slope is shrunk towards 1 as if by this many people who said so.


def count_minutes(logits: FloatArray, apnea: BoolArray, people: int) -> MinuteCounts:
    inside = np.clip(logits, _CENTRES[0], _CENTRES[-1])
    normal, positive = (np.histogram(inside[apnea == label], _EDGES)[0].tolist() for label in (False, True))
    return MinuteCounts(people=people, normal=normal, apnea=positive)


def no_counts() -> MinuteCounts:
    """What a site sends where it has nobody to count, or must not say."""
    return MinuteCounts(people=0, normal=(0,) * LOGIT_BINS, apnea=(0,) * LOGIT_BINS)


def add_counts(parts: Iterable[MinuteCounts]) -> MinuteCounts:
    counts = list(parts)
    return MinuteCounts(
        people=sum(part.people for part in counts),
        normal=np.sum([part.normal for part in counts], axis=0).tolist(),
        apnea=np.sum([part.apnea for part in counts], axis=0).tolist(),
    )


def minutes_in(counts: MinuteCounts) -> int:
    return sum(counts.normal) + sum(counts.apnea)


def accuracy(counts: MinuteCounts) -> float:
    return float(np.where(_CENTRES > 0, counts.apnea, counts.normal).sum() / minutes_in(counts))


def log_loss(counts: MinuteCounts, offset: float = 0.0, slope: float = 1.0) -> float:
    logits = slope * (_CENTRES - offset)
    total = np.logaddexp(0, logits) @ counts.normal + np.logaddexp(0, -logits) @ counts.apnea
    return float(total / minutes_in(counts))


def calibrate(training: MinuteCounts, validation: MinuteCounts) -> Calibration:
    """Fit the operating point on everyone, and the confidence on the people whom the model never saw.

    The few validation people would put the operating point wherever their own hearts lie, while the
    training people would make any model look surer than it should be.
    """
    everyone = add_counts([training, validation])
    if not (any(everyone.normal) and any(everyone.apnea)):
        return Calibration()
    offset = _best_offset(everyone)
    if not minutes_in(validation):
        return Calibration(offset=offset)
    log_slope = minimize_scalar(lambda x: log_loss(validation, offset, np.exp(x)), bounds=(-1.5, 0.5)).x
    trust = validation.people / (validation.people + _PRIOR_PEOPLE)
    return Calibration(offset=offset, slope=float(np.exp(trust * log_slope)))


def _best_offset(counts: MinuteCounts) -> float:
    """The logit at which apnea is as likely as not, by Platt's fit."""

    def loss_at(offset: float) -> float:
        return minimize_scalar(lambda x: log_loss(counts, offset, np.exp(x)), bounds=(-1.5, 1.5)).fun

    return float(minimize_scalar(loss_at, bounds=(-LOGIT_LIMIT / 2, LOGIT_LIMIT / 2)).x)
