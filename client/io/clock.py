"""Times of day and dates, as recorders and spreadsheets write them."""

import math
import re

_CLOCK = re.compile(
    r"""['\[ ]*
    (?:\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}[ T,]+)?  # A date, in any order.
    (\d{1,3})([:.])(\d\d)\2(\d\d)(?:[.,:](\d+))?
    [\ \u00a0\u202f]?(?:([AP])\.?[\ \u00a0]?M\.?)?
    \ ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?
    (?:\ \d\d/\d\d/\d{4})?['\] ]*  # WFDB's tools put the date last.
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# Without their fraction, minutes and seconds could be hours and minutes.
_MINUTES = re.compile(r"[' ]*(\d{1,4}):(\d\d)[.,](\d+)[' ]*", re.ASCII)


def clock_seconds(text: str) -> float:
    """Return the seconds from midnight of a time such as 23:59:58.5 or 1/2/24 11:59:58 PM, or else NaN."""
    if not text.isascii():  # Chinese, Japanese and Korean put the half of the day first.
        text = re.sub(r"(上午|午前|오전) ?(.*)", r"\2 AM", re.sub(r"(下午|午後|오후) ?(.*)", r"\2 PM", text))
    if clock := _CLOCK.fullmatch(text):
        hours, _, minutes, seconds, fraction, half = clock.groups()
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
        if int(minutes) < 60 and int(seconds) <= 60:
            return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")
    elif short := _MINUTES.fullmatch(text):
        return 60 * int(short[1]) + float(f"{short[2]}.{short[3]}")
    return math.nan


def is_clock(text: str) -> bool:
    return not math.isnan(clock_seconds(text))


def names_a_moment(text: str) -> bool:
    """Say whether a time has a date, AM or PM, and so cannot be time elapsed."""
    return bool(re.search(r"[a-z/-]|\d[ ,]+\d+[:.]", text, re.IGNORECASE))
