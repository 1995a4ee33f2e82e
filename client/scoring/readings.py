"""What a model makes of a recording: from its heartbeats, or from its bed sensor."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from client.inference import Scan, SegmentScan
from client.scoring.bed_beats import usable_heartbeats
from client.scoring.bed_faults import find_bed_faults
from client.scoring.model import Model
from client.teacher.learned import propose_events
from shared.arrays import Float32Array, FloatArray
from shared.detector import Calibration, Sensor
from shared.errors import InputError
from shared.events import WINDOW_S, Events
from shared.recording import Recording, Signal
from shared.signals.bed.detection import BedBeats
from shared.signals.heartbeats import Heartbeats, find_heartbeats
from shared.signals.rhythm import judge_rhythm
from shared.training.examples import STEP_S
from shared.views import bed, heart
from shared.views.published import published_view, trait_warnings
from shared.views.raw import write_raw_view

_STUDENT_EVENT_S = 20.0  # A student times only an apnea's end.
_STUDENT_SPACING_S = 25.0
_DEEPEST_SHOWN = 2.45  # Of the usual breath. Movement would flatten the rest of the curve.


@dataclass(frozen=True, eq=False)
class Trace:
    """A curve for a person to look at, at the views' rate. It is NaN where it is not known."""

    name: str
    unit: str
    values: FloatArray


@dataclass(frozen=True, eq=False)
class Reading:
    sensor: Literal["heart", "bed"]
    source: str
    """What was read, in words."""
    signal: Signal | None
    scan: Scan | SegmentScan
    proposed: Events
    """All that looked like an event, however low the model's confidence in it."""
    unusable: Events
    traces: tuple[Trace, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Detected:
    """What was already found in a recording, on its clock. The rest is found when it is needed."""

    heartbeats: Heartbeats | None = None
    bed_beats: BedBeats | None = None
    bed_view: Float32Array | None = None


def read_night(recording: Recording, model: Model, detected: Detected) -> Reading:
    """A BCG model reads the bed. An ECG model reads the heart or, failing that, the beats in the bed."""
    if model.reads_bed:
        if recording.bcg is None:
            raise InputError(
                f"{recording.name} has no bed sensor (BCG), and {model.name} reads only that. "
                "Name its channels with --bcg, or leave out --model to score the ECG."
            )
        return _read_bed(recording, recording.bcg, model, detected.bed_view)
    if recording.bcg is not None and not recording.has_heartbeats:
        return _read_bed_beats(recording, recording.bcg, model, detected)
    return _read_heart(recording, model, detected.heartbeats or find_heartbeats(recording))


def _read_bed_beats(recording: Recording, bcg: Signal, model: Model, detected: Detected) -> Reading:
    view, beats = detected.bed_view, detected.bed_beats
    if view is None or beats is None:
        view, beats = bed.analyse_bed(bcg)
    faults = recording.invalid.union(find_bed_faults(bcg, view))
    reading = _read_heart(recording, model, usable_heartbeats(beats, recording.duration_s, faults))
    channels = _channels(bcg) if len(bcg.channels) == 1 else f"{len(bcg.channels)} BCG channels"
    return replace(
        reading,
        sensor="bed",
        source=f"heartbeats in {channels}",
        signal=bcg,
        traces=(*reading.traces, _effort(view)),
    )


def _read_heart(recording: Recording, model: Model, beats: Heartbeats) -> Reading:
    view = heart.heart_view(beats)
    usable = view[heart.USABLE] > 0
    unusable = Events.from_mask(~usable, heart.FS)
    entry = model.detector.architecture.entry
    scan = (
        model.scanner.scan_as_needed(published_view(entry.view, recording, beats))
        if entry.reads_segments
        else model.scanner.scan_in_context(view, unusable)
    )
    rate = np.full(view.shape[1], np.nan)
    if usable.any():
        rate[usable] = np.interp(np.flatnonzero(usable) / heart.FS, beats.times_s, 60 / beats.rr_s)
    return Reading(
        sensor="heart",
        source=f"channel {recording.ecg.channels[0]}" if recording.ecg else "beat times",
        signal=recording.ecg,
        scan=scan,
        proposed=propose_events(view, scan, model.detector.calibration),
        unusable=unusable,
        traces=(Trace("Heart rate", "bpm", rate),),
        warnings=(*judge_rhythm(beats).warnings(), *trait_warnings(entry.view, [recording.traits])),
    )


def _read_bed(recording: Recording, bcg: Signal, model: Model, view: Float32Array | None) -> Reading:
    model.scanner.check_sensor(recording.name, Sensor(channels=len(bcg.channels), fs=bcg.fs))
    view = bed.bed_view(bcg) if view is None else view
    unusable = recording.invalid.union(find_bed_faults(bcg, view))
    reads_raw = model.detector.architecture.entry.view == "raw-bcg"
    scan = _raw(bcg, model) if reads_raw else model.scanner.scan_in_context(view, unusable)
    rate = np.where(view[bed.HAS_BEATS] > 0, 100 * np.exp(-view[bed.INTERVAL]), np.nan)
    return Reading(
        sensor="bed",
        source=_channels(bcg),
        signal=bcg,
        scan=scan,
        proposed=student_events(scan, model.detector.calibration),
        unusable=unusable,
        traces=(Trace("Heart rate", "% of baseline", rate), _effort(view)),
    )


def _channels(bcg: Signal) -> str:
    return f"channel{'s' * (len(bcg.channels) > 1)} {', '.join(bcg.channels)}"


def _effort(view: Float32Array) -> Trace:
    effort = 100 * np.exp(view[bed.EFFORT]).clip(max=_DEEPEST_SHOWN)
    return Trace("Breathing effort", "% of usual", np.where(view[bed.HAS_BREATHING] > 0, effort, np.nan))


def _raw(bcg: Signal, model: Model) -> Scan:
    with TemporaryDirectory() as folder:
        write_raw_view(bcg, path := Path(folder) / "raw-bcg.npy")
        return model.scanner.scan(np.load(path, mmap_mode="r"))


def student_events(scan: Scan, calibration: Calibration) -> Events:
    """A student's logit is high in every window that holds an apnea's end: the end is in their middle."""
    smooth = ndimage.gaussian_filter1d(scan.logits, WINDOW_S / 4 / STEP_S)
    peaks = signal.find_peaks(smooth, distance=_STUDENT_SPACING_S / STEP_S)[0]
    ends_s = scan.times_s[peaks]
    durations_s = np.minimum(_STUDENT_EVENT_S, ends_s)
    return Events.of(ends_s - durations_s, durations_s, calibration.probability(scan.logits[peaks]))
