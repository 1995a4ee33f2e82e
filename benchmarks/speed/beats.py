"""Thousands of distinct scored nights in seconds: random beat times, with a swing at each event."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

_FS = 250
_NORMAL_BEAT = 1 << 10  # A WFDB annotation is its code, above the samples since the one before.
_CYCLE_S, _EVENT_S = 50, 25


def write_nights(folder: Path, seeds: Iterable[int], minutes: int) -> Path:
    folder.mkdir(exist_ok=True)
    for seed in seeds:
        rng, name = np.random.default_rng(seed), f"night{seed:04}"
        times_s = np.arange(minutes * 60)  # About one beat a second.
        apneic = np.sin(times_s / 300 + rng.uniform(0, 2 * np.pi)) > 0.3
        swing = 0.06 * apneic * np.sin(2 * np.pi * times_s / _CYCLE_S)
        intervals_s = 1 + swing + lfilter([0.02], [1, -0.7], rng.standard_normal(len(times_s)))
        samples = np.rint(intervals_s * _FS).astype("<u2")
        (folder / f"{name}.qrs").write_bytes((samples | _NORMAL_BEAT).tobytes() + bytes(2))
        (folder / f"{name}.hea").write_text(f"{name} 1 {_FS} {samples.sum()}\n{name}.dat 16\n")
        starts_s = np.cumsum(samples / _FS)[apneic & (times_s % _CYCLE_S == 0)][:-1]
        rows = "".join(f"{start_s:.1f},{_EVENT_S}\n" for start_s in starts_s)
        (folder / f"{name}.events.csv").write_text(f"start_s,duration_s\n{rows}")
    return folder
