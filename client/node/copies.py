"""Which of a site's recordings are one person's under other names: copies, exports and renamed files."""

from collections import defaultdict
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
    copies: tuple[tuple[str, str], ...] | None = None
    """The pairs of records that share a night. None in a file from before they were kept."""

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
        copies = self._copies_among(nights, fingerprints)
        people = DisjointSet(name for night in nights.values() for name in (night.person, night.names[0]))
        for night in nights.values():  # An absent night keeps its links, and its own subject's name.
            people.merge(night.person, night.names[0])
        for first, second in copies:
            people.merge(nights[first].person, nights[second].person)
        linked = {
            name: night.model_copy(update={"person": min(people.subset(night.person))})
            for name, night in nights.items()
        }
        return type(self)(nights=linked, copies=copies)

    def _copies_among(
        self, nights: Mapping[str, KnownNight], fingerprints: Mapping[str, Fingerprint]
    ) -> tuple[tuple[str, str], ...]:
        """Only a night that is new, or has changed, is compared with the others."""
        earlier, names = {} if self.copies is None else self.nights, list(nights)
        same = {name for name, night in earlier.items() if night.fingerprint == nights[name].fingerprint}
        whole = [fingerprints.get(name) or Fingerprint.from_text(nights[name].fingerprint) for name in names]
        found = find_copies(whole, {place for place, name in enumerate(names) if name in same})
        return (*filter(same.issuperset, self.copies or ()), *((names[a], names[b]) for a, b in found))

    def relatives(self) -> dict[str, list[str]]:
        """Return for each record all those of its person, past ones too."""
        records = defaultdict(list)
        for name, night in self.nights.items():
            records[night.person].append(name)
        return {name: records[night.person] for name, night in self.nights.items()}

    def with_copies(self, withdrawn: Collection[str]) -> tuple[str, ...]:
        """Return the withdrawn names, and the other records of the people whom they name."""
        names = set(map(name_key, withdrawn))
        gone = {night.person for night in self.nights.values() if names.intersection(night.names)}
        return (*withdrawn, *(record for record, night in self.nights.items() if night.person in gone))
