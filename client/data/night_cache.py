"""Opening prepared nights again without reading a recording, as long as no file beside it has changed."""

import hashlib
import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path

from pydantic import ConfigDict

from fedapnea.client.data.cached_night import CachedNight
from fedapnea.client.data.fingerprint import Fingerprint, fingerprint_night
from fedapnea.client.data.nights import CACHE_VERSION, Night, prepare
from fedapnea.client.io.plugins import reader_versions
from fedapnea.client.io.references import hugcdn, scored_xml
from fedapnea.client.io.settings import SETTINGS_FILE
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.storage.checksum import file_checksum
from fedapnea.shared.storage.output import output_file

_NOTE = "night.json"


class _Note(Schema):
    """Lies in the night's own folder, and so is deleted with it."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    record: str
    surroundings: str
    sources: dict[str, tuple[str, str]]
    """Each file's stamp and checksum, by its path."""
    feature_sets: frozenset[str]
    prepared: frozenset[str]
    fingerprint: Fingerprint
    summary: CachedNight

    def is_current(self, folder: Path, feature_sets: Collection[FeatureSet]) -> bool:
        return (
            self.feature_sets.issuperset(feature_sets)
            and self.prepared <= _prepared(folder)
            and all(_stamp([Path(path)]) == stamp for path, (stamp, _) in self.sources.items())
        )


class NightCache:
    """It looks at each folder of recordings only once, so make a new one to notice changes."""

    def __init__(self, folder: Path, channels: Channels) -> None:
        self._folder, self._channels = folder, channels
        self._stamp_folder = cache(_stamp_folder)
        self._release = version("fedapnea")

    def open(self, entry: Entry, feature_sets: Collection[FeatureSet]) -> tuple[Night, Fingerprint]:
        """Return what `prepare` would. After a change beside it, a recording is read but not hashed."""
        surroundings, folder = self.surroundings(entry), self._folders.get(entry.record)
        known = folder and _read_note(folder)
        if folder and known and known.surroundings == surroundings and known.is_current(folder, feature_sets):
            return known.summary.night(entry, folder), known.fingerprint
        sources: dict[str, tuple[str, str]] = {}

        def checksum(file: Path) -> str:
            stamp, earlier = _stamp([file]), known and known.sources.get(str(file))
            sources[str(file)] = earlier if earlier and earlier[0] == stamp else (stamp, file_checksum(file))
            return sources[str(file)][1]

        night = prepare(entry, self._channels, feature_sets, self._folder, checksum)
        fingerprint = fingerprint_night(night)
        # A file's name may be no valid text. That night is read at every start.
        with suppress(ValueError), output_file(night.folder / _NOTE) as temporary:
            note = _Note(
                record=entry.record,
                surroundings=surroundings,
                sources=sources,
                feature_sets=frozenset(feature_sets),
                prepared=_prepared(night.folder),
                fingerprint=fingerprint,
                summary=CachedNight.of(night),
            )
            temporary.write_bytes(note.model_dump_json().encode())
        return night, fingerprint

    def surroundings(self, entry: Entry) -> str:
        """Return a digest of all that decides which files a night is read from, and how."""
        folders = [self._stamp_folder(path.parent) for path in entry.paths]
        elsewhere = filter(None, [hugcdn.labels_file(entry.path), *scored_xml.downloaded_files(entry.path)])
        readers = CACHE_VERSION, self._release, reader_versions(entry.paths), self._channels
        return _digest((entry, folders, _stamp(elsewhere), readers))

    @cached_property
    def _folders(self) -> dict[str, Path]:
        return {note.record: folder for folder in self._folder.glob("*/") if (note := _read_note(folder))}


def _read_note(folder: Path) -> _Note | None:
    with suppress(OSError, ValueError):
        return _Note.model_validate_json((folder / _NOTE).read_bytes())
    return None


def _prepared(folder: Path) -> frozenset[str]:
    return frozenset(file.name for file in folder.iterdir() if file.suffix in (".npy", ".npz"))


def _stamp_folder(folder: Path) -> str:
    above = (parent / SETTINGS_FILE for parent in folder.absolute().parents)
    return _stamp([*sorted(filter(os.path.isfile, folder.iterdir())), *above])


def _stamp(files: Iterable[Path]) -> str:
    """Return what changes when any of the files does, comes or goes. No program can set back `st_ctime`."""
    stamps = []
    for file in files:
        with suppress(OSError):
            status = file.stat()
            stamps.append((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return _digest(stamps)


def _digest(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:32]
