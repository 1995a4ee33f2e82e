"""The headers and waveforms of a WFDB record (https://physionet.org/physiotools/wag/header-5.htm).

wfdb decodes the samples. Segments are joined here, so that each is checked against its files first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fedapnea.client.io.channels import Channel, distinct_names
from fedapnea.client.io.limits import check_channel_count, check_duration, check_gaps, check_rate
from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.storage.text import MAX_TABLE_BYTES

_BITS = {"8": 8, "80": 8, "310": 32 / 3, "311": 32 / 3, "212": 12, "16": 16, "61": 16, "160": 16}
_BITS |= {"24": 24, "32": 32}
_ABSENT = "~"


@dataclass(frozen=True)
class _Segment:
    path: Path
    first_frame: int
    frames: int
    sized: bool
    """Whether its header states its length."""
    per_frame: dict[str, int]
    """The samples in a frame, for each signal in the header's order."""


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


def read_header(path: Path) -> Any:
    import wfdb  # Half a second that readers of other formats need not wait.

    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{path} is too large to be a WFDB header. Copy or download it again.")
    name = _local_name(path)
    try:
        header = wfdb.rdheader(name)
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is not a WFDB header ({error}). Copy or download it again.") from error
    check_channel_count(path, header.n_sig)
    check_rate(path, header.fs)
    if _is_joined(header):
        what, promised, described = "segments", header.n_seg, len(header.seg_name)
    else:
        what, promised, described = "signals", header.n_sig, len(header.file_name or ())
        if not all(header.samps_per_frame or ()):
            raise InputError(f"{path} describes a signal without samples. Copy or download it again.")
    if described != promised:
        raise InputError(
            f"{path} promises {promised} {what} and describes {described}. Copy or download it again."
        )
    return header


def named_files(path: Path, header: Any) -> list[Path]:
    """Return the signal files that a header names, or the headers of its segments."""
    if _is_joined(header):
        return [path.with_name(f"{name}.hea") for name in dict.fromkeys(header.seg_name) if name != _ABSENT]
    names = dict.fromkeys(header.file_name or ())
    return [path.parent / name for name in names if name != _ABSENT]


def open_waveforms(path: Path, header: Any) -> Waveforms:
    if not _is_joined(header):
        segment = _open_segment(path, header, first_frame=0)
        return Waveforms(float(header.fs), segment.frames, (segment,), tuple(named_files(path, header)))

    segments, files, frames = [], named_files(path, header), 0
    for name, length in zip(header.seg_name, header.seg_len, strict=True):
        if name != _ABSENT and length:  # One of no length only lists the signals.
            file = path.with_name(f"{name}.hea")
            part = read_header(file)
            if _is_joined(part) or part.fs != header.fs or part.sig_len != length:
                raise InputError(f"{file} is not the segment that {path.name} describes. Copy both again.")
            segments.append(_open_segment(file, part, frames))
            files += named_files(file, part)
        frames += length
    check_duration(path, min(frames, 2**63) / header.fs)
    if header.sig_len not in {None, 0, frames}:
        raise InputError(
            f"{path} promises {header.sig_len} samples, and its segments hold {frames}. Copy it again."
        )

    waveforms = Waveforms(float(header.fs), frames, tuple(segments), tuple(dict.fromkeys(files)))
    per_frame = waveforms.per_frame
    if any(not segment.per_frame.items() <= per_frame.items() for segment in segments):
        raise InputError(f"{path} has a signal that changes its rate. Name one segment's header.")
    recorded_s = sum(segment.frames for segment in segments) / header.fs
    fastest = header.fs * max(per_frame.values(), default=1)
    check_gaps(path, frames / header.fs - recorded_s, recorded_s, fastest)
    return waveforms


def _is_joined(header: Any) -> bool:
    return hasattr(header, "seg_name")


def _open_segment(path: Path, header: Any, first_frame: int) -> _Segment:
    frames = min((_count_frames(file, header) for file in named_files(path, header)), default=0)
    if any(skew > frames for skew in header.skew or () if skew):
        raise InputError(f"{path} delays a signal by more than its length. Copy or download it again.")
    if not all(1e-20 < abs(gain) < 1e20 for gain in header.adc_gain or ()):
        raise InputError(f"{path} gives a signal an impossible gain. Copy or download it again.")
    names = distinct_names([name or f"signal {index}" for index, name in enumerate(header.sig_name or ())])
    per_frame = dict(zip(names, header.samps_per_frame or (), strict=True))
    return _Segment(path.absolute(), first_frame, frames, bool(header.sig_len), per_frame)


def _local_name(path: Path) -> str:
    """Return a record name that wfdb, which opens files through fsspec, cannot take for a URL."""
    name = str(path.absolute().with_suffix(""))
    if "::" in name:
        raise InputError(f"{path} has '::' in its path, which WFDB takes for an address. Rename it.")
    return name


def _count_frames(file: Path, header: Any) -> int:
    """Return the record's length, having checked that this signal file is long enough for it."""
    members = [index for index, name in enumerate(header.file_name) if name == file.name]
    if header.fmt[members[0]] not in _BITS:
        raise InputError(
            f"{file} is in WFDB format {header.fmt[members[0]]}, which cannot be read. "
            f"Convert it to one of: {', '.join(_BITS)}."
        )
    frame_bits = _BITS[header.fmt[members[0]]] * sum(header.samps_per_frame[index] for index in members)
    data_bytes = file.stat().st_size - (header.byte_offset[members[0]] or 0)
    frames = max(0, int(round(8 * data_bytes / frame_bits, 6)))
    if frames < (header.sig_len or 0):
        raise InputError(
            f"{file} is cut off: its header promises {header.sig_len} samples, and it holds {frames}. "
            "Copy or download it again."
        )
    return header.sig_len or frames


def _load_samples(segment: _Segment, names: Sequence[str], start: int, stop: int) -> Float32Array:
    import wfdb

    step = segment.per_frame[names[0]]
    try:
        record = wfdb.rdrecord(
            _local_name(segment.path),
            sampfrom=start // step,
            sampto=-(-stop // step) if segment.sized else None,  # Given an end, wfdb insists on a length.
            channels=[list(segment.per_frame).index(name) for name in names],
            smooth_frames=False,
            return_res=32,
        )
        samples = np.stack(record.e_p_signal)[:, start % step :][:, : stop - start]
        return samples.reshape(len(names), stop - start)
    except (ValueError, LookupError, TypeError, OverflowError, OSError) as error:
        raise InputError(
            f"Cannot read the samples of {segment.path} ({error}). Copy or download it again."
        ) from error
