"""A column of numbers, and what its name says of it."""

import re
from dataclasses import dataclass

from fedapnea.shared.core.arrays import Float32Array, FloatArray

UNITS_S = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}

_SPELLINGS = {
    r"1024": 1 / 1024,  # Bluetooth's heart rate profile.
    r"ms|msecs?|millis(econds?)?": 1e-3,
    r"[u\u03bc]s|micros(econds?)?": 1e-6,
    r"ns|nanos(econds?)?": 1e-9,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}
_TIME = re.compile(
    r"\b((date|unix)?time(stamp)?s?|date|clock|elapsed|epoch|unix|zeit|uhrzeit|temps|tiempo|tijd)\b"
    r"|^(t|ts)( \w+)?$|^(ms|s|secs?|(milli)?seconds|millis)$"
)
_INTERVAL = re.compile(
    r"(r ?ri?|p ?pi?|ibi|nni?|rr ?intervals?|inter ?beat|intervals?)( intervall?[eo]?s?)?( in)?( 1 1024)?"
    r"( (ms|msec|s|sec|(milli)?seconds))?"
)
_BEATS = re.compile(
    r"(beats?|heart ?beats?|r ?peaks?|r ?waves?|qrs|peaks?)( (times?|samples?|index))?( m?s| sec)?"
)
_COUNTER = re.compile(r"index|idx|n|nr|row|samples? ?(count|index|number|no|nr)?")
_NAMELESS = re.compile(
    r"(column|ch|channel|values?|data|signal|sig|val|amplitude|voltage|x|y)?( ?\d+)?( ?[mu\u03bc]?v)?"
)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    values: FloatArray | Float32Array
    """NaN where a cell is empty. Times of day are in seconds, and keep rising across midnight."""
    start_clock_s: float | None = None
    """Only a column of clock times has this: its first, in seconds from midnight."""


def is_time_name(name: str) -> bool:
    return any(_TIME.search(_words(part)) for part in (name, name.rpartition(".")[2]))


def is_interval_name(name: str) -> bool:
    """Say whether a name is that of RR intervals, as in `RR-interval [ms]` or MATLAB's `night.rr`."""
    return any(_INTERVAL.fullmatch(_words(part)) for part in (name, name.rpartition(".")[2]))


def is_beat_name(name: str) -> bool:
    return bool(_BEATS.fullmatch(_words(name.rpartition(".")[2])))


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(_words(name)))


def is_nameless(name: str) -> bool:
    """Say whether a name, such as `value` or `column 2`, tells nothing of what was measured."""
    return bool(_NAMELESS.fullmatch(_words(name)))


def stated_unit_s(name: str) -> float | None:
    """Return the unit of time that a name such as `time_ms` states."""
    words = _words(name)
    return next((unit for word, unit in _SPELLINGS.items() if re.search(rf"\b({word})\b", words)), None)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
