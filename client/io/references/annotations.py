"""From named spans, whatever file they came from, to a reference. Nothing is an event without evidence."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.formats.edf_file import Annotation, EdfFile
from fedapnea.client.io.limits import DAY_S
from fedapnea.client.io.references.scoring import Scoring, score_events
from fedapnea.client.io.references.vocabulary import Kind, Meaning, classify, fold
from fedapnea.client.io.settings import SETTINGS_FILE
from fedapnea.shared.core.events import EventKind, Events
from fedapnea.shared.core.hypnogram import EPOCH_S, Hypnogram, Stage
from fedapnea.shared.core.numbers import some_names

TIMED = (Kind.EVENT, Kind.BREATH_HOLD, Kind.DOUBTFUL, Kind.INVALID, Kind.UNLABELLED)
"""With the sleep stages, the kinds whose times are used."""

_FEWEST_HOLDS = 3  # A technician's calibration has one or two, and an experiment more.
_FEWEST_STAGE_CHANGES = 4  # Fewer are remarks such as "awake".
_NAMES_SHOWN = 8


class Mark(NamedTuple):
    start_s: float
    duration_s: float
    """0 where the file gives none."""
    name: str
    meaning: Meaning


def meaning_of(name: str, contents: Contents, *, codes: bool = False) -> Meaning:
    stated = contents.settings.events.get(fold(name)) if contents.settings.events else None
    return classify(name, codes=codes) if stated is None else stated


def read_annotations(path: Path, contents: Contents, annotations: Iterable[Annotation]) -> Scoring:
    """EDF+ annotations are free text, so a name that we do not know is no surprise."""
    duration_s = contents.recording.duration_s
    marks = [
        Mark(start_s, min(length_s, duration_s), text, meaning_of(text, contents))
        for start_s, length_s, text in annotations
        if start_s + length_s >= 0 and start_s < duration_s
    ]
    marks = [  # "Breathe in" is an instruction.
        mark._replace(meaning=Kind.UNKNOWN) if mark.meaning is Kind.DOUBTFUL and not mark.duration_s else mark
        for mark in marks
    ]
    return score_marks(path, marks, contents, free_text=True)


def read_annotation_file(path: Path, contents: Contents) -> Scoring:
    """An EDF+ file of annotations alone counts from its own start time."""
    file = EdfFile.open(path)
    _, annotations = file.read_annotations(file.data_bytes // file.record_bytes)
    shift_s = 0.0
    if file.start_clock_s and contents.start_clock_s:  # Midnight is what an unset time looks like.
        shift_s = (file.start_clock_s - contents.start_clock_s + DAY_S / 2) % DAY_S - DAY_S / 2
    return read_annotations(
        path, contents, (note._replace(start_s=note.start_s + shift_s) for note in annotations)
    )


def score_marks(
    path: Path, marks: Sequence[Mark], contents: Contents, *, scored: bool = False, free_text: bool = False
) -> Scoring:
    """Without an event or a sign that the night was `scored` there is no reference: silence is not health."""
    duration_s = contents.recording.duration_s
    of: dict[Meaning, list[Mark]] = defaultdict(list)
    for mark in marks:
        of[mark.meaning].append(mark)
    scored = scored or bool(of[Kind.SCORED]) or (contents.settings.scored and bool(marks))
    holds, warnings = of[Kind.BREATH_HOLD], []
    holds_count = not of[Kind.EVENT] and (
        len(holds) >= _FEWEST_HOLDS or bool(of[Kind.SCORED]) or (len(holds) == len(marks) and not free_text)
    )
    respiratory = of[Kind.EVENT] + holds * holds_count
    timed = [mark for mark in respiratory if mark.duration_s > 0]
    untimed = [mark for mark in respiratory if not mark.duration_s > 0]
    unsettled = untimed + of[Kind.DOUBTFUL] + of[Kind.UNLABELLED] + holds * (not holds_count)

    outcome = "their minutes are not scored" if timed else "there is no reference"
    if untimed:
        warnings.append(f"{len(untimed)} respiratory events in {path.name} have no duration, so {outcome}.")
    if of[Kind.DOUBTFUL]:
        names = _names(of[Kind.DOUBTFUL])
        warnings.append(f"{names} may be respiratory, so {outcome}. {how_to_map(of[Kind.DOUBTFUL][0].name)}")
    if holds and not of[Kind.EVENT] and len(holds) < _FEWEST_HOLDS and not of[Kind.SCORED]:
        use = "It is counted" if holds_count else "It is no reference"
        warnings.append(
            f"The only respiratory event in {path.name} is a breath hold, as in a technician's calibration. "
            f"{use}. {how_to_map(holds[0].name)}"
        )
    if unknown := [] if free_text else of[Kind.UNKNOWN]:
        effect = "are not counted" if timed else "may be apneas, so there is no reference"
        warnings.append(f"Unknown names {effect}: {_names(unknown)}. {how_to_map(unknown[0].name)}")

    scoring = Scoring(None)
    if timed or (scored and not (untimed or unknown or of[Kind.DOUBTFUL])):
        unscored = Events.of([mark.start_s for mark in unsettled], [max(m.duration_s, 1) for m in unsettled])
        scoring = score_events(path, _spans(timed), duration_s, unscored)
    return replace(
        scoring,
        invalid=_spans(of[Kind.INVALID]),
        warnings=(*warnings, *scoring.warnings),
        hypnogram=_hypnogram([mark for mark in marks if isinstance(mark.meaning, Stage)], duration_s),
        kinds=_count_kinds(path, marks, set(timed)),
    )


def how_to_map(name: str) -> str:
    return f'Settle it under [events] in {SETTINGS_FILE}, as "{name[:40]}" = "apnea" or "ignore".'


def _names(marks: Sequence[Mark]) -> str:
    return some_names(sorted({repr(mark.name[:40]) for mark in marks}), _NAMES_SHOWN)


def _spans(marks: Sequence[Mark]) -> Events:
    """An event that is listed once for each sensor is one event."""
    spans = sorted({(mark.start_s, mark.duration_s) for mark in marks})
    return Events.of([start_s for start_s, _ in spans], [duration_s for _, duration_s in spans])


def _hypnogram(marks: Sequence[Mark], duration_s: float) -> Hypnogram | None:
    """A stage without a duration lasts until the next one."""
    if len(marks) < _FEWEST_STAGE_CHANGES:
        marks = [mark for mark in marks if mark.duration_s > 0]
    if not marks:
        return None
    rows = sorted((mark.start_s, mark.duration_s, mark.meaning.value) for mark in marks)
    starts_s, lengths_s, stages = np.array(rows).T
    until_next_s = np.r_[np.diff(starts_s), EPOCH_S]
    return Hypnogram.from_spans(
        starts_s, np.where(lengths_s > 0, lengths_s, until_next_s), stages, duration_s
    )


def _count_kinds(path: Path, marks: Sequence[Mark], counted: set[Mark]) -> tuple[EventKind, ...]:
    counts = Counter(
        (mark.name, mark in counted, "sleep stage" if isinstance(mark.meaning, Stage) else mark.meaning.value)
        for mark in marks
    )
    return tuple(
        EventKind(name, count, is_counted, meaning, path.name)
        for (name, is_counted, meaning), count in sorted(counts.items())
    )
