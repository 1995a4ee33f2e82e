"""A site's recordings as they are today: prepared, cached, and divided by person."""

import contextlib
import errno
import logging
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from fedapnea.client.data.fingerprint import Fingerprint, fingerprint_recording
from fedapnea.client.data.night_cache import NightCache
from fedapnea.client.data.nights import Night
from fedapnea.client.data.seen import NightIdentity
from fedapnea.client.io import find_recordings, read_pair
from fedapnea.client.node.copies import KnownNights
from fedapnea.client.node.policy.consent import consenting, forget, note_owner
from fedapnea.client.node.roles import Role, assign_roles, read_roles
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import plural
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.storage.documents import write_document

_log = logging.getLogger(__name__)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@dataclass(frozen=True)
class DataSplits:
    training: Sequence[Night]
    validation: Sequence[Night]
    test: Sequence[Night]

    @property
    def nights(self) -> list[Night]:
        return [*self.training, *self.validation, *self.test]


class SiteDataset:
    def __init__(self, folder: SiteFolder) -> None:
        self._folder = folder
        self._feature_sets: set[FeatureSet] = {"heart", "bed"}
        self._stamp: object = None
        self._splits: DataSplits | None = None
        self._withdrawn = folder.settings.withdrawn
        self._entries: dict[str, Entry] = {}
        self._fingerprints: dict[str, Fingerprint] = {}
        self._identities: dict[str, NightIdentity] = {}

    def exclude(self, withdrawn: tuple[str, ...]) -> None:
        """Do without these people from now on, in the middle of a run too."""
        deleted = self._splits and any(not night.folder.exists() for night in self._splits.nights)
        if withdrawn != self._withdrawn or deleted:
            self._withdrawn, self._splits = withdrawn, None

    def splits(self, feature_sets: Collection[FeatureSet] = (), *, refresh: bool = False) -> DataSplits:
        """Return the nights, with these features prepared. Only `refresh` looks for changes in the data."""
        if self._splits is None or refresh or not self._feature_sets.issuperset(feature_sets):
            found = find_recordings(self._folder.data, self._folder.settings.channels)
            entries, wanted = list(map(printable, found)), self._feature_sets.union(feature_sets)
            cache = NightCache(self._folder.cache, self._folder.settings.channels)
            stamp = (list(map(cache.surroundings, entries)), wanted)
            if self._splits is None or stamp != self._stamp:
                self._splits = self._load(cache, entries, wanted)
                self._stamp, self._feature_sets = stamp, wanted
        return self._splits

    def entry(self, night: Night) -> Entry:
        return self._entries[night.record]

    def identity(self, night: Night) -> NightIdentity:
        if (record := night.record) not in self._identities:  # Not at the start, which this would slow.
            dataset, fingerprint = self.entry(night).dataset, self._fingerprints[record]
            self._identities[record] = NightIdentity.of(record, night.subject, dataset, fingerprint)
        return self._identities[record]

    def _load(
        self, cache: NightCache, entries: Sequence[Entry], feature_sets: Collection[FeatureSet]
    ) -> DataSplits:
        folder, before = self._folder, KnownNights.read(self._folder.known_nights_file)
        nights = self._prepare(cache, self._consenting(entries, before), feature_sets)
        fingerprints = {night.record: fingerprint for night, fingerprint in nights.items()}
        withdrawn = set(entries) - set(consenting(entries, self._withdrawn))
        unknown = [entry for entry in withdrawn if entry.record not in before.nights]
        known = before.updated(entries, fingerprints | read_fingerprints(unknown, folder.settings.channels))
        if known != before:
            write_document(folder.known_nights_file, known, private=True)
        self._entries = {entry.record: entry for entry in self._consenting(entries, known)}
        usable = _as_people([night for night in nights if night.record in self._entries], known, fingerprints)
        if not usable:
            raise InputError(f"No recording in {folder.data} can be used. See `fedapnea site check`.")
        self._fingerprints, self._identities = fingerprints, {}
        return self._divide(usable, known)

    def _consenting(self, entries: Sequence[Entry], known: KnownNights) -> list[Entry]:
        withdrawn = known.with_copies(self._withdrawn)
        forget(self._folder, withdrawn, entries)
        return consenting(entries, withdrawn)

    def _prepare(
        self, cache: NightCache, entries: Sequence[Entry], feature_sets: Collection[FeatureSet]
    ) -> dict[Night, Fingerprint]:
        nights = {}
        _log.info("Preparing %s.", plural(len(entries), "recording"))
        for entry in entries:
            try:
                night, fingerprint = cache.open(entry, feature_sets)
                note_owner(night.folder, entry)
                nights[replace(night, file_stem=_printable_text(entry.path.stem))] = fingerprint
                for warning in night.alignment.warnings if night.alignment else ():
                    _log.warning("%s: %s", night.record, warning)
            except Exception as error:  # Whatever one file does to a reader, the others are still of use.
                if isinstance(error, OSError) and error.errno in _NO_ROOM:
                    raise
                _log.warning("Skipped %s: %s", entry.record, error)
        # What was derived from a recording goes when the recording does.
        for stale in set(self._folder.cache.iterdir()) - {night.folder for night in nights} if nights else ():
            shutil.rmtree(stale, ignore_errors=True)
        return nights

    def _divide(self, nights: Sequence[Night], known: KnownNights) -> DataSplits:
        settings, before = self._folder.settings, read_roles(self._folder.roles_file)
        shares: dict[Role, float] = {"test": settings.test_share, "validation": settings.validation_share}
        people = assign_roles(before, nights, shares, known.relatives(), settings.fewest_counted)
        if people != before:
            write_document(self._folder.roles_file, people, private=True)

        def having(role: Role) -> list[Night]:
            return [night for night in nights if people.records[night.record] == role]

        splits = DataSplits(having("train"), having("validation"), having("test"))
        _log.info(
            "Ready. Nights to train on: %d; to validate: %d; held out: %d.", *map(len, vars(splits).values())
        )
        return splits


def read_fingerprints(entries: Sequence[Entry], channels: Channels) -> dict[str, Fingerprint]:
    """Return those of the readable entries, by record. Nothing is written."""
    fingerprints = {}
    for entry in entries:
        with contextlib.suppress(InputError, OSError):
            fingerprints[entry.record] = fingerprint_recording(read_pair(entry, channels)[0])
    return fingerprints


def printable(entry: Entry) -> Entry:
    return replace(entry, record=_printable_text(entry.record), subject=_printable_text(entry.subject))


def _as_people(
    nights: Sequence[Night], known: KnownNights, fingerprints: Mapping[str, Fingerprint]
) -> list[Night]:
    """Give the nights of one person one subject, and leave out an exact copy that has nothing to add."""
    subjects: dict[str, str] = {}
    firsts: dict[str, Night] = {}
    kept = {}
    for night in sorted(nights, key=lambda night: (not night.is_scored, not night.is_paired, night.record)):
        subject = subjects.setdefault(known.nights[night.record].person, night.subject)
        first = firsts.setdefault(fingerprints[night.record].digest, night)
        if first is not night and first.is_paired >= night.is_paired:
            _log.warning("Skipped %s: it is a copy of %s.", night.record, first.record)
            continue
        if subject != night.subject:
            _log.warning("%s shares a night with %s, and counts as that person.", night.subject, subject)
        kept[night.record] = replace(night, subject=subject)
    return [kept[night.record] for night in nights if night.record in kept]


def _printable_text(name: str) -> str:
    """A file's name may hold bytes that are not UTF-8, and people.json cannot."""
    return name.encode(errors="backslashreplace").decode()
