"""Which columns are the times, the signals or the intervals, and the recording that they make."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import (
    Channel,
    choose_signals,
    find_channels,
    is_called,
    is_signal_name,
    no_signal_error,
)
from fedapnea.client.io.columns.beat_times import beats_from_times, holds_beat_times
from fedapnea.client.io.columns.column import (
    Column,
    is_beat_name,
    is_counter_name,
    is_interval_name,
    is_nameless,
    is_time_name,
    stated_unit_s,
)
from fedapnea.client.io.columns.intervals import beats_from_intervals, interval_unit_s, looks_like_ecg
from fedapnea.client.io.columns.rates import Rate, agreed_rate, check_agreement
from fedapnea.client.io.columns.timing import Timeline, elapsed_seconds, fit_timeline
from fedapnea.client.io.formats import Contents, gap_warnings
from fedapnea.client.io.limits import check_duration, check_rate
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Recording

FEWEST_SAMPLES = 2000
INTERVAL_SUFFIXES = (".ibi", ".rr", ".rri", ".hrm")
_FEWEST_INTERVALS = 60
_SLOWEST_ECG_FS = 10
_MOST_CODES = 16  # Sleep stages, labels and body positions take fewer values than this.


def needed_columns(path: Path, names: Sequence[str], channels: Channels) -> list[int]:
    """Return the columns that must be parsed: the signals or else the intervals, and the times."""
    times = [at for at, name in enumerate(names) if is_time_name(name)]
    rest = [at for at in range(len(names)) if at not in times]
    if chosen := [at for at, name in enumerate(names) if channels.rr and is_called(name, channels.rr)]:
        return sorted({chosen[0], *times, *([0] if is_nameless(names[0]) else [])})
    leads, sensors = find_channels(path, [names[at] for at in rest], channels)
    named = [rest[at] for at in leads + sensors] or [at for at in rest if is_interval_name(names[at])][:1]
    nameless = [at for at in rest if is_nameless(names[at])]
    if named:
        return sorted({*named, *times, *(nameless[:1] if nameless[:1] == [0] else [])})
    if beats := [at for at, name in enumerate(names) if is_beat_name(name) or (len(names) == 1 and times)]:
        return beats[:1]
    if not nameless or any(at not in nameless and not is_counter_name(names[at]) for at in rest):
        raise no_signal_error(path, names, is_table=True)
    return sorted(times + nameless)


def resemble_a_recording(columns: Sequence[Column], channels: Channels) -> bool:
    """Say whether a table that nobody pointed at holds a night, judged by its first rows."""
    if len(columns) == 1 and holds_beat_times(columns[0]):
        return len(columns[0].values) >= _FEWEST_INTERVALS
    _, rest = _split_times(_with_chosen_intervals(columns, channels))
    for column in rest:
        values = column.values
        guessed = len(rest) == 1 and is_nameless(column.name)
        varies = len(np.unique(values)) > _MOST_CODES
        is_signal = channels.bed_file or is_signal_name(column.name, channels) or (guessed and varies)
        if is_signal and len(values) >= FEWEST_SAMPLES:
            return True
        may_be_intervals = guessed or is_interval_name(column.name)
        if may_be_intervals and len(values) >= _FEWEST_INTERVALS and interval_unit_s(values):
            return True
    return False


def to_contents(
    path: Path, columns: Sequence[Column], channels: Channels, stated_fs: float | None = None
) -> Contents:
    """`stated_fs` is the rate in the file's own header."""
    rate = agreed_rate(path, channels, stated_fs)
    fs, files = rate.fs, (path, *rate.files)
    if len(columns) == 1 and holds_beat_times(columns[0]):
        beats_s, gaps = beats_from_times(path, columns[0], fs)
        recording = Recording(
            path.stem,
            float(beats_s[-1]),
            beats_s=beats_s,
            invalid=gaps,
            files=files,
            warnings=gap_warnings(gaps),
        )
        return Contents(recording, 1000.0, columns[0].start_clock_s, unscored=gaps)

    has_chosen = any(is_called(column.name, channels.rr or "") for column in columns)
    times, rest = _split_times(_with_chosen_intervals(columns, channels))
    time = max(times, key=_fineness, default=None)
    if channels.bed_file and not channels.bcg:
        _, sensors = find_channels(path, [column.name for column in rest], channels)
        channels = replace(channels, bcg=tuple(rest[at].name for at in sensors))
    warnings: tuple[str, ...] = ()
    if not any(is_signal_name(column.name, channels) or is_interval_name(column.name) for column in rest):
        guess = _name_lone_column(path, rest, time, fs)
        kind = "an ECG" if guess.name == "ECG" else "RR intervals"
        if path.suffix.lower() not in INTERVAL_SUFFIXES:
            warnings = (f"Nothing says what {rest[0].name} holds. It is read as {kind}.",)
        rest = [guess]
    rest, time = _drop_empty_rows(path, rest, time)
    if signals := [column for column in rest if is_signal_name(column.name, channels)]:
        recording = _waveforms(path, signals, time, channels, rate)
    else:
        intervals = next(column for column in rest if is_interval_name(column.name))
        if channels.rr and not has_chosen:
            warnings += (
                f"It has no column {channels.rr!r}, so its intervals are read from {intervals.name}.",
            )
        beats_s, gaps, notes = beats_from_intervals(path, intervals, time)
        recording = Recording(path.stem, float(beats_s[-1]), beats_s=beats_s, invalid=gaps, warnings=notes)

    warnings += recording.warnings + gap_warnings(recording.invalid)
    # Times from 0:00:00 are time elapsed, and say nothing of the time of day.
    clock_s = next((column.start_clock_s for column in times if column.start_clock_s), None)
    signal = recording.ecg or recording.bcg
    recording = replace(recording, files=files, warnings=warnings)
    return Contents(recording, signal.fs if signal else 1000.0, clock_s, unscored=recording.invalid)


