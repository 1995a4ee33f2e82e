"""The sampling rate of a table, which its header, its times, subjects.csv and --fs must agree on."""

from pathlib import Path
from typing import NamedTuple

from fedapnea.client.io.folders.subjects import stated_rate
from fedapnea.client.io.limits import check_rate
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels

_TOLERANCE = 0.01


class RateConflictError(InputError):
    """A file states another rate than it was given."""


class Rate(NamedTuple):
    fs: float | None
    source: str
    files: tuple[Path, ...] = ()


def agreed_rate(path: Path, channels: Channels, header_fs: float | None) -> Rate:
    """A night's own row in subjects.csv takes the place of --fs, which speaks for the rest of a folder."""
    rate = Rate(channels.fs, "--fs")
    if stated := stated_rate(path, bed_file=channels.bed_file):
        rate = Rate(stated[0], stated[1].name, (stated[1],))
    if header_fs is None:
        return rate
    check_rate(path, header_fs)
    check_agreement(path, "its header", header_fs, rate)
    return Rate(header_fs, "its header", rate.files)


def check_agreement(path: Path, source: str, fs: float, other: Rate) -> None:
    if other.fs and abs(other.fs / fs - 1) > _TOLERANCE:
        advice = "Correct the one that is wrong"
        if other.source == "--fs":
            advice = "Leave out --fs, and give other files their rates in an fs column of subjects.csv"
        raise RateConflictError(
            f"{path} has two sampling rates: {fs:g} Hz by {source}, and {other.fs:g} Hz by "
            f"{other.source}. {advice}."
        )
