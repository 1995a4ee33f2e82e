"""Whom a model has seen. Its lineage says so of whole data sets, and a record kept at home of each night."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import model_validator

from fedapnea.client.data.fingerprint import Fingerprint, FingerprintIndex
from fedapnea.client.data.public_nights import find_public_night
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models.lineage import PUBLIC_SETS, Lineage, TrainingStep
from fedapnea.shared.storage.documents import Document, read_document, write_document

RECORD_FILE = "training-nights.json"
_SMALLEST_COHORT = 5  # People. The digest of fewer would come close to one patient's.


@dataclass(frozen=True)
class NightIdentity:
    record: str
    subject: str
    dataset: str
    """The public set that its heartbeats belong to, or else what its folder was taken for."""
    fingerprint: Fingerprint
    public_subject: str | None
    """Its person in that public set."""

    @classmethod
    def of(cls, record: str, subject: str, dataset: str, fingerprint: Fingerprint) -> Self:
        if public := find_public_night(fingerprint):
            return cls(record, subject, public.dataset, fingerprint, f"{public.dataset}/{public.subject}")
        return cls(record, subject, dataset, fingerprint, None)


class _StoredNight(Schema):
    fingerprint: str
    public_subject: str | None


class TrainingRecord(Document):
    """The nights of each training step. It identifies patients, so it stays with the recordings."""

    nights: tuple[_StoredNight, ...] = ()
    steps: dict[str, tuple[int, ...]] = {}  # noqa: RUF012 (Pydantic copies it.)
    """Places in `nights`, by the step's id."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if any(not 0 <= place < len(self.nights) for own in self.steps.values() for place in own):
            raise ValueError("a step names a night that is not there")
        for night in self.nights:
            Fingerprint.from_text(night.fingerprint)
        return self

    @classmethod
    def of(cls, steps: Mapping[str, Iterable[NightIdentity]], *earlier: Self) -> Self:
        """Return a record of these steps, by their ids, and of those in the `earlier` records."""
        stored = {name: record.nights_of(name) for record in earlier for name in record.steps}
        for name, own in steps.items():
            stored[name] = [
                _StoredNight(fingerprint=night.fingerprint.to_text(), public_subject=night.public_subject)
                for night in own
            ]
        places: dict[_StoredNight, int] = {}
        listed = {name: tuple(places.setdefault(n, len(places)) for n in own) for name, own in stored.items()}
        return cls(nights=tuple(places), steps=listed)

    @classmethod
    def beside(cls, model: Path) -> Self:
        """Return the record in the run's folder that a model file lies in, or else an empty one."""
        for folder in model.resolve().parents[:2]:
            if (folder / RECORD_FILE).exists():
                return read_document(folder / RECORD_FILE, cls, "Restore it, or remove it.")
        return cls()

    def write(self, folder: Path) -> None:
        write_document(folder / RECORD_FILE, self, private=True)

    def nights_of(self, step: str) -> list[_StoredNight]:
        return [self.nights[place] for place in self.steps[step]]


@dataclass(frozen=True)
class Seen:
    subjects: frozenset[str]
    """Those of whom the model saw a night, or whose data set it learned from."""
    unchecked: tuple[TrainingStep, ...]
    """The steps whose people are not on record here, and so may be among the others."""

    def notes(self, model: str) -> list[str]:
        if not self.unchecked:
            return []
        names = {name for step in self.unchecked for name in (*step.datasets, *step.sites)}
        where = f" ({', '.join(own)})" if (own := sorted(names.difference(PUBLIC_SETS))) else ""
        return [
            f"{model} learned from people{where} who are not on record here, in a {RECORD_FILE} in its run's "
            "folder. Make sure that the test people are others."
        ]


def find_seen(lineage: Lineage, record: TrainingRecord, nights: Sequence[NightIdentity]) -> Seen:
    """Say whose nights went into a model. `nights` should be whole folders, so that one can be recognised."""
    stored = {
        night for step in lineage.steps if step.id in record.steps for night in record.nights_of(step.id)
    }
    index = FingerprintIndex([Fingerprint.from_text(night.fingerprint) for night in stored])
    public = {night.public_subject for night in stored} - {None}
    seen = {
        night.subject for night in nights if night.public_subject in public or index.find(night.fingerprint)
    }

    cohorts, unchecked = cohort_digests(nights), []
    for step in (step for step in lineage.steps if step.id not in record.steps):
        same = {dataset for dataset, digest in cohorts.items() if digest in step.cohorts}
        seen.update(night.subject for night in nights if night.dataset in same or _in_sets_of(step, night))
        if not step.is_public:
            unchecked.append(step)
    everyone = seen == {night.subject for night in nights}
    return Seen(frozenset(seen), () if everyone else tuple(unchecked))


def cohort_digests(nights: Iterable[NightIdentity]) -> dict[str, str]:
    """Return a digest of each data set that has enough people, which only all of its nights give again."""
    grouped = defaultdict(list)
    for night in nights:
        grouped[night.dataset].append(night)
    return {
        dataset: hashlib.sha256("".join(sorted(n.fingerprint.digest for n in own)).encode()).hexdigest()[:32]
        for dataset, own in grouped.items()
        if len({night.subject for night in own}) >= _SMALLEST_COHORT
    }


def describe_nights(nights: Collection[NightIdentity]) -> dict[str, object]:
    """Return the fields of a `TrainingStep` that say what it learned from."""
    return {
        "people": len({night.subject for night in nights}),
        "nights": len(nights),
        "datasets": sorted({night.dataset for night in nights}),
        "only_known_nights": all(night.public_subject for night in nights if night.dataset in PUBLIC_SETS),
    }


def _in_sets_of(step: TrainingStep, night: NightIdentity) -> bool:
    return night.dataset in step.public_sets and bool(night.public_subject or not step.only_known_nights)
