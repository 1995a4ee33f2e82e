"""EDF, EDF+ and BDF, with the events that their annotations hold."""

from functools import partial
from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import Channel, choose_signals, no_signal_error
from fedapnea.client.io.formats import Contents, gap_warnings
from fedapnea.client.io.formats.edf_file import Annotation, EdfChannel, EdfFile
from fedapnea.client.io.limits import check_duration, check_gaps, check_rate
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import SIMULATOR_MARK, Channels, Recording

_JITTER_S = 0.05  # Recorders round the time of each data record. No QRS complex fits in less.
_MOST_DRIFT = 1e-3  # Between the clock that stamps the records and the one that takes the samples.


def locate(path: Path) -> Path | None:
    return path if path.suffix.lower() in {".edf", ".rec", ".bdf"} else None


def load(path: Path, channels: Channels) -> Contents:
    file = EdfFile.open(path)
    signals = [channel for channel in file.channels if channel.samples and not channel.holds_annotations]
    if not signals:
        raise InputError(f"{path} holds annotations but no signal. Name the recording that it belongs to.")
    records, size_warnings = _count_records(file)
    check_duration(path, records * file.record_s)
    check_rate(path, max(channel.samples for channel in signals) / file.record_s)

    try:
        stated_s, annotations = file.read_annotations(records)
    except InputError as error:
        if file.discontinuous:
            raise
        stated_s, annotations = np.full(records, np.nan), []
        size_warnings.append(f"Its annotations are not used. {error}")
    onsets_s, annotations, origin_s = _timeline(file, stated_s, annotations)
    duration_s = float(onsets_s[-1] + file.record_s)
    check_duration(path, duration_s)
    ends_s = onsets_s[:-1] + file.record_s
    gaps = Events.of(ends_s, onsets_s[1:] - ends_s)
    gaps = gaps[gaps.duration_s > _JITTER_S / 2]

    rates = [channel.samples / file.record_s for channel in signals]
    check_gaps(path, gaps.duration_s.sum(), records * file.record_s, max(rates))
    available = [
        Channel(channel.label, fs, round(duration_s * fs)) for channel, fs in zip(signals, rates, strict=True)
    ]
    load_samples = partial(_load_samples, file, signals, onsets_s)
    ecg, bcg, lead_warnings = choose_signals(path, available, channels, load_samples)
    if ecg is None and bcg is None:
        raise no_signal_error(path, [channel.label for channel in signals])

    warnings = (*size_warnings, *lead_warnings, *gap_warnings(gaps))
    recording = Recording(
        path.stem,
        duration_s,
        ecg=ecg,
        bcg=bcg,
        invalid=gaps,
        simulated=SIMULATOR_MARK in file.recording_field.split(),
        files=(path,),
        warnings=warnings,
    )
    clock_s = None if file.start_clock_s is None else file.start_clock_s + origin_s
    return Contents(recording, max(rates), clock_s, unscored=gaps, annotations=tuple(annotations))


def _count_records(file: EdfFile) -> tuple[int, list[str]]:
    """Return how many data records can be used. Losing the last is a warning; losing more is an error."""
    declared, present = file.declared_records, file.data_bytes // file.record_bytes
    if declared == -1:
        return present, []
    if declared == 0 and present:
        return present, [
            f"The header counts no data records, so it was never finished. All {present} are read."
        ]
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


def _timeline(
    file: EdfFile, stated_s: FloatArray, annotations: list[Annotation]
) -> tuple[FloatArray, list[Annotation], float]:
    """Return record onsets and annotations counted from the first sample, and that sample's own onset."""
    steady_s = np.arange(len(stated_s), dtype=np.float64) * file.record_s
    origin_s = float(stated_s[0]) if np.isfinite(stated_s[0]) else 0.0
    stated_s = stated_s - origin_s
    starts_s = np.array([note.start_s for note in annotations]) - origin_s
    steps_s = np.diff(stated_s - steady_s)
    tolerance_s = max(_JITTER_S, _MOST_DRIFT * file.record_s)
    onsets_s = steady_s
    if np.isfinite(stated_s).all() and (steps_s > -min(tolerance_s, file.record_s * 0.99)).all():
        # Sound times are believed even under the mark EDF+C, which some exporters put on everything.
        onsets_s = steady_s + np.r_[0.0, np.cumsum(steps_s * (steps_s > tolerance_s))]
        # Annotations are on the stamps' clock, and must stay with their samples as it drifts.
        starts_s = starts_s - np.interp(starts_s, stated_s, stated_s - onsets_s).round(1)
    elif file.discontinuous:
        raise InputError(f"{file.path} has gaps (EDF+D) whose times are missing or overlap. Export it again.")
    moved = [note._replace(start_s=at_s) for note, at_s in zip(annotations, starts_s.tolist(), strict=True)]
    return onsets_s, moved, origin_s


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
    first, last = np.searchsorted(onsets_s, [(start - per_record - 1) / fs, (stop + 1) / fs]).tolist()
    positions = np.round(onsets_s[first:last] * fs).astype(np.int64)
    # Whole records are decoded in place, so the array may reach a record beyond what is asked for.
    origin, end = positions.min(initial=start), (positions + per_record).max(initial=stop)
    samples, filled = np.empty((len(indices), end - origin), dtype=np.float32), 0
    for record, block in file.blocks(first, last):
        places = positions[record - first :][: len(block)] - origin
        breaks = np.flatnonzero(np.diff(places) != per_record) + 1
        for run, at in zip(np.split(block, breaks), places[np.r_[0, breaks]], strict=True):
            samples[:, filled:at] = np.nan
            filled = at + len(run) * per_record
            for row, index in enumerate(indices):
                signals[index].read_into(run, samples[row, at:filled].reshape(len(run), per_record))
    samples[:, filled:] = np.nan
    return samples[:, start - origin : stop - origin]
