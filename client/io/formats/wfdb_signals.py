"""The waveforms of a WFDB record (https://physionet.org/physiotools/wag/signal-5.htm).

wfdb decodes the samples. Segments are joined here, so that each is checked against its files first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import Channel, distinct_names
from fedapnea.client.io.formats.wfdb_header import ABSENT, Header, read_header
from fedapnea.client.io.limits import check_duration, check_gaps
from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events

_BITS = {"8": 8, "80": 8, "310": 32 / 3, "311": 32 / 3, "212": 12, "16": 16, "61": 16, "160": 16}
_BITS |= {"24": 24, "32": 32}
_FLAC = ("508", "516", "524")
_DIFFERENCES = "8"


@dataclass(frozen=True)
class _Segment:
    header: Header
    first_frame: int
    frames: int
    signals: dict[str, int]
    """The place in the header of each signal that has samples."""

    @property
    def per_frame(self) -> dict[str, int]:
        return {name: self.header.signals[at].per_frame for name, at in self.signals.items()}


@dataclass(frozen=True)
class Waveforms:
    fs: float
    """Frames a second."""
    frames: int
    segments: tuple[_Segment, ...]
    files: tuple[Path, ...]

    @property
    def per_frame(self) -> dict[str, int]:
        return {name: count for segment in self.segments for name, count in segment.per_frame.items()}

    @property
    def channels(self) -> list[Channel]:
        return [Channel(name, self.fs * count, self.frames * count) for name, count in self.per_frame.items()]

    @property
    def gaps(self) -> Events:
        ends = np.array([0, *(segment.first_frame + segment.frames for segment in self.segments)])
        starts = np.array([*(segment.first_frame for segment in self.segments), self.frames])
        return Events.of(ends / self.fs, (starts - ends) / self.fs)[starts > ends]

    def load(self, indices: tuple[int, ...], start: int, stop: int) -> Float32Array:
        """Return samples [start, stop), with NaN where no segment holds the signal."""
        per_frame = self.per_frame
        names = [list(per_frame)[index] for index in indices]
        step = per_frame[names[0]]
        samples = np.full((len(names), stop - start), np.nan, dtype=np.float32)
        for segment in self.segments:
            at = segment.first_frame * step
            low, high = max(start, at), min(stop, at + segment.frames * step)
            rows = [row for row, name in enumerate(names) if name in segment.per_frame]
            if rows and low < high:
                held = [names[row] for row in rows]
                samples[rows, low - start : high - start] = _load_samples(segment, held, low - at, high - at)
        return samples


def open_waveforms(header: Header) -> Waveforms:
    path = header.path
    if not header.segments:
        segment = _open_segment(header, first_frame=0)
        return Waveforms(header.fs, segment.frames, (segment,), tuple(header.files))

    segments, files, frames = [], header.files, 0
    for name, length in header.segments:
        if name != ABSENT and length:  # One of no length only lists the signals.
            part = read_header(path.with_name(f"{name}.hea"))
            if part.segments or part.fs != header.fs or part.frames != length:
                raise InputError(
                    f"{part.path} is not the segment that {path.name} describes. Copy both again."
                )
            segments.append(_open_segment(part, frames))
            files += part.files
        frames += length
    check_duration(path, frames / header.fs)
    if header.frames not in {0, frames}:
        raise InputError(
            f"{path} promises {header.frames} samples, and its segments hold {frames}. Correct it."
        )

    waveforms = Waveforms(header.fs, frames, tuple(segments), tuple(dict.fromkeys(files)))
    per_frame = waveforms.per_frame
    if any(not segment.per_frame.items() <= per_frame.items() for segment in segments):
        raise InputError(f"{path} has a signal that changes its rate. Name one segment's header.")
    recorded_s = sum(segment.frames for segment in segments) / header.fs
    fastest = header.fs * max(per_frame.values(), default=1)
    check_gaps(path, frames / header.fs - recorded_s, recorded_s, fastest)
    return waveforms


def _open_segment(header: Header, first_frame: int) -> _Segment:
    path = header.path
    if "::" in str(path):  # wfdb opens files through fsspec.
        raise InputError(f"{path} has '::' in its path, which WFDB takes for an address. Rename it.")
    frames = min((_count_frames(file, header) for file in header.files), default=0)
    if any(signal.skew > frames for signal in header.signals):
        raise InputError(f"{path} delays a signal by more than its length. Correct its skew.")
    if not all(1e-20 < abs(signal.gain) < 1e20 for signal in header.signals):
        raise InputError(f"{path} gives a signal an impossible gain. Correct it.")
    names = distinct_names([signal.name or f"signal {at}" for at, signal in enumerate(header.signals)])
    signals = {name: at for at, name in enumerate(names) if header.signals[at].file != ABSENT}
    return _Segment(header, first_frame, frames, signals)


def _count_frames(file: Path, header: Header) -> int:
    """Return the record's length, having checked that this signal file is long enough for it."""
    members = [signal for signal in header.signals if signal.file == file.name]
    first = members[0]
    if first.fmt in _FLAC:
        frames = max(0, _count_flac_samples(file) - first.offset) // first.per_frame
    elif first.fmt in _BITS:
        frame_bits = _BITS[first.fmt] * sum(signal.per_frame for signal in members)
        frames = max(0, int(round(8 * (file.stat().st_size - first.offset) / frame_bits, 6)))
    else:
        raise InputError(
            f"{file} is in WFDB format {first.fmt}, which cannot be read. "
            f"Convert it to one of: {', '.join([*_BITS, *_FLAC])}."
        )
    if frames < header.frames:
        raise InputError(
            f"{file} is cut off: its header promises {header.frames} samples, and it holds {frames}. "
            "Copy or download it again."
        )
    return header.frames or frames


