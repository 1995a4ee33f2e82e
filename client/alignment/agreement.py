"""How well a bed sensor's heart rate agrees with the ECG's, in windows of 10 s."""

import numpy as np

from fedapnea.client.alignment.traces import BeatIntervals
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.protocol.messages import BedAgreement

WINDOW_S = 10.0
TOLERANCE_BPM = 5.0
_GOOD_USABLE_SHARE, _GOOD_AGREEMENT = 0.5, 0.85
_LEAST_COVER_S = 6.0  # A chest strap drops a beat now and then.


def window_rates(beats: BeatIntervals) -> FloatArray:
    """Return the heart rate in each whole window, in bpm, or NaN where it has too few trusted beats."""
    windows = int(beats.duration_s // WINDOW_S)
    inside = (beats.time_s >= 0) & (beats.time_s < windows * WINDOW_S)
    window = (beats.time_s[inside] // WINDOW_S).astype(np.int64)
    cover_s = np.bincount(window, beats.interval_s[inside], minlength=windows)
    return 60 * np.bincount(window, minlength=windows) / np.where(cover_s >= _LEAST_COVER_S, cover_s, np.nan)


def count_agreement(heart: BeatIntervals, bed: BeatIntervals, uncovered: Events) -> BedAgreement:
    """Both are on the heart's clock, and `uncovered` is where the bed has no signal."""
    heart_bpm, bed_bpm = window_rates(heart), window_rates(bed)
    recorded = uncovered.covered_s(np.arange(len(heart_bpm), dtype=np.float64) * WINDOW_S, WINDOW_S) == 0
    error_bpm = np.abs(bed_bpm - heart_bpm)[recorded & np.isfinite(heart_bpm)]
    return BedAgreement(
        windows=len(error_bpm),
        usable=int(np.isfinite(error_bpm).sum()),
        agreeing=int((error_bpm <= TOLERANCE_BPM).sum()),
    )


def is_good_sensor(counts: BedAgreement) -> bool:
    return (counts.usable_share or 0) >= _GOOD_USABLE_SHARE and (counts.agreement or 0) >= _GOOD_AGREEMENT


def describe_agreement(counts: BedAgreement) -> str:
    if not counts.usable:
        return "The bed shows no usable heartbeat, so a student has only its breathing to go by."
    return (
        f"The bed's heartbeats are usable in {counts.usable_share:.0%} of 10 s windows, and within "
        f"{TOLERANCE_BPM:g} bpm of the heart recording in {counts.agreement:.0%} of those."
    )
