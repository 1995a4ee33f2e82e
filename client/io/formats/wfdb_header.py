"""WFDB headers (https://physionet.org/physiotools/wag/header-5.htm).

wfdb checks this module in the tests. Its own parser reads a rate of 1e+02 as 1, drops letters outside ASCII
from file names, and refuses a record over a date that nothing uses.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from fedapnea.client.io.limits import check_channel_count, check_rate
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.text import read_text

ABSENT = "~"

_DEFAULT_FS = 250.0
_DEFAULT_GAIN = 200.0
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?:\((-?\d{1,18})\))?(?:/\S*)?", re.IGNORECASE)
_TIME = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d?(?:\.\d*)?)")
_INTEGER = re.compile(r"[-+]?\d{1,18}")


@dataclass(frozen=True)
class SignalLine:
    file: str
    fmt: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    first_value: int
    name: str


@dataclass(frozen=True)
class Header:
    path: Path
    fs: float
    """Frames a second."""
    frames: int
    """0 where it is not stated."""
    start_clock_s: float | None
    signals: tuple[SignalLine, ...] = ()
    segments: tuple[tuple[str, int], ...] = ()
    """The name and length of each record that this one joins."""

    @property
    def files(self) -> list[Path]:
        """The signal files that it names, or the headers of its segments."""
        names = [f"{name}.hea" for name, _ in self.segments if name != ABSENT]
        names += [signal.file for signal in self.signals if signal.file != ABSENT]
        return [self.path.with_name(name) for name in dict.fromkeys(names)]


def read_header(path: Path) -> Header:
    lines = [
        (number, line.split())
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise InputError(f"{path} is not a WFDB header: it has only comments. Copy or download it again.")
    number, words = lines[0]
    try:
        _, _, segment_count = words[0].partition("/")
        promised = int(segment_count or words[1])
        fs = float(re.split(r"[/(]", words[2])[0]) if len(words) > 2 else _DEFAULT_FS
        frames = _count(words[3]) if len(words) > 3 else 0
        clock = next(filter(None, (_TIME.fullmatch(word.rpartition("T")[2]) for word in words[4:6])), None)
        signals, segments = [], []
        for number, words in lines[1:]:  # noqa: B007 (The error names the line.)
            if segment_count:
                segments.append((_file_name(words[0]), _count(words[1])))
            else:
                signals.append(_signal(words))
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(
            f"{path} is not a WFDB header in line {number}: {' '.join(words)[:60]!r}. Correct it."
        ) from error
    check_channel_count(path, len(signals))
    check_rate(path, fs)
    if len(lines) - 1 != promised:
        what = "segments" if segment_count else "signals"
        raise InputError(
            f"{path} promises {promised} {what} and describes {len(lines) - 1}. Correct its first line."
        )
    clock_s = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3]) if clock else None
    return Header(path.absolute(), fs, frames, clock_s, tuple(signals), tuple(segments))


def _signal(words: list[str]) -> SignalLine:
    """Fields may be left out from the end, and a description may hold spaces."""
    form, rest = _FORMAT.fullmatch(words[1]), words[2:]
    if form is None:
        raise ValueError(words[1])
    gain = _GAIN.fullmatch(rest[0]) if rest else None
    if gain:
        rest = rest[1:]
    numbers: list[int] = []  # Resolution, zero, first value, checksum and block size.
    while rest and len(numbers) < 5 and _INTEGER.fullmatch(rest[0]):
        numbers.append(int(rest.pop(0)))
    zero = numbers[1] if len(numbers) > 1 else 0
    return SignalLine(
        file=_file_name(words[0]),
        fmt=form[1],
        per_frame=_count(form[2] or "1") or 1,
        skew=_count(form[3] or "0"),
        offset=_count(form[4] or "0"),
        gain=(float(gain[1]) if gain else 0.0) or _DEFAULT_GAIN,
        baseline=int(gain[2]) if gain and gain[2] else zero,
        first_value=numbers[2] if len(numbers) > 2 else zero,
        name=" ".join(rest),
    )


def _count(word: str) -> int:
    if not 0 <= float(word) < 1e18 or not float(word).is_integer():
        raise ValueError(word)
    return int(float(word))


def _file_name(word: str) -> str:
    """A header may name only files beside it."""
    if re.search(r"[/\\:]|^\.+$|.{250}", word):
        raise ValueError(word)
    return word
