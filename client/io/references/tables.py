"""References as tables: events and sleep stages that a scoring program or a person listed, and minutes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.references.annotations import TIMED, Mark, how_to_map, meaning_of, score_marks
from fedapnea.client.io.references.event_times import read_times
from fedapnea.client.io.references.event_types import LABELS, name_rows, stage_column
from fedapnea.client.io.references.exports import EventTable, parse_table
from fedapnea.client.io.references.scoring import Scoring, score_minutes
from fedapnea.client.io.references.vocabulary import Kind, classify
from fedapnea.client.io.settings import SETTINGS_FILE
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.hypnogram import EPOCH_S, Stage
from fedapnea.shared.storage.text import Row, read_table, read_text

EVENTS_SUFFIX = ".events.csv"
MINUTES_SUFFIX = ".minutes.csv"

_APNEA = ("apnea", "apnoea")
_LABELS = LABELS | {"a": True, "apnea": True, "apnoea": True, "normal": False}
_LONGEST_EVENT_S = 600
_FEWEST_EPOCHS = 4
_PROFUSION_STAGES = {
    "1": "N1",
    "2": "N2",
    "3": "N3",
    "4": "N3",
    "?": "Unscored",
    "U": "Unscored",
    "A": "Unscored",
}


def read_events(path: Path, contents: Contents) -> Scoring:
    """NAME.events.csv is meant as the reference, so its rows need no type, and it may have none."""
    return _read_table(path, contents, is_meant=True)


def read_export(path: Path, contents: Contents) -> Scoring:
    """A table under another name counts only as far as it names its rows."""
    return _read_table(path, contents, is_meant=False)


def _read_table(path: Path, contents: Contents, *, is_meant: bool) -> Scoring:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Add a header with start_s and duration_s, or remove the file.")
    table = parse_table(path, text, contents.settings.columns)
    if table is None:
        return _read_stage_list(path, text, contents)
    return score_table(table, contents, is_meant=is_meant)


def score_table(table: EventTable, contents: Contents, *, is_meant: bool) -> Scoring:
    path = table.path
    named, warnings = name_rows(table, contents)
    is_untyped = bool(named) and all(entry == ("", Kind.EVENT) for entry in named)
    if is_untyped and not is_meant:
        raise InputError(f"{path} does not name its rows. If all are apneas, call it NAME{EVENTS_SUFFIX}.")
    if named and not table.scored and all(meaning in (Kind.UNKNOWN, Kind.DOUBTFUL) for _, meaning in named):
        name = named[0][0]
        raise InputError(
            f"{path}, line {table.rows[0].line}: {name[:40]!r} is not an apnea, a hypopnea or a sleep stage, "
            f"nor is any other row. {how_to_map(name)}"
        )

    # Rows that are of no use may be footers, with no times to read.
    is_flagged = any(name.endswith(" = 0") for name, _ in named)
    used = [
        at for at, (_, kind) in enumerate(named) if is_flagged or kind in TIMED or isinstance(kind, Stage)
    ]
    times = dict(
        zip(
            used, zip(*read_times(table, [table.rows[at] for at in used], contents), strict=True), strict=True
        )
    )
    marks = [Mark(*times.get(at, (0.0, 0.0)), *entry) for at, entry in enumerate(named)]
    _check_events(table, marks, contents)
    if is_untyped and (_are_epochs(marks) or _has_epochs(marks)):
        raise InputError(f"{path} lists every epoch, and not which are apneas. Add a column apnea of 1 or 0.")
    if is_flagged and _are_epochs(marks):
        marks += _about_epochs(table, marks, contents)

    scoring = score_marks(path, marks, contents, scored=table.scored or (is_meant and not table.rows))
    if scoring.reference is None and not scoring.warnings and (is_meant or scoring.hypnogram is None):
        warnings.append(
            f"{path.name} has no apnea or hypopnea, so it is no reference. If the night was scored for them, "
            f"write scored = true in {SETTINGS_FILE}."
        )
    return replace(scoring, warnings=(*warnings, *scoring.warnings))


def _check_events(table: EventTable, marks: Sequence[Mark], contents: Contents) -> None:
    start = table.roles["start"]
    length = table.roles.get("duration") or table.roles.get("end")
    events = [(row, mark) for row, mark in zip(table.rows, marks, strict=True) if mark.meaning is Kind.EVENT]
    if events and not any(mark.duration_s for _, mark in events):
        if length is None:
            raise InputError(
                f"{table.path} has no duration or end for its events. Name that column duration_s, or "
                f'write "NAME" = "duration" under [columns] in {SETTINGS_FILE}.'
            )
        raise events[0][0].error(length, "is not above 0. Give the event's length in seconds")
    for row, mark in events:
        if row.text(start).startswith(("-", "\u2212")):
            raise row.error(start, "is negative. Count seconds from the start of the recording")
        if length and mark.duration_s > max(contents.recording.duration_s, _LONGEST_EVENT_S):
            raise row.error(length, "makes the event longer than the recording. Give it in seconds")


def _are_epochs(marks: Sequence[Mark]) -> bool:
    """Say whether nearly every row starts where another ends."""
    starts_s, lengths_s = np.array(sorted(mark[:2] for mark in marks)).T
    return len(marks) >= _FEWEST_EPOCHS and np.mean(np.abs(np.diff(starts_s) - lengths_s[:-1]) < 0.5) > 0.9


def _has_epochs(marks: Sequence[Mark]) -> bool:
    """Say whether many rows are 30 s long and follow one another, as sleep stages among events do."""
    starts_s = np.sort([mark.start_s for mark in marks if mark.duration_s == EPOCH_S])
    return bool(np.sum(np.diff(starts_s) == EPOCH_S) >= max(_FEWEST_EPOCHS, 0.6 * len(marks)))


def _about_epochs(table: EventTable, marks: Sequence[Mark], contents: Contents) -> list[Mark]:
    """Return the stages of a table of labelled epochs, and the time that it leaves out."""
    stages = stage_column(table, contents) or ()
    extra = [
        mark._replace(name=stage.name, meaning=stage)
        for mark, stage in zip(marks, stages, strict=False)
        if isinstance(stage, Stage)
    ]
    spans = sorted((mark.start_s, mark.start_s + mark.duration_s) for mark in marks)
    ends_s, starts_s = (
        [0.0, *(end for _, end in spans)],
        [*(s for s, _ in spans), contents.recording.duration_s],
    )
    holes = [(end_s, start_s - end_s) for end_s, start_s in zip(ends_s, starts_s, strict=True)]
    return extra + [Mark(*hole, "no row", Kind.UNLABELLED) for hole in holes if hole[1] > 1]


def _read_stage_list(path: Path, text: str, contents: Contents) -> Scoring:
    """Profusion's hypnogram has one stage on each line. Digits are read beside W, never beside 0."""
    names = [line.strip() for line in text.rstrip().split("\n")]
    if "W" in names:
        names = [_PROFUSION_STAGES.get(name, name) for name in names]
    if not all(isinstance(meaning_of(name, contents), Stage) for name in set(names) - {""}):
        if all(name.isdecimal() for name in names):
            raise InputError(
                f"{path} has only numbers, and programs number the sleep stages in different ways. Say "
                f'which is which under [events] in {SETTINGS_FILE}, as "0" = "wake".'
            )
        raise InputError(
            f"{path} has no header that names a start and a duration (it starts {text.strip()[:40]!r}). "
            f"Its first line should be: start_s,duration_s,type. Or name its columns in {SETTINGS_FILE}."
        )
    duration_s = contents.recording.duration_s
    if abs(len(names) * EPOCH_S - duration_s) > 2 * EPOCH_S:
        raise InputError(
            f"{path} has {len(names)} epochs for a recording of {duration_s / EPOCH_S:.0f}, so their "
            "times are unknown. Export them with times."
        )
    marks = [
        Mark(at * EPOCH_S, EPOCH_S, name, meaning_of(name, contents)) for at, name in enumerate(names) if name
    ]
    return replace(score_marks(path, marks, contents), reference=None)


def read_minutes(path: Path, contents: Contents) -> Scoring:
    """A minute with an empty label is not scored."""
    table = read_table(path, ("start_s", _APNEA))
    rows = [row for row in table if not row.is_blank(row.first_column(_APNEA))]
    starts_s = [row.number("start_s") for row in rows]
    scoring = score_minutes(path, starts_s, [_label(row) for row in rows], contents.recording.duration_s)
    unused = [
        c for c in rows[0].cells if c not in _APNEA and classify(c, codes=True) is Kind.EVENT and "_" not in c
    ]
    warnings = (
        f"The column {name} of {path.name} is not used. Mark its minutes under apnea." for name in unused
    )
    return replace(scoring, warnings=(*scoring.warnings, *warnings))


def _label(row: Row) -> bool:
    column = row.first_column(_APNEA)
    text = row.text(column).casefold()
    if text in _LABELS:
        return _LABELS[text]
    if not text[0].isdecimal() or row.number(column) not in (0, 1):
        raise row.error(column, "is not a label. Write 1 or 0, or nothing for a minute that was not scored")
    return row.number(column) == 1
