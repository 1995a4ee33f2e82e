"""A column of the times at which beats came, in place of the intervals between them."""

from pathlib import Path

import numpy as np

from fedapnea.client.io.columns.column import Column, is_beat_name, is_nameless, is_time_name, stated_unit_s
from fedapnea.client.io.columns.intervals import interval_unit_s
from fedapnea.client.io.limits import check_duration
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events

_FEWEST_BEATS = 10
_LONGEST_INTERVAL_S = 10.0
_LATEST_FIRST_BEAT_S = 3600.0  # Later times count from some other origin than the recording's start.
_USUAL_SAMPLES = (25, 5000)


def holds_beat_times(column: Column) -> bool:
    """They rise by uneven steps of a heartbeat's length. A clock's steps are even."""
    steps = np.diff(column.values[np.isfinite(column.values)])
    is_named = is_beat_name(column.name) or is_time_name(column.name) or is_nameless(column.name)
    if not is_named or len(steps) < _FEWEST_BEATS or (steps <= 0).any() or len(np.unique(steps.round(4))) < 4:
        return False
    return bool(interval_unit_s(steps) or _USUAL_SAMPLES[0] < np.median(steps) < _USUAL_SAMPLES[1])


def beats_from_times(path: Path, column: Column, fs: float | None) -> tuple[FloatArray, Events]:
    """Return the beat times in seconds, and the gaps."""
    values = column.values[np.isfinite(column.values)].astype(np.float64)
    unit_s = 1.0 if column.start_clock_s is not None else stated_unit_s(column.name)
    if unit_s is None and interval_unit_s(np.diff(values)) == 1.0:
        unit_s = 1.0
    if unit_s is None and fs is None:
        raise InputError(
            f"{path} holds beat times that could be milliseconds or count samples. Add beat_ms as its first "
            "line, or give --fs."
        )
    beats_s = values * (unit_s or 1 / (fs or 1))
    if interval_unit_s(np.diff(beats_s)) != 1.0:
        raise InputError(
            f"{path}: its beats would be {np.median(np.diff(beats_s)):.3g} s apart. Check the unit or --fs."
        )
    if column.start_clock_s is not None or not 0 <= beats_s[0] < _LATEST_FIRST_BEAT_S:
        beats_s -= beats_s[0]
    check_duration(path, beats_s[-1])
    between = Events.of(np.r_[0.0, beats_s[:-1]], np.diff(beats_s, prepend=0))
    return beats_s, between[between.duration_s > _LONGEST_INTERVAL_S]
