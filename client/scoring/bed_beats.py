"""A bed sensor's heartbeats, in the form in which an ECG model reads beat times."""

import numpy as np

from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.features.bed_beats import BedBeats
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats, find_heartbeats

_SAME_BEAT_S = 0.05


def usable_heartbeats(beats: BedBeats, duration_s: float, faults: Events) -> Heartbeats:
    """Keep the usable intervals. All the time that they do not cover is unusable, and so are the faults."""
    ends_s = beats.time_s[beats.usable]
    starts_s = ends_s - beats.interval_s[beats.usable]
    before_s = np.r_[0.0, ends_s][:-1]
    resumes = starts_s - before_s > _SAME_BEAT_S
    lost_from_s, lost_to_s = (
        np.r_[before_s[resumes], ends_s.max(initial=0)],
        np.r_[starts_s[resumes], duration_s],
    )
    lost = Events.of(lost_from_s, lost_to_s - lost_from_s)
    unusable = lost[lost.duration_s > 0].union(faults)
    return find_heartbeats(
        Recording("bed", duration_s, beats_s=np.r_[starts_s[resumes], ends_s], invalid=unusable)
    )
