"""References that people write themselves: NAME.events.csv and NAME.minutes.csv."""

from dataclasses import replace
from pathlib import Path

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.references.event_times import LENGTHS, STARTS, read_spans
from fedapnea.client.io.references.scoring import Scoring, score_events, score_minutes
from fedapnea.client.io.references.vocabulary import is_invalid, is_respiratory_type
from fedapnea.shared.storage.text import Row, read_table

EVENTS_SUFFIX = ".events.csv"
MINUTES_SUFFIX = ".minutes.csv"

_APNEA = ("apnea", "apnoea")
_TYPES = (
    "type",
    "event_type",
    "eventtype",
    "event",
    "annotation",
    "description",
    "label",
    "name",
    "category",
)
_LABELS = dict.fromkeys(("true", "yes", "y", "a", "apnea", "apnoea"), True)
_LABELS |= dict.fromkeys(("false", "no", "n", "normal"), False)


def read_events(path: Path, contents: Contents) -> Scoring:
    """A table with a header and no rows is a scored night without events."""
    events, invalid, others = [], [], []
    for row in read_table(path, (STARTS, LENGTHS)):
        kind = row.first_column(_TYPES)
        if is_invalid(row.text(kind)):
            invalid.append(row)
        elif row.is_blank(kind) or is_respiratory_type(row.text(kind)):
            events.append(row)
        else:
            others.append(row)
    if others and not events:  # More likely words that we do not know than a healthy night.
        raise others[0].error(
            kind, "is not an apnea or hypopnea, nor is any other. Call them so, or delete the other rows"
        )
    scoring = score_events(path, read_spans(events, contents), contents.recording.duration_s)
    warnings = scoring.warnings
    if others:
        kinds = ", ".join(sorted({row.text(kind) for row in others}))
        warnings += (f"{len(others)} rows of {path.name} are not apneas or hypopneas ({kinds}).",)
    return replace(scoring, invalid=read_spans(invalid, contents), warnings=warnings)


def read_minutes(path: Path, contents: Contents) -> Scoring:
    """A minute with an empty label is not scored."""
    table = read_table(path, ("start_s", _APNEA))
    rows = [row for row in table if not row.is_blank(row.first_column(_APNEA))]
    starts_s = [row.number("start_s") for row in rows]
    return score_minutes(path, starts_s, [_label(row) for row in rows], contents.recording.duration_s)


def _label(row: Row) -> bool:
    column = row.first_column(_APNEA)
    text = row.text(column).casefold()
    if text in _LABELS:
        return _LABELS[text]
    if not text[0].isdecimal() or row.number(column) not in (0, 1):
        raise row.error(column, "is not a label. Write 1 or 0, or nothing for a minute that was not scored")
    return row.number(column) == 1
