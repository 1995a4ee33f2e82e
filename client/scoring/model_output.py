"""What a model makes of a recording: from its heartbeats, or from its bed sensor."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from fedapnea.client.scoring.bed_beats import usable_heartbeats
from fedapnea.client.scoring.bed_faults import find_bed_faults
from fedapnea.client.scoring.model import LoadedModel
from fedapnea.client.teacher.learned import propose_events
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import STEP_S, WINDOW_S, Events
from fedapnea.shared.core.recording import Recording, Signal
from fedapnea.shared.features import bed, heart
from fedapnea.shared.features.bed_beats import BedBeats
from fedapnea.shared.features.published import published_features, trait_warnings
from fedapnea.shared.features.raw import write_raw_features
from fedapnea.shared.features.sleep import sleep_features
from fedapnea.shared.models.detector import Calibration, Sensor
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.signals.bcg.bands import Bands, split_bands
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats, find_heartbeats
from fedapnea.shared.signals.ecg.rhythm import assess_rhythm

_STUDENT_EVENT_S = 20.0  # A student times only an apnea's end.
_STUDENT_SPACING_S = 25.0
_DEEPEST_SHOWN = 2.45  # Of the usual breath. Movement would flatten the rest of the curve.


@dataclass(frozen=True, eq=False)
class Trace:
    """A curve for a person to look at, at the features' rate. It is NaN where it is not known."""

    name: str
    unit: str
    values: FloatArray


@dataclass(frozen=True, eq=False)
class ModelOutput:
    sensor: Literal["heart", "bed"]
    source: str
    """What was read, in words."""
    signal: Signal | None
    prediction: Prediction | SegmentPrediction
    proposed: Events
    """All that looked like an event, however low the model's confidence in it."""
    unusable: Events
    traces: tuple[Trace, ...]
    warnings: tuple[str, ...] = ()
    unreadable_rhythm: bool = False
    """Whether the heart is mostly paced or fibrillating. Those stretches are then `unusable`."""


@dataclass(frozen=True, eq=False)
class Detected:
    """What was already found in a recording, on its clock. The rest is found when it is needed."""

    heartbeats: Heartbeats | None = None
    bed_beats: BedBeats | None = None
    bed_features: Float32Array | None = None
    bed_bands: Bands | None = None


def run_model(recording: Recording, model: LoadedModel, detected: Detected) -> ModelOutput:
    """A BCG model reads the bed. An ECG model reads the heart or, failing that, the beats in the bed."""
    if model.reads_bed:
        if recording.bcg is None:
            raise InputError(
                f"{recording.name} has no bed sensor (BCG), and {model.name} reads only that. "
                "Name its channels with --bcg, or leave out --model to score the ECG."
            )
        return _read_bed(recording, recording.bcg, model, detected)
    if recording.bcg is not None and not recording.has_heartbeats:
        return _read_bed_beats(recording, recording.bcg, model, detected)
    return _read_heart(recording, model, detected.heartbeats or find_heartbeats(recording))


def _analyse_bed(recording: Recording, bcg: Signal, found: Detected) -> tuple[Float32Array, BedBeats, Events]:
    """Return its features, its beats and its faults."""
    bands, features, beats = found.bed_bands or split_bands(bcg), found.bed_features, found.bed_beats
    if features is None or beats is None:
        features, beats = bed.analyse_bed(bcg, bands)
    return features, beats, recording.invalid.union(find_bed_faults(bcg, bands, features))


def _read_bed_beats(recording: Recording, bcg: Signal, model: LoadedModel, detected: Detected) -> ModelOutput:
    features, beats, faults = _analyse_bed(recording, bcg, detected)
    output = _read_heart(recording, model, usable_heartbeats(beats, recording.duration_s, faults))
    channels = _channels(bcg) if len(bcg.channels) == 1 else f"{len(bcg.channels)} BCG channels"
    return replace(
        output,
        sensor="bed",
        source=f"heartbeats in {channels}",
        signal=bcg,
        traces=(*output.traces, _effort(features)),
    )


def _read_heart(recording: Recording, model: LoadedModel, beats: Heartbeats) -> ModelOutput:
    features = sleep_features(beats)
    usable = features[heart.USABLE] > 0
    unusable = Events.from_mask(~usable, heart.FS)
    entry = model.detector.architecture.entry
    prediction = (
        model.predictor.predict_lazily(published_features(entry.feature_set, recording, beats))
        if entry.reads_segments
        else model.predictor.predict_padded(features, unusable)
    )
    rate = np.full(features.shape[1], np.nan)
    if usable.any():
        rate[usable] = np.interp(np.flatnonzero(usable) / heart.FS, beats.times_s, 60 / beats.rr_s)
    rhythm = assess_rhythm(beats)
    return ModelOutput(
        sensor="heart",
        source=f"channel {recording.ecg.channels[0]}" if recording.ecg else "beat times",
        signal=recording.ecg,
        prediction=prediction,
        proposed=propose_events(features, prediction, model.detector.calibration),
        unusable=unusable.union(rhythm.irregular, rhythm.fixed) if rhythm.is_unreadable else unusable,
        traces=(Trace("Heart rate", "bpm", rate),),
        warnings=(*rhythm.warnings(), *trait_warnings(entry.feature_set, [recording.traits])),
        unreadable_rhythm=rhythm.is_unreadable,
    )


def _read_bed(recording: Recording, bcg: Signal, model: LoadedModel, detected: Detected) -> ModelOutput:
    model.predictor.check_sensor(recording.name, Sensor(channels=len(bcg.channels), fs=bcg.fs))
    features, _, unusable = _analyse_bed(recording, bcg, detected)
    reads_raw = model.detector.architecture.entry.feature_set == "raw-bcg"
    prediction = _raw(bcg, model) if reads_raw else model.predictor.predict_padded(features, unusable)
    rate = np.where(features[bed.HAS_BEATS] > 0, 100 * np.exp(-features[bed.INTERVAL]), np.nan)
    return ModelOutput(
        sensor="bed",
        source=_channels(bcg),
        signal=bcg,
        prediction=prediction,
        proposed=student_events(prediction, model.detector.calibration),
        unusable=unusable,
        traces=(Trace("Heart rate", "% of baseline", rate), _effort(features)),
    )


def _channels(bcg: Signal) -> str:
    return f"channel{'s' * (len(bcg.channels) > 1)} {', '.join(bcg.channels)}"


def _effort(features: Float32Array) -> Trace:
    effort = 100 * np.exp(features[bed.EFFORT]).clip(max=_DEEPEST_SHOWN)
    return Trace("Breathing effort", "% of usual", np.where(features[bed.HAS_BREATHING] > 0, effort, np.nan))


def _raw(bcg: Signal, model: LoadedModel) -> Prediction:
    with TemporaryDirectory() as folder:
        write_raw_features(bcg, path := Path(folder) / "raw-bcg.npy")
        return model.predictor.predict(np.load(path, mmap_mode="r"))


def student_events(prediction: Prediction, calibration: Calibration) -> Events:
    """A student's logit is high in every window that holds an apnea's end: the end is in their middle."""
    smooth = ndimage.gaussian_filter1d(prediction.logits, WINDOW_S / 4 / STEP_S)
    peaks = signal.find_peaks(smooth, distance=_STUDENT_SPACING_S / STEP_S)[0]
    ends_s = prediction.times_s[peaks]
    durations_s = np.minimum(_STUDENT_EVENT_S, ends_s)
    return Events.of(ends_s - durations_s, durations_s, calibration.probability(prediction.logits[peaks]))
