"""The nights of a simulation, and the people whose nights they are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fedapnea.client.data.fingerprint import Fingerprint, find_copies, fingerprint_night
from fedapnea.client.data.nights import Night
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import some_names
from fedapnea.shared.core.recording import Entry

_find_copies = lru_cache(maxsize=1)(find_copies)  # A study partitions the same nights for each variant.


@dataclass(frozen=True)
class Person:
    subject: str
    records: tuple[str, ...]
    scored: frozenset[str]
    """The records that a model can be tested on."""
    apnea_share: float
    """Of the scored minutes; 0 where there are none."""
    dataset: str
    site: str | None = None


def group_people(entries: Sequence[Entry], nights: Sequence[Night]) -> list[Person]:
    grouped = defaultdict(list)
    for entry, night in zip(entries, nights, strict=True):
        grouped[entry.subject].append((entry, night))
    return [_person(subject, own) for subject, own in sorted(grouped.items())]


def _person(subject: str, own: Sequence[tuple[Entry, Night]]) -> Person:
    sites = sorted({entry.site for entry, _ in own if entry.site})
    if len(sites) > 1:
        raise InputError(f"subjects.csv puts {subject} at {' and '.join(sites)}. Give each person one site.")
    labels = {night.record: night.reference.apnea for _, night in own if night.reference is not None}
    minutes = np.concatenate([[], *labels.values()])
    return Person(
        subject=subject,
        records=tuple(night.record for _, night in own),
        scored=frozenset(record for record, apnea in labels.items() if len(apnea)),
        apnea_share=float(minutes.mean()) if len(minutes) else 0.0,
        dataset=own[0][0].dataset,
        site=sites[0] if sites else None,
    )


def check_one_dataset_each(entries: Sequence[Entry]) -> None:
    """Hospitals may number their patients alike, and one's nights would then go to the other's site."""
    firsts: dict[str, Entry] = {}
    for entry in entries:
        if (first := firsts.setdefault(entry.subject, entry)).dataset != entry.dataset:
            raise InputError(
                f"{first.dataset} and {entry.dataset} both have a person called {entry.subject}, and "
                "--partition dataset can put a person at only one site. If these are two people, give "
                "them different names in subjects.csv."
            )


def join_copies(
    entries: Sequence[Entry], nights: Sequence[Night]
) -> tuple[list[Entry], list[Night], list[str]]:
    """Make one person of those who share a night, which could otherwise be trained on and then tested on.

    Return the entries and nights under their new subjects, and what a reader must be told.
    """
    subjects, notes = shared_subjects(entries, tuple(map(fingerprint_night, nights)), refuse_exact=True)
    return (
        [replace(entry, subject=subject) for entry, subject in zip(entries, subjects, strict=True)],
        [replace(night, subject=subject) for night, subject in zip(nights, subjects, strict=True)],
        notes,
    )


def shared_subjects(
    entries: Sequence[Entry], fingerprints: tuple[Fingerprint, ...], *, refuse_exact: bool
) -> tuple[list[str], list[str]]:
    """Return each entry's subject, with one name for those who share a night; and a note if any do."""
    subjects, pairs = [entry.subject for entry in entries], []
    for first, second in _find_copies(fingerprints):
        if subjects[first] == subjects[second]:
            continue
        if refuse_exact and fingerprints[first].digest == fingerprints[second].digest:
            raise InputError(
                f"{entries[second].path} is a copy of {entries[first].path}, but counts as another person. "
                "Remove one."
            )
        kept, dropped = sorted((subjects[first], subjects[second]))
        subjects = [kept if subject == dropped else subject for subject in subjects]
        pairs.append(f"{entries[first].record} with {entries[second].record}")
    note = f"Nights that hold the same heartbeats count as one person's: {some_names(pairs)}."
    return subjects, [note] if pairs else []
