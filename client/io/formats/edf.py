"""EDF, EDF+ and BDF, with the events that their annotations hold."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import Channel, choose_signals, no_signal_error
from fedapnea.client.io.formats import Contents, gap_warnings
from fedapnea.client.io.formats.edf_file import Annotation, EdfChannel, EdfFile
from fedapnea.client.io.limits import check_duration, check_gaps, check_rate
from fedapnea.client.io.references.annotations import interpret_annotations
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import SIMULATOR_MARK, Channels, Recording

_JITTER_S = 0.002  # Recorders round the time of each data record.


def locate(path: Path) -> Path | None:
    return path if path.suffix.lower() in {".edf", ".rec", ".bdf"} else None


def load(path: Path, channels: Channels) -> Contents:
    file = EdfFile.open(path)
    signals = [channel for channel in file.channels if not channel.holds_annotations]
    if not signals:
        raise InputError(f"{path} holds annotations but no signal. Move it out of the data folder.")
    records, size_warnings = _count_records(file)
    check_duration(path, records * file.record_s)
    check_rate(path, max(channel.samples for channel in signals) / file.record_s)

    onsets_s, annotations, origin_s = _timeline(file, records)
    duration_s = float(onsets_s[-1] + file.record_s)
    check_duration(path, duration_s)
    ends_s = onsets_s[:-1] + file.record_s
    gaps = Events.of(ends_s, onsets_s[1:] - ends_s)
    gaps = gaps[gaps.duration_s > _JITTER_S]

    rates = [channel.samples / file.record_s for channel in signals]
    check_gaps(path, gaps.duration_s.sum(), records * file.record_s, max(rates))
    available = [
        Channel(channel.label, fs, round(duration_s * fs)) for channel, fs in zip(signals, rates, strict=True)
    ]
    load_samples = partial(_load_samples, file, signals, onsets_s)
    ecg, bcg, lead_warnings = choose_signals(path, available, channels, load_samples)
    if ecg is None and bcg is None:
        raise no_signal_error(path, [channel.label for channel in signals])

    scoring = interpret_annotations(annotations, duration_s)
    warnings = (*size_warnings, *lead_warnings, *scoring.warnings, *gap_warnings(gaps))
    invalid = scoring.invalid.union(gaps)
    recording = Recording(
        path.stem,
        duration_s,
        ecg=ecg,
        bcg=bcg,
        reference=scoring.reference,
        invalid=invalid,
        simulated=SIMULATOR_MARK in file.recording_field.split(),
        files=(path,),
        warnings=warnings,
    )
    clock = re.fullmatch(r"\s*(\d\d?)\D+(\d\d?)\D+(\d\d?)\s*", file.start_time)
    clock_s = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]) + origin_s if clock else None
    return Contents(recording, max(rates), clock_s, unscored=invalid)


def _count_records(file: EdfFile) -> tuple[int, list[str]]:
    """Return how many data records can be used. Losing the last is a warning; losing more is an error."""
    declared, present = file.declared_records, file.data_bytes // file.record_bytes
    if declared == -1:
        return present, []
    if present > declared:
        return declared, [
            f"The header counts {declared} data records; {present - declared} more are ignored."
        ]
    if present == declared:
        return present, []
    if present and file.data_bytes > (declared - 1) * file.record_bytes:
        return present, [f"The last data record is cut off, so {file.record_s:g} s are missing at the end."]
    raise InputError(
        f"{file.path} is cut off: its header promises {declared * file.record_s:g} s, and it holds "
        f"{present * file.record_s:g} s. Copy or download it again."
    )


def _timeline(file: EdfFile, records: int) -> tuple[FloatArray, list[Annotation], float]:
    """Return record onsets and annotations counted from the first sample, and that sample's own onset."""
    stated_s, annotations = file.read_annotations(records)
    origin_s = float(stated_s[0]) if np.isfinite(stated_s[0]) else 0.0
    annotations = [note._replace(start_s=note.start_s - origin_s) for note in annotations]
    steady_s = np.arange(records, dtype=np.float64) * file.record_s
    delay_s = stated_s - origin_s - steady_s
    if not np.isfinite(delay_s).all() or (np.diff(delay_s) < -_JITTER_S).any():
        if file.discontinuous:
            raise InputError(
                f"{file.path} has gaps (EDF+D) whose times are missing or overlap. Export it again."
            )
        return steady_s, annotations, origin_s
    # Sound times are believed even under the mark EDF+C, which some exporters put on everything.
    resumes = np.r_[True, np.diff(delay_s) > _JITTER_S]
    return steady_s + delay_s[resumes][np.cumsum(resumes) - 1], annotations, origin_s


def _load_samples(
    file: EdfFile,
    signals: list[EdfChannel],
    onsets_s: FloatArray,
    indices: tuple[int, ...],
    start: int,
    stop: int,
) -> Float32Array:
    """Return samples [start, stop) by the clock, so that a gap is NaN and what follows keeps its time."""
    per_record = signals[indices[0]].samples
    fs = per_record / file.record_s
    samples = np.full((len(indices), stop - start), np.nan, dtype=np.float32)
    first, last = np.searchsorted(onsets_s, [(start - per_record - 1) / fs, (stop + 1) / fs]).tolist()
    for record, block in file.blocks(first, last):
        positions = np.round(onsets_s[record : record + len(block)] * fs).astype(np.int64) - start
        breaks = np.flatnonzero(np.diff(positions) != per_record) + 1
        for run, at in zip(np.split(block, breaks), positions[np.r_[0, breaks]], strict=True):
            low, high = max(at, 0), min(at + len(run) * per_record, stop - start)
            if low >= high:
                continue
            for row, index in enumerate(indices):
                samples[row, low:high] = signals[index].values_in(run)[low - at : high - at]
    return samples
