"""The labels of a model that tells a night's severity from its event-free ECG."""

from dataclasses import replace

import numpy as np

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.evaluation.ahi import SEVERITIES, estimate_ahi, severity_grade
from fedapnea.shared.samplers.examples import LabelledNight

SEGMENT_S = MINUTE_S / 2
WORST_GRADE = len(SEVERITIES) - 1


def night_grade(apnea: BoolArray, ahi: float | None) -> int:
    """Return a place in `SEVERITIES`. Without a clinical `ahi`, the apnea minutes an hour stand in."""
    return int(severity_grade(estimate_ahi(apnea.sum(), len(apnea)) if ahi is None else ahi))


def graded(minutes: LabelledNight, ahi: float | None) -> LabelledNight:
    """Turn a night's minute labels into two segments for each event-free minute, labelled with its grade.

    The target is the grade as a share of the worst, so that it runs from 0 to 1 like any other.
    """
    grade = night_grade(minutes.target > 0, ahi)
    centres_s = _halves(minutes.centre_s[(minutes.target == 0) & (minutes.weight >= 1)])
    return replace(
        minutes,
        centre_s=centres_s,
        target=np.full(len(centres_s), grade / WORST_GRADE),
        weight=np.ones(len(centres_s)),
        reach_s=SEGMENT_S / 2,
    )


def _halves(centres_s: FloatArray) -> FloatArray:
    return np.sort((centres_s[:, None] + [-SEGMENT_S / 2, SEGMENT_S / 2]).ravel())
