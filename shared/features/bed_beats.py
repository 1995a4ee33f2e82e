"""The heartbeats in a bed sensor, and which of them can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.signals.bcg.bands import SLOW_FS, Bands, split_bands
from fedapnea.shared.signals.bcg.beats import Beats, track_beats
from fedapnea.shared.signals.bcg.breathing import ComplexArray, breath_waves
from fedapnea.shared.signals.bcg.interference import (
    find_machine_rhythm,
    is_locked_to_breathing,
    is_locked_to_tone,
)
from fedapnea.shared.signals.bcg.stretches import MOVING, find_stretches, measure_restlessness

# A run of usable intervals is all above the first quality, and holds several in a row above the second.
_LIKELY, _SURE = 0.55, 0.85
_SEVERAL = 5
_TWITCH_S = 6.0  # The rhythm can carry the tracker through a movement this short.


@dataclass(frozen=True, eq=False)
class BedBeats:
    """Beat intervals in order of time. Each ends at its `time_s`, some tenths of a second after an R peak."""

    time_s: FloatArray
    interval_s: FloatArray
    usable: BoolArray


@dataclass(frozen=True, eq=False)
class Tracking:
    """A recording's beats, with what was measured on the way to them. Curves and spans are at `SLOW_FS`."""

    beats: BedBeats
    stretches: list[Beats]
    spans: list[slice]
    live: BoolArray
    restlessness: FloatArray
    breath_waves: ComplexArray


def detect_bed_beats(bcg: Signal) -> BedBeats:
    """Return the likeliest beats of a whole recording. Only the usable ones should be believed."""
    return track_bed(bcg).beats


def track_bed(bcg: Signal, bands: Bands | None = None) -> Tracking:
    bands = bands or split_bands(bcg)
    live, restlessness, waves = bands.any_live, measure_restlessness(bands), breath_waves(bands)
    spans = find_stretches(restlessness)
    stretches = track_beats(bands, restlessness, spans)
    unreadable = ~live | ndimage.binary_opening(restlessness >= MOVING, np.ones(round(_TWITCH_S * SLOW_FS)))
    time_s, interval_s = np.hstack([[beats.times_s[1:], np.diff(beats.times_s)] for beats in stretches])
    usable = np.concatenate(
        [
            _find_usable(beats, unreadable[span], waves[:, span])
            for beats, span in zip(stretches, spans, strict=True)
        ]
    )
    inside = time_s < bcg.duration_s  # The bands run on to a whole second.
    beats = BedBeats(time_s[inside], interval_s[inside], usable[inside])
    return Tracking(beats, stretches, spans, live, restlessness, waves)


def _find_usable(beats: Beats, unreadable: BoolArray, waves: ComplexArray) -> BoolArray:
    times_s = beats.track.times_s
    if not beats.quality.any() or is_locked_to_tone(beats.track) or is_locked_to_breathing(times_s, waves):
        return np.zeros(len(beats.quality), np.bool_)
    cells, lost = (times_s * SLOW_FS).astype(np.int64), np.r_[0, np.cumsum(unreadable)]
    readable = lost[cells[1:] + 1] == lost[cells[:-1]]
    quality = beats.quality * (readable & ~find_machine_rhythm(times_s))
    sure = ndimage.binary_erosion(quality > _SURE, np.ones(_SEVERAL))
    return ndimage.binary_propagation(sure, mask=quality > _LIKELY)
