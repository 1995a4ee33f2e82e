"""The data behind a report's viewer, made small enough to live inside the page."""

import base64
import zlib

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fedapnea.client.scoring.model_output import Trace
from fedapnea.client.scoring.night import ScoredNight
from fedapnea.shared.core.arrays import Float32Array, FloatArray, IntArray
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.features.heart import FS

SAMPLE_BUDGET = 4_320_000
"""Twelve hours of ECG. A longer recording keeps its waveform only round the surest events."""
_WAVEFORM_FS = {"heart": 100, "bed": 50}
_MINUTES_AT_ONCE = 10
_MISSING, _TOP = 0, 255  # Samples are bytes.


def viewer_data(night: ScoredNight) -> dict[str, object]:
    reference = night.recording.reference
    return {
        "duration": len(night.start_s) * MINUTE_S,
        **_result(night, night),
        "bed": night.bed and _result(night.bed, night),
        "reference": reference
        and {
            "apnea": _spans(Events.of(reference.judged_start_s[reference.apnea], MINUTE_S).union()),
            "scored": _spans(Events.of(reference.judged_start_s, MINUTE_S).union()),
            "events": None if reference.events is None else _spans(reference.events),
        },
    }


def _result(night: ScoredNight, main: ScoredNight) -> dict[str, object]:
    """The heart rate is drawn on the scale of the `main` result's, so that the two can be compared."""
    (rate, *others), signal = night.output.traces, night.output.signal
    return {
        "probability": [None if np.isnan(value) else value for value in night.probability.tolist()],
        "asleep": None if (asleep := night.asleep) is None else np.nan_to_num(asleep).round(2).tolist(),
        "events": _spans(night.events),
        "unusable": _spans(night.unusable_minutes),
        "traces": [_trace(rate, main.output.traces[0]), *(_trace(trace, trace) for trace in others)],
        "waveform": signal and _waveform(night, signal),
    }


def _spans(events: Events) -> list[list[float]]:
    return np.column_stack([events.start_s, events.end_s, events.confidence]).round(2).tolist()


def _trace(trace: Trace, scale: Trace) -> dict[str, object]:
    known = scale.values[np.isfinite(scale.values)]
    low, high = np.quantile(known, [0.001, 0.999]) if len(known) else (50, 100)
    low, high = 10 * int(low // 10), 10 * int(high // 10 + 1)
    packed = _pack(_as_bytes(trace.values, low, high))
    return {"name": trace.name, "unit": trace.unit, "fs": FS, "low": low, "high": high, "packed": packed}


def _waveform(night: ScoredNight, signal: Signal) -> dict[str, object]:
    """One scale serves the whole night, so that a change of size can be seen."""
    fs = _WAVEFORM_FS[night.output.sensor]
    minutes = _chosen_minutes(night, SAMPLE_BUDGET // round(fs * MINUTE_S))
    signal = signal.channel(_liveliest_channel(signal, night.start_s[night.usable]))
    breaks = np.flatnonzero((np.diff(minutes) > 1) | (minutes[1:] % _MINUTES_AT_ONCE == 0)) + 1
    samples = np.vstack([_read_minutes(signal, night.start_s[run], fs) for run in np.split(minutes, breaks)])
    whole = np.isfinite(samples).all(axis=1)
    typical = (
        samples[whole & night.usable[minutes]] if (whole & night.usable[minutes]).any() else samples[whole]
    )
    low, high = np.median([typical.min(axis=1), typical.max(axis=1)], axis=1) if len(typical) else (0, 0)
    room = 0.25 * (high - low) or 1.0
    return {
        "name": signal.channels[0],
        "fs": fs,
        "minutes": minutes.tolist(),
        "packed": _pack(_as_bytes(samples.ravel(), low - room, high + room)),
    }


def _chosen_minutes(night: ScoredNight, count: int) -> IntArray:
    interest = ndimage.maximum_filter1d(np.nan_to_num(night.probability), 3)
    return np.sort(np.argsort(-interest, kind="stable")[:count])


def _liveliest_channel(signal: Signal, starts_s: FloatArray) -> int:
    if len(signal.channels) == 1 or not len(starts_s):
        return 0
    probes = (starts_s[:: len(starts_s) // 10 + 1] * signal.fs).astype(int)
    spreads = [signal.read(start, start + round(MINUTE_S * signal.fs)).std(axis=1) for start in probes]
    return int(np.median(np.nan_to_num(spreads), axis=0).argmax())


def _read_minutes(signal: Signal, starts_s: FloatArray, fs: int) -> Float32Array:
    """Return consecutive minutes at `fs`, each about its median. Interpolation does not widen a gap."""
    width, count = int(signal.fs / fs) | 1, len(starts_s) * round(MINUTE_S * fs)
    places = starts_s[0] * signal.fs + np.arange(count) * (signal.fs / fs)
    first, stop = int(places[0]), int(places[-1]) + 2
    samples = signal.read(first, stop)[0]
    samples = np.pad(samples, (0, stop - first - len(samples)), constant_values=np.nan)
    kernel = np.full(width, 1 / width, np.float32)
    with np.errstate(invalid="ignore"):  # An infinite sample becomes a gap.
        smooth = np.convolve(np.pad(samples, width // 2, "edge"), kernel, "valid")
        before = places.astype(np.int64)
        left, right = smooth[before - first], smooth[before - first + 1]
        shown = (left + (right - left) * (places - before).astype(np.float32)).reshape(len(starts_s), -1)
    shown[np.isinf(shown)] = np.nan
    middle = np.count_nonzero(~np.isnan(shown), axis=1, keepdims=True) // 2
    return shown - np.take_along_axis(np.sort(shown, axis=1), middle, axis=1)  # NaN is sorted last.


def _as_bytes(values: FloatArray | Float32Array, low: float, high: float) -> NDArray[np.uint8]:
    levels = np.rint(1 + (values - float(low)) * float((_TOP - 1) / (high - low))).clip(1, _TOP)
    return np.fmax(levels, _MISSING).astype(np.uint8)  # NaN gives way.


def _pack(levels: NDArray[np.uint8]) -> str:
    """Differences, which wrap round, deflate to about half of what the levels do."""
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    differences = np.diff(levels, prepend=np.uint8(0)).tobytes()
    return base64.b64encode(packer.compress(differences) + packer.flush()).decode()