def _count_flac_samples(file: Path) -> int:
    import soundfile  # type: ignore[import-untyped]

    try:
        with file.open("rb") as stream:
            return soundfile.info(stream).frames
    except soundfile.SoundFileError as error:
        raise InputError(f"{file} is not the FLAC file that its header promises. Copy it again.") from error


def _load_samples(segment: _Segment, names: Sequence[str], start: int, stop: int) -> Float32Array:
    # wfdb's public reader parses the header itself. Its import takes half a second.
    from wfdb.io._signal import INVALID_SAMPLE_VALUE, _rd_segment

    signals, chosen = segment.header.signals, [segment.signals[name] for name in names]
    step = signals[chosen[0]].per_frame
    first = 0 if any(signals[at].fmt == _DIFFERENCES for at in chosen) else start // step
    try:
        rows = _rd_segment(
            file_name=[signal.file for signal in signals],
            dir_name=str(segment.header.path.parent),
            pn_dir=None,
            fmt=[signal.fmt for signal in signals],
            n_sig=len(signals),
            sig_len=segment.frames,
            byte_offset=[signal.offset for signal in signals],
            samps_per_frame=[signal.per_frame for signal in signals],
            skew=[signal.skew for signal in signals],
            init_value=[signal.first_value for signal in signals],
            sampfrom=first,
            sampto=-(-stop // step),
            channels=chosen,
            ignore_skew=False,
        )
        samples = np.empty((len(names), stop - start), dtype=np.float32)
        for row, digital, at in zip(samples, rows, chosen, strict=True):
            wanted, signal = digital[start - first * step : stop - first * step], signals[at]
            row[:] = (wanted - np.float64(signal.baseline)) / signal.gain
            if (invalid := INVALID_SAMPLE_VALUE[signal.fmt]) is not None:
                row[wanted == invalid] = np.nan
        return samples
    except (ValueError, LookupError, TypeError, OverflowError, OSError, RuntimeError) as error:
        raise InputError(
            f"The samples of {segment.header.path} do not fit its header ({error}). Copy both again."
        ) from error
