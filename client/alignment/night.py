"""A night with its bed sensor on the heart recording's clock."""

from dataclasses import dataclass, field, replace

import numpy as np

from fedapnea.client.alignment.clock import Clock
from fedapnea.client.alignment.decision import Alignment, align_by_hand, align_by_heartbeats, check_one_file
from fedapnea.client.alignment.traces import BeatIntervals
from fedapnea.client.io import read_pair
from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Channels, Entry, Recording
from fedapnea.shared.features.bed import HAS_BREATHING, analyse_bed
from fedapnea.shared.features.bed_beats import BedBeats
from fedapnea.shared.features.heart import FS
from fedapnea.shared.signals.bcg.bands import Bands, split_bands
from fedapnea.shared.signals.bcg.movement import find_movement
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats, find_heartbeats


@dataclass(frozen=True, eq=False)
class AlignedNight:
    """All times are the heart recording's, or the bed's own where there is no heart recording."""

    recording: Recording
    """Its `bcg` is NaN where the bed recorded nothing. If the two do not match it is None, with a warning."""
    heartbeats: Heartbeats | None = None
    bed_beats: BedBeats | None = None
    bed_features: Float32Array | None = None
    alignment: Alignment | None = None
    """None unless it has both signals."""
    movement: Events = field(default_factory=Events.of)
    """Where the sleeper moves, or the bed has no signal."""
    own_bed_beats: BeatIntervals | None = None
    """The bed's usable beats on its own clock, whether or not it matches."""
    bed_bands: Bands | None = None
    """None if the bed was moved to another clock."""


def read_night(entry: Entry, channels: Channels) -> AlignedNight:
    return align_recording(*read_pair(entry, channels), offset_s=entry.bcg_offset_s)


def align_recording(
    recording: Recording, bed: Recording | None = None, *, offset_s: float | None = None
) -> AlignedNight:
    """`bed` is the recording of another device. Without it, the BCG is `recording`'s own."""
    heartbeats = find_heartbeats(recording) if recording.has_heartbeats else None
    bcg = (bed or recording).bcg
    if bcg is None:
        return AlignedNight(recording, heartbeats)
    movement = find_movement(bcg)
    bands = split_bands(bcg)
    features, beats = analyse_bed(bcg, bands)
    if heartbeats is None:
        return AlignedNight(recording, None, beats, features, movement=movement, bed_bands=bands)

    sides = trusted_beats(heartbeats), usable_beats(beats, bcg.duration_s)
    if offset_s is not None:
        alignment = align_by_hand(*sides, offset_s)
    elif bed is not None:
        alignment = align_by_heartbeats(*sides, stamp_offset_s(recording, bed))
    else:
        alignment = check_one_file(*sides, shows_breathing=bool(features[HAS_BREATHING].any()))
    recording = replace(recording, bcg=bcg, warnings=recording.warnings + alignment.warnings)
    night = AlignedNight(recording, heartbeats, beats, features, alignment, movement, sides[1])
    if alignment.clock is None:
        return AlignedNight(
            replace(recording, bcg=None), heartbeats, None, None, alignment, own_bed_beats=sides[1]
        )
    if not alignment.moves_bed:
        return replace(night, bed_bands=bands)
    clock, duration_s = alignment.clock, recording.duration_s
    return replace(
        night,
        recording=replace(recording, bcg=clock.move_signal(bcg, duration_s)),
        bed_beats=_move_beats(beats, clock, duration_s),
        bed_features=clock.move_traces(features, FS, duration_s),
        movement=clock.move_events(movement).union(clock.uncovered(duration_s)),
    )


def stamp_offset_s(heart: Recording, bed: Recording) -> float | None:
    """Return the offset that the two files' times of day give, from -12 to 12 hours."""
    if heart.start_clock_s is None or bed.start_clock_s is None:
        return None
    return (bed.start_clock_s - heart.start_clock_s + 43_200) % 86_400 - 43_200


def trusted_beats(heartbeats: Heartbeats) -> BeatIntervals:
    keep = heartbeats.unusable.covered_s(heartbeats.times_s - 0.2, 0.1) == 0
    return BeatIntervals(heartbeats.times_s[keep], heartbeats.rr_s[keep], heartbeats.duration_s)


def usable_beats(beats: BedBeats, duration_s: float) -> BeatIntervals:
    return BeatIntervals(beats.time_s[beats.usable], beats.interval_s[beats.usable], duration_s)


def _move_beats(beats: BedBeats, clock: Clock, duration_s: float) -> BedBeats:
    time_s = clock.to_heart(beats.time_s)
    inside = np.flatnonzero((time_s >= 0) & (time_s < duration_s))
    inside = inside[np.argsort(time_s[inside], kind="stable")]
    return BedBeats(time_s[inside], beats.interval_s[inside] / clock.rate, beats.usable[inside])
