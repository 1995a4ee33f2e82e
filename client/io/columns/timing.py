"""From a time column, with its rounding, jitter and gaps, to evenly spaced samples."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fedapnea.client.io.columns.column import UNITS_S, Column, stated_unit_s
from fedapnea.client.io.limits import check_duration, check_gaps, check_rate
from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events

_USUAL_FS = (20.0, 4000.0)  # Less than a thousandfold, so that only one unit of time fits.
_CRYSTAL_ERROR = 3e-4
_SMOOTHING_S = 10.0
_BRIDGED_S = 0.05  # A shorter dropout cannot hide a QRS complex.
_BACKWARD_JITTER_S = 5.0  # A phone corrects its clock by less.
_LEVEL_S = (2.0, 30.0)
_HOUR_S = 3600


@dataclass(frozen=True, eq=False)
class Timeline:
    fs: float
    length: int
    gaps: Events = field(default_factory=Events.of)
    positions: FloatArray | None = None
    """Where each row belongs, in samples. None if the rows are evenly spaced."""

    def spans(self, rows: BoolArray) -> Events:
        """Return the time that some rows take, leaving out what is too short to matter."""
        runs = Events.from_mask(rows, 1.0)
        edges = np.stack([runs.start_s, runs.end_s - 1])
        starts, ends = edges if self.positions is None else self.positions[edges.astype(np.int64)]
        spans = Events.of(starts / self.fs, (ends + 1 - starts) / self.fs)
        return spans[spans.duration_s > _BRIDGED_S]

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


def time_from_counter(counter: Column, fs: float) -> Column | None:
    """Return the times that a count of samples gives, if it is one. It wraps round at a power of two."""
    times_s = counter.values.astype(np.float64)
    counts = times_s[np.isfinite(times_s)]
    steps = np.diff(counts)
    if len(steps) < 2 or np.mean(steps == 1) < 0.8 or counts.min() < 0:
        return None
    steps = np.where(steps > 0, steps, steps % 2 ** np.ceil(np.log2(counts.max() + 1)))
    times_s[np.isfinite(times_s)] = np.r_[0.0, np.cumsum(steps)] / fs
    return Column("time_s", times_s)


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
    check_forward(path, times_s)
    check_duration(path, times_s[-1])
    times_s = _without_strays(times_s)
    steps_s = np.diff(times_s)
    # Coarse stamps and packets of samples make large steps too, but regularly.
    usual_s = 1.5 * np.quantile(steps_s[steps_s > 0], 0.99, method="lower")
    jumps = (steps_s > usual_s) | (steps_s < -max(usual_s, _BRIDGED_S))
    if jumps.all() or not steps_s[~jumps].mean() > 0:
        raise InputError(f"{path} has times that do not rise steadily. Remove the column and give --fs.")
    jumps[jumps] = _last(times_s, np.flatnonzero(jumps))
    step_s = steps_s[~jumps].mean()
    lost_s = np.r_[0.0, np.cumsum(np.where(jumps, steps_s - step_s, 0.0))]
    rows = np.arange(len(times_s), dtype=np.float64)
    fs = _fit_rate(rows, times_s - lost_s)
    check_rate(path, fs)

    drift = _smooth((times_s - lost_s) * fs - rows, round(_SMOOTHING_S * fs))
    if not jumps.any() and np.ptp(drift) < 1:
        return Timeline(fs, len(rows))
    # A clock that is set back takes no time from the samples.
    lost_s = np.r_[0.0, np.cumsum(np.diff(lost_s).clip(0))]
    positions = np.maximum.accumulate(rows + drift - drift[0] + lost_s * fs)
    before, after = positions[:-1][jumps].round() + 1, positions[1:][jumps].round()
    gaps = Events.of(before / fs, (after - before) / fs)
    check_gaps(path, lost_s[-1], len(rows) / fs, fs)
    return Timeline(fs, round(positions[-1]) + 1, gaps[gaps.duration_s > _BRIDGED_S], positions)


def _without_strays(times_s: FloatArray) -> FloatArray:
    """Replace stamps that step back and then jump to where they should have been."""
    runs = Events.from_mask(np.maximum.accumulate(times_s) - times_s > _BRIDGED_S, 1.0)
    fixed_s = times_s.copy() if len(runs) else times_s
    for first, stop in zip(runs.start_s.astype(int), runs.end_s.astype(int), strict=True):
        if stop < len(times_s) and times_s[stop] >= times_s[first - 1]:
            fixed_s[first - 1 : stop + 1] = np.linspace(times_s[first - 1], times_s[stop], stop - first + 2)
    return fixed_s


def _last(times_s: FloatArray, jumps: IntArray) -> BoolArray:
    """Say whether the stamps stay shifted after each jump. After rounding or a stray stamp they do not."""
    edges = np.r_[-1, jumps, len(times_s) - 1]
    longest = int(np.diff(edges).argmax())
    low, high = edges[longest] + 1, edges[longest + 1]
    step_s = (times_s[high] - times_s[low]) / (high - low)
    sizes_s = times_s[jumps + 1] - times_s[jumps] - step_s
    total_s = np.r_[0.0, np.cumsum(times_s - step_s * np.arange(len(times_s)))]
    reach = np.ceil(np.clip(4 * np.abs(sizes_s), *_LEVEL_S) / max(step_s, 1e-6)).astype(np.int64)
    first, middle, stop = (jumps + 1 - reach).clip(0), jumps + 1, (jumps + 1 + reach).clip(0, len(times_s))
    before_s = (total_s[middle] - total_s[first]) / (middle - first)
    after_s = (total_s[stop] - total_s[middle]) / (stop - middle)
    return (after_s - before_s) * np.sign(sizes_s) > 0.6 * np.abs(sizes_s)


def check_forward(path: Path, times_s: FloatArray) -> None:
    behind_s = np.maximum.accumulate(times_s) - times_s
    if behind_s[row := int(np.argmax(behind_s > _BACKWARD_JITTER_S))] > _BACKWARD_JITTER_S:
        steps_s = np.diff(np.sort(times_s))
        advice = "Correct that time or, if a new recording starts there, split the file"
        if abs(behind_s[row] - _HOUR_S) < _BACKWARD_JITTER_S:
            advice = "If summer time ended, add an hour to the later times"
        elif steps_s.min() > np.median(steps_s) / 4 and steps_s.max() < 4 * np.median(steps_s):
            advice = "Sort the rows by time"
        raise InputError(
            f"{path} goes back in time by {behind_s[row]:g} s in row {row + 1} of its numbers. {advice}."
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
