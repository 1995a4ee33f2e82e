"""Joining a recording to the reference that lies beside it."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.names import split_name
from fedapnea.client.io.references import nsrr, physionet, tables
from fedapnea.client.io.references.scoring import Scoring
from fedapnea.shared.core.events import MINUTE_S, Reference
from fedapnea.shared.core.recording import Recording

ReadReference = Callable[[Path, Contents], Scoring]

REFERENCES: dict[str, ReadReference] = {
    tables.MINUTES_SUFFIX: tables.read_minutes,
    tables.EVENTS_SUFFIX: tables.read_events,
    "_respevt.txt": physionet.read_respiratory_events,
    "_stage.txt": physionet.read_stage_codes,
    ".apn": physionet.read_apn,
    ".st": physionet.read_stages,
    **dict.fromkeys(nsrr.SUFFIXES, nsrr.read_scored_events),
}
"""By what follows the record's name. The first wins, so a user's table corrects a data set's own."""
_RECORDING_SUFFIXES = (".edf", ".rec", ".bdf", ".hea", ".mat", ".csv", ".tsv", ".txt")


def attach_reference(path: Path, contents: Contents) -> Recording:
    """Take the minutes from the first reference there is, and the events from the first that times any."""
    recording = contents.recording
    found = {file: read(file, contents) for file, read in _reference_files(path)}
    ruled_out = contents.unscored.union(*(scoring.invalid for scoring in found.values()))
    candidates = [*(scoring.reference for scoring in found.values()), recording.reference]
    references = [reference for reference in candidates if reference is not None]

    reference = None
    if references:
        first = references[0]
        events = first.events
        if events is None:
            events = next((other.events for other in references if other.events), None)
        scored = ruled_out.covered_s(first.minute_start_s, MINUTE_S) == 0
        reference = Reference(first.minute_start_s[scored], first.apnea[scored], events, first.lead_s)
    hypnograms = [*(scoring.hypnogram for scoring in found.values()), recording.hypnogram]
    return replace(
        recording,
        hypnogram=next((found for found in hypnograms if found and found.known.any()), None),
        reference=reference,
        invalid=recording.invalid.union(ruled_out),
        files=(*recording.files, *found),
        start_clock_s=contents.start_clock_s,
        warnings=(
            *recording.warnings,
            *dict.fromkeys(text for scoring in found.values() for text in scoring.warnings),
        ),
    )


def _stems(path: Path, neighbours: Iterable[str]) -> list[str]:
    """NAME_ECG takes the reference of NAME too, unless that belongs to another recording on another clock."""
    night, part = split_name(path)
    others = {f"{night}{suffix}".casefold() for suffix in _RECORDING_SUFFIXES}
    if part == "rr":
        others |= {f"{night}_ecg{suffix}".casefold() for suffix in _RECORDING_SUFFIXES}
    return [path.stem, night] if part in ("ecg", "rr") and others.isdisjoint(neighbours) else [path.stem]


def _reference_files(path: Path) -> Iterator[tuple[Path, ReadReference]]:
    # Windows ignores letter case, so a folder that worked there must work here.
    neighbours = {file.name.casefold(): file.name for file in os.scandir(path.parent)}
    for stem, (suffix, read) in product(_stems(path, neighbours), REFERENCES.items()):
        exact = path.with_name(stem + suffix)
        if name := neighbours.get(exact.name.casefold()):
            yield exact if exact.exists() else path.with_name(name), read
    if downloaded := next((file for file in nsrr.downloaded_files(path) if file.exists()), None):
        yield downloaded, nsrr.read_scored_events
    withheld = re.fullmatch(r"x\d\d", path.stem) and f"{path.stem}.apn" not in neighbours
    if withheld and (answers := path.with_name("event-2-answers")).exists():
        yield answers, physionet.read_answers
