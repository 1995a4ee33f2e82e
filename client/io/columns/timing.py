"""From a time column, with its rounding, jitter and gaps, to evenly spaced samples."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fedapnea.client.io.columns.column import UNITS_S, Column, stated_unit_s
from fedapnea.client.io.limits import check_duration, check_gaps, check_rate
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events

_USUAL_FS = (20.0, 4000.0)  # Less than a thousandfold, so that only one unit of time fits.
_CRYSTAL_ERROR = 3e-4
_SMOOTHING_S = 10.0
_BRIDGED_S = 0.05  # A shorter dropout cannot hide a QRS complex.
_BACKWARD_JITTER_S = 1.0


@dataclass(frozen=True, eq=False)
class Timeline:
    fs: float
    length: int
    gaps: Events = field(default_factory=Events.of)
    positions: FloatArray | None = None
    """Where each row belongs, in samples. None if the rows are evenly spaced."""

    def place(self, rows: Float32Array, indices: tuple[int, ...], start: int, stop: int) -> Float32Array:
        """Return samples [start, stop) of some channels: each from the nearest row, or NaN in a gap."""
        if self.positions is None:
            return rows[list(indices), start:stop]
        # Interpolated R waves would swell and fade as the two clocks drift, which looks like breathing.
        first, last = np.searchsorted(self.positions, (start, stop)) + np.array([-1, 1])
        near = np.arange(max(first, 0), min(last, len(self.positions)))
        nearest = np.interp(np.arange(start, stop), self.positions[near], near).round().astype(np.int64)
        samples = rows[np.ix_(np.array(indices), nearest)]
        edges = np.rint(np.c_[self.gaps.start_s, self.gaps.end_s] * self.fs).astype(np.int64) - start
        for low, high in edges.clip(0):
            samples[:, low:high] = np.nan
        return samples


def elapsed_seconds(path: Path, time: Column, fs: float | None) -> FloatArray:
    """Return the seconds since the first row. A unit that the name does not state follows from the step."""
    elapsed = time.values.astype(np.float64) - time.values[0]
    unit_s = 1.0 if time.start_clock_s is not None else stated_unit_s(time.name)
    if unit_s:
        return elapsed * unit_s
    lag = min(1000, max(1, len(elapsed) // 10))
    step = float(np.median(elapsed[lag:] - elapsed[:-lag])) / lag
    if step == 1 and fs:
        return elapsed / fs
    units_s = [
        unit for unit in UNITS_S.values() if _USUAL_FS[0] * step * unit <= 1 <= _USUAL_FS[1] * step * unit
    ]
    if step == 1 or not units_s:
        doubt = "milliseconds or count samples" if step == 1 else "in any unit"
        raise InputError(
            f"{path}: {time.name} rises by {step:.4g} a row, which could be {doubt}. Put the unit in its "
            "name, as in time_s or time_ms, or give --fs if it counts samples."
        )
    return elapsed * units_s[0]


def fit_timeline(path: Path, times_s: FloatArray) -> Timeline:
    """Take the samples to be evenly spaced between gaps, and the stamps to be right only on average."""
    steps_s = np.diff(times_s)
    check_forward(path, times_s)
    check_duration(path, times_s[-1])
    # Coarse stamps and packets of samples make large steps too, but regularly.
    jumps = steps_s > 1.5 * np.quantile(steps_s[steps_s > 0], 0.99, method="lower")
    step_s = steps_s[~jumps].mean()
    if not step_s > 0:
        raise InputError(f"{path} has times that do not rise steadily. Remove the column and give --fs.")
    lost_s = np.r_[0.0, np.cumsum(np.where(jumps, steps_s - step_s, 0.0))]
    rows = np.arange(len(times_s), dtype=np.float64)
    fs = _fit_rate(rows, times_s - lost_s)
    check_rate(path, fs)

    drift = _smooth((times_s - lost_s) * fs - rows, round(_SMOOTHING_S * fs))
    if not jumps.any() and np.ptp(drift) < 1:
        return Timeline(fs, len(rows))
    positions = np.maximum.accumulate(rows + drift - drift[0] + lost_s * fs)
    before, after = positions[:-1][jumps].round() + 1, positions[1:][jumps].round()
    gaps = Events.of(before / fs, (after - before) / fs)
    check_gaps(path, lost_s[-1], len(rows) / fs, fs)
    return Timeline(fs, round(positions[-1]) + 1, gaps[gaps.duration_s > _BRIDGED_S], positions)


def check_forward(path: Path, times_s: FloatArray, jitter_s: float = _BACKWARD_JITTER_S) -> None:
    behind_s = np.maximum.accumulate(times_s) - times_s
    if behind_s[row := int(np.argmax(behind_s > jitter_s))] > jitter_s:
        raise InputError(
            f"{path} goes back in time by {behind_s[row]:g} s in row {row + 1} of its numbers. "
            "Sort the rows, correct a change of the clocks, or split it into nights."
        )
    if not times_s[-1] > 0:
        raise InputError(f"{path} has times that do not rise. Remove the column and give --fs.")


def _smooth(values: FloatArray, span: int) -> FloatArray:
    """Average twice over `span` values, and hold the first and last full averages out to the ends."""
    from scipy.ndimage import uniform_filter1d  # Slow to import, and other formats do without it.

    if len(values) <= 2 * span:
        return np.zeros(len(values))
    return np.pad(uniform_filter1d(uniform_filter1d(values, span), span)[span:-span], span, mode="edge")


def _fit_rate(rows: FloatArray, times_s: FloatArray) -> float:
    """Return the least-squares rate, as a whole number if it is within a clock's error of one."""
    centred = rows - rows.mean()
    step_s = float(centred @ times_s / (centred @ centred))
    fs = 1 / step_s if step_s > 1e-9 else 0.0
    return float(round(fs)) if abs(fs - round(fs)) < _CRYSTAL_ERROR * fs else fs
