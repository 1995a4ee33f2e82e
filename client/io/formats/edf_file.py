"""The bytes of an EDF file (https://www.edfplus.info/specs), or of BDF, its twin with 24-bit samples.

edfio writes our files and checks this module in the tests. It does not read them, because it keeps
the whole file mapped, does not tell when each EDF+D record starts, and rejects Latin-1 annotations.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedapnea.client.io.limits import check_channel_count
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.text import decode

_BLOCK_BYTES = 16 * 2**20
_HEADER_BYTES = 256
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_TIMED_TEXTS = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?)?)?\x14([^\x00]*)")
# Nihon Kohden leaves out the zero byte that ends an entry. A text such as "+5" is followed by no other.
_UNTERMINATED = re.compile(rb"\x14(?=[+-]\d{1,12}(?:\.\d*)?(?:\x15|\x14[^\x00]))")


class Annotation(NamedTuple):
    start_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class EdfChannel:
    label: str
    offset: int
    """The byte at which its samples start in a data record."""
    samples: int
    """How many it has in a data record."""
    sample_bytes: int
    gain: float
    zero: float

    @property
    def holds_annotations(self) -> bool:
        return self.label.casefold() in {"edf annotations", "bdf annotations"}

    def bytes_in(self, records: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return records[:, self.offset : self.offset + self.samples * self.sample_bytes]

    def read_into(self, records: NDArray[np.uint8], out: Float32Array) -> None:
        """Write its samples in consecutive data records, in its physical unit, as (record, sample)."""
        raw = self.bytes_in(records)
        if self.sample_bytes == 2:  # Single precision holds 16 bits with digits to spare, and is quicker.
            out[:] = raw.view("<i2")
            out *= self.gain
            out += self.zero
        else:  # In the top of 32 bits, so that the shift carries the sign down.
            digital = np.pad(raw.reshape(*out.shape, 3), ((0, 0), (0, 0), (1, 0))).view("<i4") >> 8
            out[:] = digital[..., 0] * self.gain + self.zero


@dataclass(frozen=True)
class EdfFile:
    path: Path
    recording_field: str
    start_clock_s: int | None
    header_bytes: int
    discontinuous: bool
    declared_records: int
    """-1 or 0 if the recorder never finished the header."""
    record_s: float
    channels: tuple[EdfChannel, ...]
    data_bytes: int

    @classmethod
    def open(cls, path: Path) -> EdfFile:
        """Read the header."""
        with path.open("rb") as file:
            head = file.read(_HEADER_BYTES).decode("latin-1")
            is_bdf = head.startswith("\xffBIOSEMI")
            if not is_bdf and head[:8].strip(" \0") != "0":
                raise InputError(f"{path} does not start like an EDF file. Export or download it again.")
            count = int(_number(path, "number of channels", head[252:], least=1))
            check_channel_count(path, count)
            table = file.read(_HEADER_BYTES * count)
        if len(table) < _HEADER_BYTES * count:
            raise InputError(f"{path} is cut off inside its header. Copy or download it again.")
        channels = tuple(_parse_channels(path, table, count, sample_bytes=3 if is_bdf else 2))
        declared = int(_number(path, "number of data records", head[236:244], least=-1))
        header_bytes = _header_bytes(path, head[184:192], channels, declared)
        clock = re.fullmatch(r"\s*(\d\d?)\D+(\d\d?)\D+(\d\d?)\s*", head[176:184], re.ASCII)
        return cls(
            path=path.absolute(),
            recording_field=head[88:168],
            start_clock_s=3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]) if clock else None,
            header_bytes=header_bytes,
            discontinuous=head[192:].startswith(("EDF+D", "BDF+D")),
            declared_records=declared,
            record_s=_number(path, "data record duration", head[244:252], least=0),
            channels=channels,
            data_bytes=path.stat().st_size - header_bytes,
        )

    @property
    def record_bytes(self) -> int:
        return sum(channel.samples * channel.sample_bytes for channel in self.channels)

    def blocks(self, first: int, stop: int) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        """Yield data records [first, stop) as rows, a few megabytes at a time, with the first's number."""
        step = max(1, _BLOCK_BYTES // self.record_bytes)
        for start in range(first, stop, step):
            offset = self.header_bytes + start * self.record_bytes
            shape = (min(step, stop - start), self.record_bytes)
            try:
                block = np.memmap(self.path, dtype=np.uint8, mode="r", offset=offset, shape=shape)
            except (OSError, ValueError) as error:
                raise InputError(f"{self.path} changed while it was being read. Try again.") from error
            yield start, np.asarray(block)

    def read_annotations(self, records: int) -> tuple[FloatArray, list[Annotation]]:
        """Return when each data record starts (NaN where it does not say), and the annotations."""
        tracks = [channel for channel in self.channels if channel.holds_annotations and channel.samples]
        onsets_s = np.full(records, np.nan)
        annotations = []
        for track in tracks:
            for first, block in self.blocks(0, records):
                for record, row in enumerate(track.bytes_in(block), first):
                    raw = row.tobytes().rstrip(b"\0")
                    lists = _TIMED_TEXTS.findall(_UNTERMINATED.sub(b"\x14\0", raw))
                    if not lists and raw.strip(b"\0 "):
                        raise InputError(
                            f"{self.path} has damaged annotations in data record {record + 1}. "
                            "Export or download it again."
                        )
                    # The entry that keeps time is the first, and its first text is empty.
                    if lists and track is tracks[0] and lists[0][2][:1] in (b"", b"\x14"):
                        onsets_s[record] = float(lists[0][0])
                    annotations += [
                        Annotation(float(start), float(duration or 0), decode(text).strip())
                        for start, duration, texts in lists
                        for text in texts.split(b"\x14")
                        if text.strip()
                    ]
        return onsets_s, annotations


def _header_bytes(path: Path, stated: str, channels: Sequence[EdfChannel], records: int) -> int:
    """Some recorders pad the header, and some misstate its length. The file's size tells which."""
    needed = _HEADER_BYTES * (len(channels) + 1)
    record_bytes = sum(channel.samples * channel.sample_bytes for channel in channels)
    if not record_bytes:
        raise InputError(f"{path} has no samples in any channel. Export it again.")
    length, size = int(found[0]) if (found := re.search("[0-9]+", stated)) else 0, path.stat().st_size
    if not needed < length < size:
        return needed
    fitting = [n for n in (needed, length) if size - n == records * record_bytes]
    fitting = fitting or [n for n in (needed, length) if (size - n) % record_bytes == 0]
    if len(fitting) != 1:
        raise InputError(
            f"{path} says that its header is {length} bytes long, and its {len(channels)} channels need "
            f"{needed}, so it is unclear where the samples start. Export it again."
        )
    return fitting[0]


def _parse_channels(path: Path, table: bytes, count: int, sample_bytes: int) -> Iterator[EdfChannel]:
    fields, at = [], 0
    for width in _SIGNAL_FIELD_BYTES:  # Each field is stored for all channels before the next.
        cells = (table[at + width * index :][:width] for index in range(count))
        fields.append([decode(cell.strip(b" \0")) for cell in cells])
        at += width * count
    offset = 0
    for label, _, _, *ranges, _, samples_text, _ in zip(*fields, strict=True):
        samples = int(_number(path, f"number of samples of {label}", samples_text, least=0))
        yield EdfChannel(label, offset, samples, sample_bytes, *_calibration(ranges))
        offset += samples * sample_bytes


def _calibration(ranges: list[str]) -> tuple[float, float]:
    """Return gain and zero. Without usable ranges the integers are kept: no method needs the scale."""
    try:
        low, high, digital_low, digital_high = (float(text.replace(",", ".")) for text in ranges)
        gain = (high - low) / (digital_high - digital_low)
    except (ValueError, ZeroDivisionError):
        return 1.0, 0.0
    zero = low - gain * digital_low
    return (gain, zero) if 1e-20 < abs(gain) < 1e20 and abs(zero) < 1e20 else (1.0, 0.0)


def _number(path: Path, what: str, text: str, least: int) -> float:
    try:
        value = float(text.strip(" \0").replace(",", "."))
    except ValueError:
        value = math.nan
    if not least <= value < 1e9:
        raise InputError(
            f"{path} has a damaged or cut-off header: its {what} is {text.strip()!r}. "
            "Export or download it again."
        )
    return value
