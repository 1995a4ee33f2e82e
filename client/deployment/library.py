"""A site's recordings as they are today: prepared, cached, and divided by person."""

import contextlib
import errno
import logging
import shutil
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from client.deployment.folder import SiteFolder
from client.deployment.people import People, Role, assign_roles
from client.deployment.policy.consent import consenting, forget, note_owner
from client.nights import Night, prepare
from shared.deployment.files import read_document, write_document
from shared.errors import InputError
from shared.models import View
from shared.readers import find_recordings
from shared.recording import Entry
from shared.report.numbers import plural

_log = logging.getLogger(__name__)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@dataclass(frozen=True)
class Shelf:
    training: Sequence[Night]
    validation: Sequence[Night]
    test: Sequence[Night]


class Library:
    def __init__(self, folder: SiteFolder) -> None:
        self._folder = folder
        self._views: set[View] = {"heart", "bed"}
        self._stamp: object = None
        self._shelf: Shelf | None = None
        self._withdrawn = folder.settings.withdrawn

    def heed(self, withdrawn: tuple[str, ...]) -> None:
        """Do without these people from now on, in the middle of a run too."""
        shelves = vars(self._shelf).values() if self._shelf else ()
        deleted = any(not night.folder.exists() for nights in shelves for night in nights)
        if withdrawn != self._withdrawn or deleted:
            self._withdrawn, self._shelf = withdrawn, None

    def shelf(self, views: Collection[View] = (), *, refresh: bool = False) -> Shelf:
        """Return the nights, with these views prepared. Only `refresh` looks for changes in the data."""
        if self._shelf is None or refresh or not self._views.issuperset(views):
            entries = find_recordings(self._folder.data, self._folder.settings.channels)
            wanted = self._views.union(views)
            stamp = (entries, _stamp_files(entries), wanted)
            if self._shelf is None or stamp != self._stamp:
                forget(self._folder, self._withdrawn, entries)
                self._shelf = self._divide(self._prepare(consenting(entries, self._withdrawn), wanted))
                self._stamp, self._views = stamp, wanted
        return self._shelf

    def _prepare(self, entries: Sequence[Entry], views: Collection[View]) -> list[Night]:
        cache, nights = self._folder.cache, []
        _log.info("Preparing %s.", plural(len(entries), "recording"))
        for entry in entries:
            try:
                night = prepare(_printable(entry), self._folder.settings.channels, views, cache)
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

    def _divide(self, nights: Sequence[Night]) -> Shelf:
        settings, path = self._folder.settings, self._folder.private / "people.json"
        way_out = "Restore it from a backup: it says who is held out."
        known = read_document(path, People, way_out) if path.exists() else People()
        shares: dict[Role, float] = {"test": settings.test_share, "validation": settings.validation_share}
        people = assign_roles(known, nights, shares)
        if people != known:
            write_document(path, people, private=True)

        def having(role: Role) -> list[Night]:
            return [night for night in nights if people.records[night.record] == role]

        shelf = Shelf(having("train"), having("validation"), having("test"))
        _log.info(
            "Ready. Nights to train on: %d; to validate: %d; held out: %d.", *map(len, vars(shelf).values())
        )
        return shelf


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
