"""The heartbeats in a bed sensor, and which of them can be trusted."""

from dataclasses import dataclass

from shared.arrays import BoolArray, FloatArray
from shared.recording import Signal


@dataclass(frozen=True, eq=False)
class BedBeats:
    """Beat intervals in order of time. Each ends at its `time_s`, a few tenths of a second after an R peak."""

    time_s: FloatArray
    interval_s: FloatArray
    usable: BoolArray


def detect_bed_beats(bcg: Signal) -> BedBeats:
    """Return the likeliest beats of a whole recording. Only the usable ones should be believed."""
    from shared.views.bed import analyse_bed

    return analyse_bed(bcg)[1]
