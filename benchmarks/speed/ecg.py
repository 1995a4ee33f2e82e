"""From a night's ECG to beats, indicators and labels, beside the plain way with NeuroKit2 and SciPy."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import neurokit2
import numpy as np
from scipy import signal

from benchmarks.speed.meter import Row
from benchmarks.speed.signals import ECG_FS, write_ecg
from fedapnea.client.io import read
from fedapnea.client.teacher.rules import find_events
from fedapnea.client.teacher.udf import label_windows
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.signals.ecg import indicators
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats


def ours(path: Path) -> indicators.Indicators:
    heartbeats = find_heartbeats(read(path))
    found = indicators.compute_indicators(heartbeats)
    label_windows(find_events(found, RuleSettings()), heartbeats.duration_s, heartbeats.unusable)
    return found


def plain(path: Path) -> indicators.Indicators:
    """The same three indicators, with no check of quality, no correction of beats, and no labels."""
    ecg, fs = read(path).ecg.read()[0].astype(np.float64), indicators.RATE_FS
    clean = neurokit2.ecg_clean(ecg, sampling_rate=ECG_FS)
    beats_s = neurokit2.ecg_peaks(clean, sampling_rate=ECG_FS)[1]["ECG_R_Peaks"] / ECG_FS
    beat_bpm = 60 / np.diff(beats_s)
    grid_s = np.arange(len(ecg) * fs // ECG_FS) / fs
    rate_bpm = np.interp(grid_s, beats_s[1:], beat_bpm)
    window = indicators.SPECTRUM_WINDOW_S * fs
    padded = np.pad(rate_bpm, window // 2, mode="reflect")
    ratios = []
    for start in range(0, len(rate_bpm), fs):
        hz, power = signal.welch(padded[start : start + window], fs, nperseg=indicators.WELCH_SEGMENT_S * fs)
        low, high = (power[(hz >= a) & (hz < b)].sum() for a, b in (indicators.LF_HZ, indicators.HF_HZ))
        ratios.append(low / high)
    raw = {
        "dhr": np.interp(grid_s, beats_s[2:], np.abs(np.diff(beat_bpm))).reshape(-1, fs).mean(axis=1),
        "lfhf": np.array(ratios),
        "edr": neurokit2.ecg_rsp(rate_bpm, sampling_rate=fs)[::fs],
    }
    smoothing = np.full(indicators.SMOOTHING_S, 1 / indicators.SMOOTHING_S)
    return {name: np.convolve(values, smoothing, "same") for name, values in raw.items()}


def measure(folder: Path) -> Iterator[Row]:
    night = write_ecg(folder / "night.edf", hours=8)

    def seconds(work: Callable[[Path], object]) -> float:
        started = time.monotonic()
        work(night)
        return time.monotonic() - started

    own, peer = min(seconds(ours) for _ in range(3)), min(seconds(plain) for _ in range(2))
    what = "8 h of simulated ECG at 250 Hz to beats, indicators and labels"
    yield Row(what, own, "NeuroKit2, and SciPy's Welch for each second's window", peer)
