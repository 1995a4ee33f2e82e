"""Which of a site's recordings are one person's under other names: copies, exports and renamed files."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Self

from scipy.cluster.hierarchy import DisjointSet

from fedapnea.client.data.fingerprint import Fingerprint, find_copies
from fedapnea.client.node.policy.consent import Owner, name_key
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.storage.documents import Document, read_document


class KnownNight(Schema):
    person: str
    """The same for all the nights of one person."""
    names: tuple[str, ...]
    """All by which `withdrawn` may call it."""
    fingerprint: str


class KnownNights(Document):
    """Each record that the site has had. One that is gone stays, or a copy would pass for a new person."""

    nights: dict[str, KnownNight] = {}  # noqa: RUF012 (Pydantic copies it.)

    @classmethod
    def read(cls, path: Path) -> Self:
        hint = "Restore it from a backup: it keeps out the copies of withdrawn and held-out nights."
        return read_document(path, cls, hint) if path.exists() else cls()

    def updated(self, entries: Sequence[Entry], fingerprints: Mapping[str, Fingerprint]) -> Self:
        """Add the entries that have a fingerprint, by record. Those who share a night become one person."""
        nights = dict(self.nights)
        for entry in (entry for entry in entries if entry.record in fingerprints):
            owner, text = Owner.of(entry), fingerprints[entry.record].to_text()
            nights[entry.record] = KnownNight(person=owner.subject, names=owner.names, fingerprint=text)
        labels = [night.person for night in nights.values()]
        whole = [fingerprints.get(name) or Fingerprint.from_text(nights[name].fingerprint) for name in nights]
        people = DisjointSet([*labels, *(night.names[0] for night in nights.values())])
        for night in nights.values():  # An absent night keeps its links, and its own subject's name.
            people.merge(night.person, night.names[0])
        for first, second in find_copies(whole):
            people.merge(labels[first], labels[second])
        linked = {
            name: night.model_copy(update={"person": min(people.subset(night.person))})
            for name, night in nights.items()
        }
        return type(self)(nights=linked)

    def records_like(self, record: str) -> list[str]:
        """Return all the records of that record's person, past ones too."""
        return [name for name, night in self.nights.items() if night.person == self.nights[record].person]

    def with_copies(self, withdrawn: Collection[str]) -> tuple[str, ...]:
        """Return the withdrawn names, and the other records of the people whom they name."""
        names = set(map(name_key, withdrawn))
        gone = {night.person for night in self.nights.values() if names.intersection(night.names)}
        return (*withdrawn, *(record for record, night in self.nights.items() if night.person in gone))