def _with_chosen_intervals(columns: Sequence[Column], channels: Channels) -> list[Column]:
    """Rename the column that --rr names, keeping its unit."""
    units = {1.0: "RR (s)", 1e-3: "RR (ms)", 1 / 1024: "RR (1/1024 s)"}
    return [
        replace(column, name=units.get(stated_unit_s(column.name) or 0, "RR"))
        if channels.rr and is_called(column.name, channels.rr)
        else column
        for column in columns
    ]


def _split_times(columns: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """Return the time columns and the rest. A first column without a name is time if it keeps rising."""
    times = [column for column in columns if is_time_name(column.name) or column.start_clock_s is not None]
    rest = [column for column in columns if column not in times]
    if rest and is_nameless(rest[0].name):
        steps = np.diff(rest[0].values[np.isfinite(rest[0].values)])
        if len(steps) and (steps >= 0).mean() > 0.99 and steps.sum() > 0 and (steps > 0).mean() > 0.4:
            first = rest.pop(0)
            times += [] if (steps == 1).all() else [first]  # That would be a row number.
    return times, rest


def _fineness(time: Column) -> tuple[float, bool]:
    """Prefer a time to a date, and a device's own count to the clock of the phone that it talks to."""
    return round(float((np.diff(time.values) > 0).mean()), 1), time.start_clock_s is None


def _name_lone_column(path: Path, columns: Sequence[Column], time: Column | None, fs: float | None) -> Column:
    if len(columns) != 1:
        raise no_signal_error(path, [column.name for column in columns], is_table=True)
    (column,) = columns
    if not is_nameless(column.name):
        raise InputError(
            f"{path}: {column.name} does not rise by the length of a heartbeat, as beat times do."
        )
    if path.suffix.lower() in INTERVAL_SUFFIXES:
        return replace(column, name="RR")
    if not interval_unit_s(column.values) or looks_like_ecg(column.values):
        return replace(column, name="ECG")
    if fs and time is None:
        raise InputError(
            f"{path} could hold RR intervals or an ECG at {fs:g} Hz. Add RR or ECG as its first line."
        )
    return replace(column, name="RR")


def _drop_empty_rows(
    path: Path, columns: Sequence[Column], time: Column | None
) -> tuple[list[Column], Column | None]:
    """Drop rows after the last value, and those without a time. Other empty cells are missing samples."""
    filled = np.logical_or.reduce([np.isfinite(column.values) for column in columns])
    keep = np.logical_or.accumulate(filled[::-1])[::-1]
    if time is not None:
        if (untimed := filled & ~np.isfinite(time.values)).any():
            raise InputError(
                f"{path} has no {time.name} in row {untimed.argmax() + 1} of its numbers. "
                "Fill it in, or remove that column and give --fs."
            )
        keep &= np.isfinite(time.values)
    if keep.sum() < 2:
        raise InputError(f"{path} holds no samples. Export it again.")
    if keep.all():
        return list(columns), time
    kept = [replace(column, values=column.values[keep]) for column in columns]
    return kept, time and replace(time, values=time.values[keep])


def _waveforms(
    path: Path, columns: Sequence[Column], time: Column | None, channels: Channels, rate: Rate
) -> Recording:
    if time is not None:
        times_s = elapsed_seconds(path, time, rate.fs)
        is_slow = len(times_s) < _SLOWEST_ECG_FS * times_s[-1]
        if channels.ecg and is_slow and interval_unit_s(columns[0].values):
            raise InputError(f"{path}: {columns[0].name} holds intervals, not a waveform. Name it with --rr.")
        timeline = fit_timeline(path, times_s)
        check_agreement(path, f"its column {time.name}", timeline.fs, rate)
    elif rate.fs is None:
        raise InputError(
            f"{path} has no time column, so its sampling rate is unknown. Give it with --fs, or in an fs "
            "column of subjects.csv. If these are RR intervals, name the column RR."
        )
    else:
        check_rate(path, rate.fs)
        timeline = Timeline(float(rate.fs), len(columns[0].values))
    duration_s = timeline.length / timeline.fs
    check_duration(path, duration_s)

    rows = np.array([column.values for column in columns], dtype=np.float32)
    available = [Channel(column.name, timeline.fs, timeline.length) for column in columns]
    ecg, bcg, lead_warnings = choose_signals(path, available, channels, partial(timeline.place, rows))
    if ecg is None and bcg is None:
        raise no_signal_error(path, [column.name for column in columns])
    gaps = timeline.gaps.union(timeline.spans(np.logical_and.reduce(np.isnan(rows))))
    return Recording(path.stem, duration_s, ecg, bcg=bcg, invalid=gaps, warnings=lead_warnings)
