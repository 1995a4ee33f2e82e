"""A site's recordings as they are today: prepared, cached, and divided by person."""

import contextlib
import errno
import logging
import shutil
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from fedapnea.client.data.nights import Night, prepare
from fedapnea.client.io import find_recordings
from fedapnea.client.node.policy.consent import consenting, forget, note_owner
from fedapnea.client.node.roles import Role, Roles, assign_roles
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import plural
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.storage.documents import read_document, write_document

_log = logging.getLogger(__name__)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@dataclass(frozen=True)
class DataSplits:
    training: Sequence[Night]
    validation: Sequence[Night]
    test: Sequence[Night]


class SiteDataset:
    def __init__(self, folder: SiteFolder) -> None:
        self._folder = folder
        self._feature_sets: set[FeatureSet] = {"heart", "bed"}
        self._stamp: object = None
        self._splits: DataSplits | None = None
        self._withdrawn = folder.settings.withdrawn

    def exclude(self, withdrawn: tuple[str, ...]) -> None:
        """Do without these people from now on, in the middle of a run too."""
        parts = vars(self._splits).values() if self._splits else ()
        deleted = any(not night.folder.exists() for nights in parts for night in nights)
        if withdrawn != self._withdrawn or deleted:
            self._withdrawn, self._splits = withdrawn, None

    def splits(self, feature_sets: Collection[FeatureSet] = (), *, refresh: bool = False) -> DataSplits:
        """Return the nights, with these features prepared. Only `refresh` looks for changes in the data."""
        if self._splits is None or refresh or not self._feature_sets.issuperset(feature_sets):
            entries = find_recordings(self._folder.data, self._folder.settings.channels)
            wanted = self._feature_sets.union(feature_sets)
            stamp = (entries, _stamp_files(entries), wanted)
            if self._splits is None or stamp != self._stamp:
                forget(self._folder, self._withdrawn, entries)
                self._splits = self._divide(self._prepare(consenting(entries, self._withdrawn), wanted))
                self._stamp, self._feature_sets = stamp, wanted
        return self._splits

    def _prepare(self, entries: Sequence[Entry], feature_sets: Collection[FeatureSet]) -> list[Night]:
        cache, nights = self._folder.cache, []
        _log.info("Preparing %s.", plural(len(entries), "recording"))
        for entry in entries:
            try:
                night = prepare(_printable(entry), self._folder.settings.channels, feature_sets, cache)
                note_owner(night.folder, entry)
                nights.append(replace(night, file_stem=_printable_text(entry.path.stem)))
                for warning in night.alignment.warnings if night.alignment else ():
                    _log.warning("%s: %s", night.record, warning)
            except Exception as error:  # Whatever one file does to a reader, the others are still of use.
                if isinstance(error, OSError) and error.errno in _NO_ROOM:
                    raise
                _log.warning("Skipped %s: %s", entry.record, error)
        if not nights:
            raise InputError(f"No recording in {self._folder.data} can be used. See `fedapnea site check`.")
        # What was derived from a recording goes when the recording does.
        for stale in set(cache.iterdir()) - {night.folder for night in nights}:
            shutil.rmtree(stale, ignore_errors=True)
        return nights

    def _divide(self, nights: Sequence[Night]) -> DataSplits:
        settings, path = self._folder.settings, self._folder.private / "people.json"
        hint = "Restore it from a backup: it says who is held out."
        known = read_document(path, Roles, hint) if path.exists() else Roles()
        shares: dict[Role, float] = {"test": settings.test_share, "validation": settings.validation_share}
        people = assign_roles(known, nights, shares)
        if people != known:
            write_document(path, people, private=True)

        def having(role: Role) -> list[Night]:
            return [night for night in nights if people.records[night.record] == role]

        splits = DataSplits(having("train"), having("validation"), having("test"))
        _log.info(
            "Ready. Nights to train on: %d; to validate: %d; held out: %d.", *map(len, vars(splits).values())
        )
        return splits


def _printable(entry: Entry) -> Entry:
    return replace(entry, record=_printable_text(entry.record), subject=_printable_text(entry.subject))


def _printable_text(name: str) -> str:
    """A file's name may hold bytes that are not UTF-8, and people.json cannot."""
    return name.encode(errors="backslashreplace").decode()


def _stamp_files(entries: Sequence[Entry]) -> list[object]:
    """Return what changes when any file beside a recording does, without reading one."""
    stamps: list[object] = []
    for folder in sorted({path.parent for entry in entries for path in entry.paths}):
        for file in sorted(folder.iterdir()):
            with contextlib.suppress(OSError):
                status = file.stat()
                stamps.append((file, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return stamps
