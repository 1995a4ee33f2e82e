"""When the events of a table start and how long they last, in seconds or by the clock."""

import re
from collections.abc import Sequence

import numpy as np

from fedapnea.client.io.clock import clock_seconds, is_clock, names_a_moment
from fedapnea.client.io.formats import Contents
from fedapnea.client.io.limits import DAY_S
from fedapnea.client.io.references.exports import EventTable, stated_unit
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.hypnogram import EPOCH_S
from fedapnea.shared.storage.text import Row

_UNITS_S = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "min": 60.0, "minutes": 60.0}
_FITTING_SHARE = 0.9
_ROUNDING_S = 2.0  # A start and an end may each be cut to the second.
_PLAIN = re.compile(r"-?\d+([.,:](\d\d?|\d{4,}))?")  # No unit, and no doubt about thousands.
_DATE = re.compile(r"(\d{1,4})[-/.](\w{1,9})[-/.](\d{1,4})[ T,]")


def read_times(table: EventTable, rows: Sequence[Row], contents: Contents) -> tuple[FloatArray, FloatArray]:
    """Return each row's start on the recording's clock, and its duration, which is 0 if it has none."""
    if not rows:
        return np.empty(0), np.empty(0)
    start = table.roles["start"]
    by_clock = is_clock(rows[0].text(start))
    starts_s = np.array([_seconds(row, start, by_clock) for row in rows])
    durations_s = [_duration(table, row, at_s, by_clock) for row, at_s in zip(rows, starts_s, strict=True)]
    return _place(table, rows, starts_s, contents) if by_clock else starts_s, np.array(durations_s)


def _seconds(row: Row, column: str, by_clock: bool) -> float:
    if not by_clock:
        return row.number(column) * _UNITS_S.get(stated_unit(column), 1.0)
    if not is_clock(row.text(column)):
        raise row.error(column, "is not a time like the first row's. Write it as hh:mm:ss")
    return clock_seconds(row.text(column))


def _duration(table: EventTable, row: Row, start_s: float, by_clock: bool) -> float:
    duration, end = table.roles.get("duration", ""), table.roles.get("end", "")
    until_end_s = None
    if end and not row.is_blank(end):
        until_end_s = _seconds(row, end, by_clock) - start_s
        if by_clock and until_end_s < 0:  # Across midnight, which a 12-hour clock may not show.
            until_end_s += next((s for s in (DAY_S / 2, DAY_S) if 0 <= until_end_s + s < DAY_S / 4), 0)
            until_end_s += DAY_S * (until_end_s < -DAY_S / 2)
        if until_end_s < 0:
            raise row.error(end, "is before the start. Correct it")
    is_plain = is_clock(row.text(duration)) or _PLAIN.fullmatch(row.text(duration))
    if not duration or row.is_blank(duration) or (until_end_s is not None and not is_plain):
        return round(until_end_s or 0.0, 6)
    if minutes := re.fullmatch(r"(\d{1,3}):([0-5]\d)", row.text(duration)):
        duration_s = 60.0 * int(minutes[1]) + int(minutes[2])
    else:
        duration_s = _seconds(row, duration, is_clock(row.text(duration)))
    if duration_s < 0:
        raise row.error(duration, "is negative. Give the event's length in seconds")
    if until_end_s is not None and abs(until_end_s - duration_s) > _ROUNDING_S:
        raise row.error(
            duration, f"disagrees with the {until_end_s:g} s until its {end}. Remove the wrong column"
        )
    return duration_s


def _place(table: EventTable, rows: Sequence[Row], times_s: FloatArray, contents: Contents) -> FloatArray:
    """Return seconds from the start for times such as 00:10:00, which may be of the day or elapsed."""
    column, first = table.roles["start"], rows[0]
    clock_s, duration_s = contents.start_clock_s, contents.recording.duration_s
    if column.startswith("elapsed"):
        return times_s
    if clock_s is None:
        raise first.error(
            column,
            "may be a time of day, and the recording does not say when it starts. Give seconds from its "
            "start or, if this is time elapsed, name the column elapsed",
        )
    if duration_s > DAY_S:
        raise first.error(column, "could be on any day of so long a recording. Give seconds from its start")

    def fit(starts_s: FloatArray) -> float:
        return float(np.mean((starts_s > -2 * EPOCH_S) & (starts_s < duration_s)))

    def since_start(period_s: float) -> FloatArray:
        """Scoring may begin before the recording does."""
        before_s = (period_s - duration_s) / 2
        return np.round((times_s - clock_s + before_s) % period_s - before_s, 6)

    of_day_s = since_start(DAY_S)
    texts = [row.text(column) for row in rows]
    if not (table.of_day or column.startswith("clock_time") or names_a_moment(texts[0]) or clock_s == 0):
        if min(fit(of_day_s), fit(times_s)) >= _FITTING_SHARE:
            raise first.error(
                column, "could be the time of day or time elapsed. Name the column clock_time or elapsed"
            )
        if fit(times_s) > fit(of_day_s):
            return times_s
    has_12_hours = times_s.min() >= 3600 and times_s.max() < 13 * 3600 and not re.search(r"(?i)m\b", texts[0])
    if has_12_hours and duration_s < DAY_S / 2 and fit(of_day_s) < fit(since_start(DAY_S / 2)) == 1:
        return since_start(DAY_S / 2)
    if clock_s == 0 and (early := (of_day_s < -10 * EPOCH_S) & (times_s < DAY_S)).any():
        raise rows[int(early.argmax())].error(
            column,
            "is before the recording's start of 00:00:00, which may have been erased. Put the true start "
            "time in its header, or give seconds from its start",
        )
    _check_one_night(rows, column, np.round((of_day_s + clock_s - times_s) / DAY_S))
    return of_day_s


def _check_one_night(rows: Sequence[Row], column: str, days: FloatArray) -> None:
    """Dates come in any order of day and month, so they serve only to show that there are several nights."""
    dates: dict[float, list[str]] = {}
    for row, day in zip(rows, days, strict=True):
        if found := _DATE.search(row.text(column)):
            date = sorted(part[-2:].lstrip("0") for part in found.groups())
            if dates.setdefault(day, date) != date:
                raise row.error(column, "is on another night than the rows above. Export one night to a file")
