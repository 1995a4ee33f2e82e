"""Numbers as a reader sees them. All of it is ASCII, so that any terminal can print it."""

from collections.abc import Callable, Sequence
from typing import Protocol

UNDEFINED = "-"

Format = Callable[[float | None], str]


class Interval(Protocol):
    @property
    def low(self) -> float | None: ...

    @property
    def high(self) -> float | None: ...


class Measured(Interval, Protocol):
    @property
    def value(self) -> float | None: ...


def percent(share: float | None) -> str:
    return UNDEFINED if share is None else f"{share:z.1%}"


def decimal(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:z.3f}"


def tenths(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:z.1f}"


def count(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:,.0f}"


def signed_points(difference: float | None) -> str:
    """Write a difference of two shares in percentage points."""
    return UNDEFINED if difference is None else f"{100 * difference:+z.1f}"


def span(interval: Interval, write: Format) -> str:
    """Write an interval in brackets, without its unit; or nothing, if there is none."""
    if interval.low is None or interval.high is None:
        return ""
    return f"({write(interval.low)} to {write(interval.high)})".replace("%", "")


def with_span(figure: Measured, write: Format) -> str:
    return f"{write(figure.value)} {span(figure, write)}".strip()


def plural(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def count_people(number: int, kind: str = "") -> str:
    """Write "1 test person" or "3 test people". `kind` ends with its space."""
    return plural(number, f"{kind}person", f"{kind}people")


def some_names(names: Sequence[str], most: int = 10) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def duration(seconds: float | None) -> str:
    if seconds is None:
        return UNDEFINED
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(size_bytes: float | None) -> str:
    if size_bytes is None:
        return UNDEFINED
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:,.1f} {unit}"
    return f"{size_bytes:.0f} B"
