"""Finding the files that hold a night's reference."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.names import name_key, split_name
from fedapnea.client.io.references import annotations, hugcdn, physionet, scored_xml, tables
from fedapnea.client.io.references.exports import parse_table
from fedapnea.client.io.references.scoring import Scoring
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.text import open_text

ReadReference = Callable[[Path, Contents], Scoring]

REFERENCES: dict[str, ReadReference] = {
    tables.MINUTES_SUFFIX: tables.read_minutes,
    **dict.fromkeys((tables.EVENTS_SUFFIX, ".events.tsv", ".events.txt"), tables.read_events),
    "_respevt.txt": physionet.read_respiratory_events,
    ".apn": physionet.read_apn,
    ".st": physionet.read_stages,
    **dict.fromkeys(scored_xml.SUFFIXES, scored_xml.read_scored_events),
}
"""By what follows the record's name. The first wins, so a user's table corrects a data set's own."""

_TEXTS = (".csv", ".tsv", ".txt", ".annot")
_RECORDINGS = (".edf", ".rec", ".bdf", ".hea", ".mat", ".csv", ".tsv", ".txt")
_DOMINO = r"flow events|sleep profile|schlafprofil"
_EXPORT = re.compile(
    rf"{_DOMINO}|(scored |resp\w* )?events?( ?(grid|list|export))?|annot(ation)?s?"
    r"|(sleep ?)?(scoring|stages?|staging)|hypno(gram)?|ereignisse|[eé]v[eé]nements"
)
_HEAD_CHARACTERS = 8000


class ReferenceFile(NamedTuple):
    path: Path
    read: ReadReference
    is_meant: bool = True
    """Its name says that it is the reference. A file that only may be one is passed over if it is not."""


def find_sources(path: Path, contents: Contents) -> Iterator[ReferenceFile]:
    """Yield the files beside a recording that may hold its reference, the most trusted first."""
    # Windows ignores letter case, so a folder that worked there must work here.
    neighbours = {name_key(file.name): file.name for file in os.scandir(path.parent)}
    stems = _stems(path, neighbours)
    taken = {path}
    for stem, (suffix, read) in product(stems, REFERENCES.items()):
        exact = path.with_name(stem + suffix)
        if name := neighbours.get(name_key(exact.name)):
            taken.add(file := exact if exact.exists() else path.with_name(name))
            yield ReferenceFile(file, read)
    if downloaded := next((file for file in scored_xml.downloaded_files(path) if file.exists()), None):
        yield ReferenceFile(downloaded, scored_xml.read_scored_events)
    withheld = re.fullmatch(r"x\d\d", path.stem) and f"{path.stem}.apn" not in neighbours
    if withheld and (answers := path.with_name("event-2-answers")).exists():
        yield ReferenceFile(answers, physionet.read_answers)
    if labels := hugcdn.labels_file(path):
        yield ReferenceFile(labels, hugcdn.read_labels)

    # BIDS names events after the recording without its last part, as does a hypnogram beside NAME-PSG.
    stems.append(re.sub(r"(?i)(_recording-\w+?)?[_-](psg|i?eeg|physio)$", "", path.stem))
    keys = [name_key(stem) for stem in stems]
    recordings = (key for key in neighbours if key.endswith(_RECORDINGS[:4]))
    is_alone = len(list(islice(recordings, 2))) == 1 and path.suffix.lower() not in _TEXTS
    # A folder may hold thousands of nights, and all but a lone night's files bear its name.
    related = neighbours if is_alone else {key for own in keys for key in neighbours if own in key}
    for key, name in sorted((key, neighbours[key]) for key in related):
        stem, suffix = os.path.splitext(key)  # noqa: PTH122 (A folder may hold thousands of files.)
        is_named = (is_alone and re.fullmatch(_DOMINO, stem)) or any(_is_export_of(stem, own) for own in keys)
        if not (is_named or stem in keys) or (file := path.with_name(name)) in taken or not file.is_file():
            continue
        if re.fullmatch(r"ucddb\d{3}_stage\.txt", key):
            yield ReferenceFile(file, physionet.read_stage_codes, is_meant=False)
        elif suffix in _TEXTS and (is_named or is_event_table(file, contents.settings.columns)):
            yield ReferenceFile(file, tables.read_export, is_meant=False)
        elif is_named and suffix in _OTHER_EXPORTS:
            yield ReferenceFile(file, _OTHER_EXPORTS[suffix], is_meant=False)


def is_event_table(path: Path, columns: Mapping[str, str]) -> bool:
    """Judge by the first lines. A signal's table has no durations."""
    with suppress(InputError, OSError), open_text(path) as file:
        table = parse_table(path, file.read(_HEAD_CHARACTERS).rpartition("\n")[0], columns)
        return table is not None and len(table.roles) > 1 and bool(table.others)
    return False


def _stems(path: Path, neighbours: Iterable[str]) -> list[str]:
    """NAME_ECG takes the reference of NAME too, unless that belongs to another recording on another clock."""
    night, part = split_name(path)
    others = {name_key(f"{night}{suffix}") for suffix in _RECORDINGS}
    if part == "rr":
        others |= {name_key(f"{night}_ecg{suffix}") for suffix in _RECORDINGS}
    return [path.stem, night] if part in ("ecg", "rr") and others.isdisjoint(neighbours) else [path.stem]


def _is_export_of(stem: str, night: str) -> bool:
    """As in `NAME_events` and `Flow Events - NAME`."""
    if stem.startswith(night) and stem[len(night) :].startswith(tuple("._ -")):
        return bool(_EXPORT.fullmatch(re.sub(r"[._ -]+", " ", stem[len(night) :]).strip()))
    if stem.endswith(night) and stem[: -len(night)].endswith(tuple("._ -")):
        return bool(_EXPORT.fullmatch(re.sub(r"[._ -]+", " ", stem[: -len(night)]).strip()))
    return False


def _refuse_workbook(path: Path, contents: Contents) -> Scoring:
    raise InputError(f"{path} is a workbook, which is not read. Save it as CSV.")


_OTHER_EXPORTS: dict[str, ReadReference] = {
    ".edf": annotations.read_annotation_file,
    ".xml": scored_xml.read_scored_events,
    **dict.fromkeys((".xls", ".xlsx"), _refuse_workbook),
}
