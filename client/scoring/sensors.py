"""Which signals of a night are scored: its heart, its bed, or both on one clock."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from fedapnea.client.io import read, read_pair
from fedapnea.client.scoring.model import LoadedModel
from fedapnea.client.scoring.model_output import Detected
from fedapnea.client.scoring.night import BedAlignment, ScoredNight, score_night
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.recording import Channels, Entry, Recording

if TYPE_CHECKING:
    from fedapnea.client.alignment import AlignedNight, Alignment

_NOTABLE_ABSENCE = 0.05


def score_entry(entry: Entry, model: LoadedModel, channels: Channels) -> ScoredNight:
    """Read a night's one or two files, and score them."""

    def read_alone() -> Recording:
        return replace(read(entry.path, channels, strict=False), name=entry.record, traits=entry.traits)

    if entry.bcg_path is None:
        return score_recording(read_alone(), model, offset_s=entry.bcg_offset_s)
    try:
        heart, bed = read_pair(entry, channels)
    except InputError as error:
        if model.reads_bed or channels.bcg:  # The bed was asked for.
            raise
        return _without_bed(read_alone(), model, error)
    return score_recording(heart, model, bed, offset_s=entry.bcg_offset_s)


def score_recording(
    recording: Recording, model: LoadedModel, bed: Recording | None = None, *, offset_s: float | None = None
) -> ScoredNight:
    """An ECG model scores the heart, and the bed beside it. A BCG model scores the bed.

    `bed` is the recording of another device, and `offset_s` an offset that the user has set.
    """
    has_both = recording.has_heartbeats and (bed or recording).bcg is not None
    if not has_both or (model.reads_bed and bed is None and offset_s is None):
        return score_night(recording, model)
    from fedapnea.client.alignment import align_recording  # It brings all of the protocol's schemas.

    try:
        night = align_recording(recording, bed, offset_s=offset_s)
    except InputError as error:
        if model.reads_bed:
            raise
        return _without_bed(recording, model, error)
    scored = _score_aligned(night, bed or recording, model)
    return replace(scored, alignment=_figures(night.alignment)) if night.alignment else scored


def _score_aligned(night: AlignedNight, bed: Recording, model: LoadedModel) -> ScoredNight:
    """`bed` is the recording that holds the BCG, on its own clock."""
    detected = Detected(night.heartbeats, night.bed_beats, night.bed_features, night.bed_bands)
    clock = night.alignment.clock if night.alignment else None
    if clock is None:
        if not model.reads_bed:
            return score_night(night.recording, model, detected)
        reason = night.alignment and night.alignment.reason
        warnings = (f"The bed is scored on its own clock. {reason}", *bed.warnings)
        return score_night(replace(bed, name=night.recording.name, warnings=warnings), model)

    # A gap in the heart's own file takes nothing from the bed.
    moved = replace(night.recording, ecg=None, beats_s=None, invalid=clock.move_events(bed.invalid))
    absent_s = clock.uncovered(moved.duration_s).duration_s.sum()
    coverage = (f"For {absent_s / MINUTE_S:.0f} minutes the bed was not recorded, or could not be aligned.",)
    warnings = coverage if absent_s > _NOTABLE_ABSENCE * moved.duration_s + MINUTE_S else ()
    if model.reads_bed:
        return score_night(replace(moved, warnings=warnings + moved.warnings), model, detected)
    heart = score_night(night.recording, model, detected)
    try:
        return replace(heart, bed=score_night(replace(moved, warnings=warnings), model, detected))
    except InputError:  # The model reads the ECG's waveform.
        warning = f"The bed sensor is not scored: {model.name} cannot read heartbeats alone."
        return replace(heart, recording=replace(heart.recording, warnings=(*moved.warnings, warning)))


def _without_bed(recording: Recording, model: LoadedModel, error: InputError) -> ScoredNight:
    """A fault of the heart recording itself is raised again here."""
    warnings = (*recording.warnings, f"Its bed sensor is left out. {error}")
    night = score_night(replace(recording, bcg=None, warnings=warnings), model)
    return replace(night, alignment=BedAlignment(aligned=False, reason=str(error)))


def _figures(alignment: Alignment) -> BedAlignment:
    offset_s, drift_ppm = alignment.offset_s, alignment.drift_ppm
    return BedAlignment(
        alignment.aligned,
        offset_s and round(offset_s, 2),
        drift_ppm and round(drift_ppm, 1),
        alignment.reason,
    )
