"""The largest recording that is read. A header is held to this before any memory is allocated."""

from pathlib import Path

from fedapnea.shared.core.errors import InputError

DAY_S = 86_400
MAX_DAYS = 14
MAX_CHANNELS = 512
MAX_FS = 20_000
MAX_GAP_SAMPLES = 50_000_000
MAX_VALUES = 400_000_000
"""For files that are read whole: a week of one lead at 250 Hz with its times is 302 million."""


def check_channel_count(path: Path, count: int) -> None:
    if count > MAX_CHANNELS:
        raise InputError(
            f"{path} claims {count} channels, and the limit is {MAX_CHANNELS}. Export only the ECG and BCG."
        )


def check_duration(path: Path, duration_s: float) -> None:
    if not duration_s > 0:
        raise InputError(f"{path} holds no samples. Export or download it again.")
    if duration_s > MAX_DAYS * DAY_S:
        raise InputError(
            f"{path} claims {duration_s / DAY_S:.4g} days, and the limit is {MAX_DAYS}. Split it into nights."
        )


def check_rate(path: Path, fs: float) -> None:
    if not 1 <= fs <= MAX_FS:
        raise InputError(
            f"{path} claims a sampling rate of {fs:g} Hz, outside 1 to {MAX_FS} Hz. Export it again."
        )


def check_gaps(path: Path, missing_s: float, recorded_s: float, fs: float) -> None:
    """A gap takes no room in a file but its full length in memory, so one wrong time could claim it all."""
    if missing_s > recorded_s and missing_s * fs > MAX_GAP_SAMPLES:
        raise InputError(
            f"{path} claims {missing_s / 3600:.4g} hours of gaps around {recorded_s / 3600:.2g} hours of "
            "signal. Check its times, or split it into nights."
        )


def check_value_count(path: Path, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{path} holds or claims over {MAX_VALUES:,} numbers, the limit for text and MATLAB files. "
            "Split it into nights, or save it as EDF."
        )
