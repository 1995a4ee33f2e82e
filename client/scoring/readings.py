"""What a model makes of a recording: from its heartbeats, or from its bed sensor."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage, signal

from client.inference import Scan, SegmentScan
from client.scoring.bed_faults import find_bed_faults
from client.scoring.model import Model
from client.teacher.learned import propose_events
from shared.arrays import FloatArray
from shared.detector import Calibration, Sensor
from shared.errors import InputError
from shared.events import WINDOW_S, Events
from shared.recording import Recording, Signal
from shared.signals.heartbeats import find_heartbeats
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
    source: str
    """What was read, in words."""
    signal: Signal | None
    scan: Scan | SegmentScan
    proposed: Events
    """All that looked like an event, however low the model's confidence in it."""
    unusable: Events
    traces: tuple[Trace, ...]
    warnings: tuple[str, ...] = ()


def read_night(recording: Recording, model: Model) -> Reading:
    if model.detector.architecture.entry.task == "bcg":
        if recording.bcg is None:
            raise InputError(
                f"{recording.name} has no bed sensor (BCG), and {model.name} reads only that. "
                "Name its channels with --bcg, or leave out --model to score the ECG."
            )
        return _read_bed(recording, recording.bcg, model)
    if recording.bcg is not None and not recording.has_heartbeats:
        raise InputError(
            f"{recording.name} has only a bed sensor (BCG), and the {model.name} model reads an ECG. No BCG "
            "model is shipped, because ours have seen only simulated beds. Train one on nights that have "
            "both, with `fedapnea simulate DATA --out RUN`, then add "
            "--model RUN/models/bcg-federated.safetensors."
        )
    return _read_heart(recording, model)


def _read_heart(recording: Recording, model: Model) -> Reading:
    beats = find_heartbeats(recording)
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
        source=f"channel {recording.ecg.channels[0]}" if recording.ecg else "beat times",
        signal=recording.ecg,
        scan=scan,
        proposed=propose_events(view, scan, model.detector.calibration),
        unusable=unusable,
        traces=(Trace("Heart rate", "bpm", rate),),
        warnings=(*judge_rhythm(beats).warnings(), *trait_warnings(entry.view, [recording.traits])),
    )


def _read_bed(recording: Recording, bcg: Signal, model: Model) -> Reading:
    model.scanner.check_sensor(recording.name, Sensor(channels=len(bcg.channels), fs=bcg.fs))
    view = bed.bed_view(bcg)
    unusable = recording.invalid.union(find_bed_faults(bcg, view))
    reads_raw = model.detector.architecture.entry.view == "raw-bcg"
    scan = _raw(bcg, model) if reads_raw else model.scanner.scan_in_context(view, unusable)
    beating, breathing = view[bed.HAS_BEATS] > 0, view[bed.HAS_BREATHING] > 0
    rate = np.where(beating, 100 * np.exp(-view[bed.INTERVAL]), np.nan)
    effort = np.where(breathing, 100 * np.exp(view[bed.EFFORT]).clip(max=_DEEPEST_SHOWN), np.nan)
    return Reading(
        source=f"channel{'s' * (len(bcg.channels) > 1)} {', '.join(bcg.channels)}",
        signal=bcg,
        scan=scan,
        proposed=student_events(scan, model.detector.calibration),
        unusable=unusable,
        traces=(Trace("Heart rate", "% of baseline", rate), Trace("Breathing effort", "% of usual", effort)),
    )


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
