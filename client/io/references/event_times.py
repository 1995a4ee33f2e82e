"""When the events of a table start and how long they last, in seconds or by the clock."""

from collections.abc import Sequence

import numpy as np

from fedapnea.client.io.clock import clock_seconds, is_clock, names_a_moment
from fedapnea.client.io.formats import Contents
from fedapnea.client.io.limits import DAY_S
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.storage.text import Row

STARTS = ("start_s", "onset_s", "clock_time", "elapsed", "start", "onset", "start_time", "starttime", "time")
_DURATIONS = ("duration_s", "duration", "duration_sec", "duration_seconds")
LENGTHS = (*_DURATIONS, "end_s", "end", "end_time", "endtime", "stop")

_FITTING_SHARE = 0.9


def read_spans(rows: Sequence[Row], contents: Contents) -> Events:
    if not rows:
        return Events.of()
    start, length = rows[0].first_column(STARTS), rows[0].first_column(LENGTHS)
    by_clock = is_clock(rows[0].text(start))
    starts_s = np.array([_seconds(row, start, by_clock) for row in rows])
    if length in _DURATIONS:
        durations_s = np.array([_seconds(row, length, is_clock(row.text(length))) for row in rows])
    else:
        durations_s = np.array([_seconds(row, length, by_clock) for row in rows]) - starts_s
        durations_s[by_clock & (durations_s < -DAY_S / 2)] += DAY_S

    for row, start_s, duration_s in zip(rows, starts_s, durations_s, strict=True):
        if start_s < 0:
            raise row.error(start, "is negative. Count seconds from the start of the recording")
        if duration_s <= 0 and length in _DURATIONS:
            raise row.error(length, "is not above 0. Give the event's length in seconds")
        if duration_s <= 0:
            raise row.error(length, "is not after the start. Correct it")
        if duration_s > max(contents.recording.duration_s, 600):
            raise row.error(length, "makes the event longer than the recording. Give it in seconds")
    return Events.of(_place(rows[0], start, starts_s, contents) if by_clock else starts_s, durations_s)


def _seconds(row: Row, column: str, by_clock: bool) -> float:
    if not by_clock:
        return row.number(column)
    if not is_clock(row.text(column)):
        raise row.error(column, "is not a time like the first row's. Write it as hh:mm:ss")
    return clock_seconds(row.text(column))


def _place(first: Row, column: str, times_s: FloatArray, contents: Contents) -> FloatArray:
    """Return seconds from the start for times such as 00:10:00, which may be of the day or elapsed."""
    clock_s, duration_s = contents.start_clock_s, contents.recording.duration_s
    if column == "elapsed":
        return times_s
    if clock_s is None:
        raise first.error(
            column,
            "may be a time of day, and the recording does not say when it starts. Give seconds from its "
            "start or, if this is time elapsed, name the column elapsed",
        )
    if duration_s > DAY_S:
        raise first.error(column, "could be on any day of so long a recording. Give seconds from its start")
    of_day_s = (times_s - clock_s) % DAY_S
    if column == "clock_time" or names_a_moment(first.text(column)) or clock_s == 0:
        return of_day_s
    fit_of_day, fit_elapsed = (np.mean(reading < duration_s) for reading in (of_day_s, times_s))
    if min(fit_of_day, fit_elapsed) >= _FITTING_SHARE:
        raise first.error(
            column, "could be the time of day or time elapsed. Name the column clock_time or elapsed"
        )
    return of_day_s if fit_of_day >= fit_elapsed else times_s
