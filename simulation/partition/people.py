"""The nights of a simulation, and the people whose nights they are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fedapnea.client.data.nights import Night
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Entry
from fedapnea.simulation.datasets.loading import find_entries  # noqa: F401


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
    _refuse_copies(entries, nights)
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


def _refuse_copies(entries: Sequence[Entry], nights: Sequence[Night]) -> None:
    """One file under two people's names could be trained on and then tested on."""
    first: dict[str | None, Entry] = {}
    for entry, night in zip(entries, nights, strict=True):
        checksum = night.checksums.get(entry.path.name)
        if checksum and first.setdefault(checksum, entry).subject != entry.subject:
            raise InputError(
                f"{entry.path} is a copy of {first[checksum].path}, but counts as another person. Remove one."
            )
