"""One indicator's say: where it responds, and whether its rule fires there."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from fedapnea.shared.core.arrays import FloatArray, IntArray
from fedapnea.shared.protocol.rules import PeakRule, SustainedRule

SPACING_S = 30  # Apneas may follow each other for hours, so one stretch of firing is many events.


def find_apexes(values: FloatArray) -> IntArray:
    """Return the second of each peak response: the highest peaks that lie `SPACING_S` apart."""
    apexes = signal.find_peaks(np.nan_to_num(values), distance=SPACING_S)[0]
    # The edge of an unusable stretch is not a peak.
    return apexes[np.isfinite(values[apexes - 1] + values[apexes + 1])]


def firing_level(values: FloatArray, rule: PeakRule | SustainedRule) -> FloatArray:
    """Return, for each second, the highest threshold at which the rule would fire in a window that holds it.

    A rule fires wherever this reaches its threshold, so one pass serves a whole grid of thresholds.
    """
    values = np.nan_to_num(values)
    if isinstance(rule, SustainedRule):
        return ndimage.grey_opening(values, rule.duration_s, mode="constant")
    peaks = signal.find_peaks(values)[0]
    heights = np.zeros(len(values) + rule.window_s)  # Never shorter than the filter.
    heights[peaks] = values[peaks]
    nth_highest = ndimage.rank_filter(heights, -rule.peaks, rule.window_s, mode="constant")
    return ndimage.grey_dilation(nth_highest, rule.window_s, mode="constant")[: len(values)]


def apex_levels(values: FloatArray, apexes: IntArray, rule: PeakRule | SustainedRule) -> FloatArray:
    """Return the highest threshold at which each apex is a response: the rule fires, and it passes too."""
    return np.minimum(firing_level(values, rule)[apexes], values[apexes])


def night_percentile(values: FloatArray, percentile: ArrayLike) -> FloatArray:
    """Return percentiles of the usable seconds; 0 if there are none."""
    usable = values[np.isfinite(values)]
    return np.percentile(usable if len(usable) else [0.0], np.asarray(percentile, dtype=np.float64))


def threshold(values: FloatArray, rule: PeakRule | SustainedRule) -> float:
    return max(float(night_percentile(values, rule.percentile)), rule.floor)


def find_responses(values: FloatArray, rule: PeakRule | SustainedRule) -> FloatArray:
    """Return the time of each peak response at which the rule fires, not yet corrected for displacement."""
    apexes = find_apexes(values)
    return apexes[apex_levels(values, apexes, rule) >= threshold(values, rule)].astype(np.float64)
