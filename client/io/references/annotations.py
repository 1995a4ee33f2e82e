"""References in EDF+ annotations."""

from collections.abc import Sequence

from fedapnea.client.io.formats.edf_file import Annotation
from fedapnea.client.io.references.scoring import Scoring
from fedapnea.client.io.references.vocabulary import is_invalid, is_respiratory, is_scored_mark
from fedapnea.shared.core.events import Events, Reference


def interpret_annotations(annotations: Sequence[Annotation], duration_s: float) -> Scoring:
    """Without an event or the mark of a scored night there is no reference: silence is not health."""
    invalid = _spans([note for note in annotations if is_invalid(note.text)], duration_s)
    events = _spans([note for note in annotations if is_respiratory(note.text)], duration_s)
    timed, untimed = events[events.duration_s > 0], events[events.duration_s == 0]
    marked = any(is_scored_mark(note.text) for note in annotations)

    warnings = []
    if len(untimed):
        outcome = "their minutes are not scored" if len(timed) else "there is no reference"
        warnings.append(f"{len(untimed)} respiratory annotations have no duration, so {outcome}.")
    reference = None
    if len(timed) or (marked and not len(untimed)):
        reference = Reference.from_events(timed, duration_s, unscored=Events.of(untimed.start_s, 1.0))
    return Scoring(reference, invalid, tuple(warnings))


def _spans(notes: Sequence[Annotation], duration_s: float) -> Events:
    spans = Events.of([note.start_s for note in notes], [min(note.duration_s, duration_s) for note in notes])
    return spans[(spans.end_s >= 0) & (spans.start_s < duration_s)]
