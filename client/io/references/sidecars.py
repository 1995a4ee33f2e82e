"""Joining a recording to its reference and sleep stages, from the files beside it and its own annotations."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.references.annotations import read_annotations
from fedapnea.client.io.references.discovery import ReferenceFile, find_sources
from fedapnea.client.io.references.scoring import Scoring
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S, Reference
from fedapnea.shared.core.recording import Recording

_MOST_EVENTS_AN_HOUR = 150
_USUAL_EVENT_S = (3, 180)


def attach_reference(path: Path, contents: Contents) -> Recording:
    """Take the minutes from the first reference there is, and the events from the first that times any.

    If a file that is meant as the reference cannot be read, no other stands in for it.
    """
    recording = contents.recording
    sources = list(find_sources(path, contents))
    found = [_read(source, contents) for source in sources]
    own = read_annotations(path, contents, contents.annotations)
    own = replace(own, hypnogram=own.hypnogram or recording.hypnogram)
    found.append(replace(own, reference=own.reference or recording.reference))
    error = next((scoring.error for scoring in found if scoring.error), None)
    ruled_out = contents.unscored.union(*(scoring.invalid for scoring in found))

    scored = [] if error else [(scoring, scoring.reference) for scoring in found if scoring.reference]
    reference = timer = None
    if scored:
        first = scored[0][1]
        timer, timed = (
            next((s for s in scored if s[1].events), scored[0]) if first.events is None else scored[0]
        )
        events = timed.events if timed is first or timed.events else None
        keep = ruled_out.covered_s(first.minute_start_s, MINUTE_S) == 0
        reference = Reference(first.minute_start_s[keep], first.apnea[keep], events, first.lead_s)

    warnings = [text for scoring in found for text in scoring.warnings]
    warnings += _rival_warnings(sources, found) + _implausible(reference, recording.duration_s)
    if error:
        warnings.append(f"The reference is not used. {error}")
    hypnograms = (scoring.hypnogram for scoring in found if scoring.hypnogram)
    return replace(
        recording,
        reference=reference,
        hypnogram=next((hypnogram for hypnogram in hypnograms if hypnogram.known.any()), None),
        event_kinds=tuple(
            replace(kind, counted=kind.counted and scoring is timer)
            for scoring in found
            for kind in scoring.kinds
        ),
        invalid=recording.invalid.union(ruled_out),
        files=(*recording.files, *(source.path for source in sources)),
        start_clock_s=contents.start_clock_s,
        warnings=(*recording.warnings, *dict.fromkeys(warnings)),
        reference_warnings=tuple(dict.fromkeys(warnings)),
        reference_error=error,
    )


def _read(source: ReferenceFile, contents: Contents) -> Scoring:
    try:
        return source.read(source.path, contents)
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"Cannot read {source.path}: {error.strerror}. Check the file and its rights."
    if source.is_meant:
        return Scoring(None, error=cause)
    return Scoring(None, warnings=(f"{source.path.name} is not used. {cause}",))


def _rival_warnings(sources: Sequence[ReferenceFile], found: Sequence[Scoring]) -> list[str]:
    """Nothing but the alphabet puts one export before another."""
    scored = [source for source, scoring in zip(sources, found, strict=False) if scoring.reference]
    if len(scored) < 2 or scored[0].is_meant:
        return []
    return [f"The events of {scored[0].path.name} are used, not those of {scored[1].path.name}. Keep one."]


def _implausible(reference: Reference | None, duration_s: float) -> list[str]:
    if reference is None or not reference.events:
        return []
    advice = "The reference is implausible: {}. See what was counted with fedapnea inspect."
    rate = len(reference.events) * 3600 / max(duration_s, 2 * MINUTE_S)
    usual_s = float(np.median(reference.events.duration_s))
    findings = [f"it has {rate:.0f} events an hour"] * (rate > _MOST_EVENTS_AN_HOUR)
    if not _USUAL_EVENT_S[0] <= usual_s <= _USUAL_EVENT_S[1]:
        findings.append(f"its events last about {usual_s:.3g} s")
    return [advice.format(finding) for finding in findings]
