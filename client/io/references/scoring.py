"""What any kind of reference comes to."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S, EventKind, Events, Reference
from fedapnea.shared.core.hypnogram import Hypnogram


@dataclass(frozen=True)
class Scoring:
    reference: Reference | None
    invalid: Events = field(default_factory=Events.of)
    """Spans that the scorer ruled out."""
    warnings: tuple[str, ...] = ()
    hypnogram: Hypnogram | None = None
    kinds: tuple[EventKind, ...] = ()
    error: str | None = None


def score_events(path: Path, events: Events, duration_s: float, unscored: Events | None = None) -> Scoring:
    inside = (events.start_s < duration_s) & (events.end_s > 0)
    warnings = _check_fit(path, "events", len(events), int((~inside).sum()), duration_s)
    return Scoring(Reference.from_events(events[inside], duration_s, unscored), warnings=warnings)


def score_minutes(
    path: Path, starts_s: ArrayLike, apnea: ArrayLike, duration_s: float, *, lead_s: float = 0.0
) -> Scoring:
    """Keep every labelled minute that starts in the recording, even if the signal ends inside it."""
    starts, labels = np.asarray(starts_s, dtype=np.float64), np.asarray(apnea, dtype=np.bool_)
    if not len(starts):
        raise InputError(f"{path} labels no minute. Add the labels, or remove the file.")
    minutes = np.round(starts / MINUTE_S)
    if (stray := (np.abs(starts - minutes * MINUTE_S) > 1) | (minutes < 0)).any():
        raise InputError(
            f"{path} labels a minute that starts at {starts[stray][0]:g} s. Minutes start at 0, 60, 120... "
            "seconds; give other spans in NAME.events.csv."
        )
    minutes, first, counts = np.unique(minutes, return_index=True, return_counts=True)
    if (counts > 1).any():
        twice_s = minutes[counts > 1][0] * MINUTE_S
        raise InputError(f"{path} labels the minute at {twice_s:g} s twice. Keep one of the labels.")
    inside = minutes * MINUTE_S < duration_s
    warnings = _check_fit(path, "minutes", len(minutes), int((~inside).sum()), duration_s)
    return Scoring(
        Reference(minutes[inside] * MINUTE_S, labels[first][inside], lead_s=lead_s), warnings=warnings
    )


def _check_fit(path: Path, what: str, total: int, outside: int, duration_s: float) -> tuple[str, ...]:
    if outside > total / 2:
        raise InputError(
            f"{path} has {outside} of its {total} {what} outside the recording's {duration_s:g} s. "
            "Check that it belongs to this night, and the unit and origin of its times."
        )
    return (
        (f"{outside} {what} in {path.name} lie outside the recording and are left out.",) if outside else ()
    )
