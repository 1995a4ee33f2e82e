"""Beat times from RR intervals, as chest straps export them."""

from pathlib import Path

import numpy as np

from fedapnea.client.io.columns.column import UNITS_S, Column, stated_unit_s
from fedapnea.client.io.columns.stamps import CATCH_UP_BEATS, follow_stamps, missing_rows_take_time
from fedapnea.client.io.columns.timing import check_forward
from fedapnea.client.io.limits import check_duration
from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events

_USUAL_S = (0.25, 2.5)
_MOST_BEATS = 150_000  # More than a day has, and 25 minutes of an ECG at 100 Hz.
_MOST_BRIDGED = 2  # Empty cells in a row, as an ectopic beat leaves them. More are a gap.
_EXACT_S = 0.02


def interval_unit_s(values: FloatArray | Float32Array) -> float | None:
    """Return the unit in which these could be RR intervals, if there is one. A count or a code is none."""
    values = values[np.isfinite(values)]
    if not len(values) or values.min() < 0:
        return None
    low, high = np.quantile(values, (0.1, 0.9))
    if (values == np.rint(values)).all() and high < 10:
        return None
    return next(
        (unit for unit in (1.0, 1e-3) if _USUAL_S[0] <= low * unit and high * unit <= _USUAL_S[1]), None
    )


def looks_like_ecg(values: FloatArray | Float32Array) -> bool:
    """Tell raw counts from intervals of the same size, by their number or by steep, regular spikes."""
    if len(values) > _MOST_BEATS:
        return True
    slopes = np.abs(np.diff(values[np.isfinite(values)][:20_000]))
    if len(slopes) < 500:
        return False
    steep = np.quantile(slopes, 0.995)
    spacings = np.diff(np.flatnonzero(slopes > steep / 2))
    spacings = spacings[spacings > 30]
    if len(spacings) < 5 or steep < 6 * np.median(slopes):
        return False
    return bool(np.median(np.abs(np.diff(spacings))) < 0.15 * np.median(spacings))


def beats_from_intervals(
    path: Path, intervals: Column, time: Column | None
) -> tuple[FloatArray, Events, tuple[str, ...]]:
    """Return beat times from 0, the gaps and warnings. The intervals time the beats, on any stamps' clock."""
    rows = np.flatnonzero(intervals.values != 0)
    rr_s = _in_seconds(path, intervals.name, intervals.values[rows].astype(np.float64))
    missing = np.isnan(rr_s)
    rr_s[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), rr_s[~missing])
    lost_s = np.zeros(len(rr_s))
    warnings = []
    if time is not None and (~missing).sum() > CATCH_UP_BEATS:
        stamps_s = _stamps_in_seconds(path, time, rows, missing, rr_s)
        if not missing_rows_take_time(stamps_s, rr_s, missing):
            stamps_s, rr_s, missing = stamps_s[~missing], rr_s[~missing], missing[~missing]
        if rr_s[1:].sum() > 1.02 * (stamps_s[-1] - stamps_s[0]) + 10:
            raise InputError(
                f"{path} has {rr_s.sum():.0f} s of intervals in {stamps_s[-1]:.0f} s of {time.name}. Remove "
                "repeated beats or, if they count 1/1024 s, name the column 'RR (1/1024 s)'."
            )
        rr_s, lost_s = _at_beat_times(stamps_s, rr_s, missing) or follow_stamps(stamps_s, rr_s)
    elif zeros := len(intervals.values) - len(rows):
        warnings.append(
            f"{zeros} intervals of 0 take no time. If they stand for missed beats, leave them empty."
        )
    if missing.any():
        warnings.append(f"{missing.sum()} intervals are missing. Their time is kept, as an estimate.")

    runs = Events.from_mask(missing, 1.0)
    unknown = runs[runs.duration_s > _MOST_BRIDGED].covered_s(np.arange(len(rr_s), dtype=np.float64), 1.0) > 0
    edges_s = np.r_[0.0, np.cumsum(np.c_[lost_s + rr_s * unknown, rr_s * ~unknown])]
    check_duration(path, edges_s[-1])
    # Gaps and intervals alternate. Gaps with no interval between them are one.
    starts_s, ends_s = edges_s[1::2], edges_s[2::2]
    starts_s, ends_s = starts_s[ends_s > starts_s], ends_s[ends_s > starts_s]
    before_s = np.r_[0.0, ends_s[:-1]]
    gaps = Events.of(before_s, starts_s - before_s)[starts_s > before_s]
    return np.union1d(starts_s, ends_s), gaps, tuple(warnings)


def _at_beat_times(
    stamps_s: FloatArray, rr_s: FloatArray, missing: BoolArray
) -> tuple[FloatArray, FloatArray] | None:
    """Return the intervals and the time lost before each, if the stamps are the beats' own times."""
    steps_s = np.r_[rr_s[0], np.diff(stamps_s)]
    spare_s = steps_s - rr_s
    known_s = spare_s[~missing]
    if steps_s.min() <= 0 or known_s.min() < -_EXACT_S or np.mean(np.abs(known_s) < _EXACT_S / 10) < 0.5:
        return None
    is_whole = (spare_s < _EXACT_S) | (missing & (steps_s < _USUAL_S[1]))
    return np.where(is_whole, steps_s, rr_s), np.where(is_whole, 0.0, spare_s)


def _in_seconds(path: Path, name: str, values: FloatArray) -> FloatArray:
    fitting_s = interval_unit_s(values)
    unit_s = stated_unit_s(name) or fitting_s
    if unit_s is None or fitting_s is None or not 0.9 < unit_s / fitting_s < 1.1:
        known = values[~np.isnan(values)]
        found = f"from {known.min():g} to {known.max():g}" if len(known) else "of 0 only"
        raise InputError(
            f"{path}: {name} has values {found}, which are not RR intervals in its unit. "
            "Give them in seconds or milliseconds, none negative."
        )
    check_duration(path, np.nansum(values) * unit_s)
    return values * unit_s


def _stamps_in_seconds(
    path: Path, time: Column, rows: IntArray, missing: BoolArray, rr_s: FloatArray
) -> FloatArray:
    stamps = time.values[rows].astype(np.float64)
    steps = np.diff(stamps[~missing])
    if np.ptp(steps) < 1e-4 * steps[0] and np.ptp(rr_s[1:]) > 0.01:
        raise InputError(
            f"{path} has evenly spaced times in {time.name}, so its rows are not single beats. "
            "Export the intervals beat by beat, or remove that column if it only counts them."
        )
    unit_s = 1.0 if time.start_clock_s is not None else stated_unit_s(time.name)
    if unit_s is None:
        step = np.median(stamps[10:] - stamps[:-10]) / 10
        unit_s = min(UNITS_S.values(), key=lambda unit: abs(np.log(max(step * unit, 1e-12))))
    stamps_s = (stamps - stamps[0]) * unit_s
    check_forward(path, stamps_s)
    return stamps_s
