"""HuGCDN2014's RR intervals: for each minute, a frame of the five minutes around it."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedapnea.client.io.formats import Contents, gap_warnings
from fedapnea.client.io.limits import check_duration
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.core.recording import Recording

VARIABLE = "RR_notch_abs_pr_ada"

_MINUTES_BEFORE = 2
_MATCHED = 40  # Intervals in a row that two frames must share.
_SKIPPED = 10  # The authors' filter may treat the first intervals of a frame differently.
_SLIP_S = 3.0  # A frame starts within a beat or two of its minute.
_LONGEST_S = 10.0


def join_frames(path: Path, cells: NDArray[Any]) -> Contents:
    """Join the frames where they overlap.

    The intervals were filtered, so their sum slips against the clock. Each frame's own start corrects that.
    """
    try:
        frames = [np.asarray(cell, dtype=np.float64).ravel() / 1000 for cell in cells.ravel()]
    except (TypeError, ValueError):
        frames = []
    frames = [frame[frame > 0] for frame in frames]
    if cells.dtype != object or not any(map(len, frames)):
        raise InputError(f"{path}: {VARIABLE} is not a cell of intervals for each minute. Download it again.")
    duration_s = len(frames) * MINUTE_S
    check_duration(path, duration_s)

    beats: list[FloatArray] = []
    now_s = 0.0
    for minute, (frame, following) in enumerate(zip(frames, [*frames[1:], np.empty(0)], strict=True)):
        start_s = (minute - _MINUTES_BEFORE) * MINUTE_S
        now_s = now_s if abs(now_s - start_s) < _SLIP_S else start_s
        times_s = now_s + np.r_[0.0, np.cumsum(frame)]
        if len(following):
            count = _beats_before(frame, following, within_s=start_s + MINUTE_S - now_s)
            times_s = times_s[: count + 1]
        if len(frame):
            last_s = next((earlier[-1] for earlier in reversed(beats) if len(earlier)), -1.0)
            beats.append(times_s[times_s > last_s + 0.25])
            now_s = float(times_s[-1])
    beats_s = np.concatenate(beats)
    beats_s = beats_s[(beats_s >= 0) & (beats_s <= duration_s)]
    edges_s = np.r_[0.0, beats_s, duration_s]
    gaps = Events.of(edges_s[:-1], np.diff(edges_s))
    gaps = gaps[gaps.duration_s > _LONGEST_S]
    recording = Recording(
        path.stem, duration_s, beats_s=beats_s, invalid=gaps, files=(path,), warnings=gap_warnings(gaps)
    )
    return Contents(recording, 1000.0)


def _beats_before(frame: FloatArray, following: FloatArray, within_s: float) -> int:
    """Return how many of a frame's intervals come before the next frame's first, which is due `within_s`."""
    starts_s = np.r_[0.0, np.cumsum(frame)]
    shared = following[_SKIPPED : _SKIPPED + _MATCHED]
    for count in np.argsort(np.abs(starts_s - within_s))[:_MATCHED].tolist():
        if np.array_equal(frame[count + _SKIPPED :][: len(shared)], shared):
            return int(count)
    return int(np.abs(starts_s - within_s).argmin())
