"""People who withdrew their consent: who they are, and deleting what was derived from their recordings."""

import logging
import shutil
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path

from fedapnea.client.data.feature_files import release_features
from fedapnea.client.labels.targets import forget_labels
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import plural
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.storage.documents import Document, read_document, write_document

_log = logging.getLogger(__name__)
_NOTE = "owner.json"


class Owner(Document):
    """Whose night it is. This lies in the night's cache folder, whose name does not say."""

    subject: str
    names: tuple[str, ...]
    """All by which the list may call them: the person's name, the record's and the files'."""

    @classmethod
    def of(cls, entry: Entry) -> "Owner":
        files = (name for path in entry.paths for name in (path.name, path.stem))
        subject, *others = map(name_key, (entry.subject, entry.record, *files))
        return cls(subject=subject, names=(subject, *others))


def consenting(entries: Collection[Entry], withdrawn: Collection[str]) -> list[Entry]:
    """To name one of a person's nights is to withdraw all of them."""
    gone = _subjects(map(Owner.of, entries), withdrawn)
    return [entry for entry in entries if name_key(entry.subject) not in gone]


def unmatched(entries: Iterable[Entry], withdrawn: Collection[str]) -> list[str]:
    """Return a warning for each name that fits nobody: a slip, unless the recordings are gone too."""
    known = {name for entry in entries for name in Owner.of(entry).names}
    return [
        f"site.toml has {name!r} as withdrawn, and no person or recording has that name. Check its spelling."
        for name in withdrawn
        if name_key(name) not in known
    ]


def note_owner(cached: Path, entry: Entry) -> None:
    if _read_owner(cached) != (owner := Owner.of(entry)):
        write_document(cached / _NOTE, owner, private=True)


def forget(folder: SiteFolder, withdrawn: Collection[str], entries: Collection[Entry] = ()) -> None:
    """Delete these people's prepared nights, and any of which it is not known whose they are.

    `entries` are today's recordings: subjects.csv may have given one to such a person since it was prepared.
    """
    names = [*withdrawn, *(entry.record for entry in set(entries) - set(consenting(entries, withdrawn)))]
    owners = {cached: _read_owner(cached) for cached in folder.cache.glob("*/")} if names else {}
    gone = _subjects(filter(None, owners.values()), names)
    doomed = [cached for cached, owner in owners.items() if owner is None or owner.subject in gone]
    for cached in doomed:
        shutil.rmtree(cached)
    if doomed:
        release_features()
        forget_labels()
        folder.last_update_file.unlink(missing_ok=True)
        _log.info("Consent was withdrawn: deleted %s.", plural(len(doomed), "prepared night"))


def _subjects(owners: Iterable[Owner], withdrawn: Collection[str]) -> set[str]:
    names = set(map(name_key, withdrawn))
    return {owner.subject for owner in owners if names.intersection(owner.names)}


def _read_owner(cached: Path) -> Owner | None:
    try:
        return read_document(cached / _NOTE, Owner, "")
    except InputError:
        return None


def name_key(name: str) -> str:
    return unicodedata.normalize("NFC", name.encode(errors="backslashreplace").decode()).strip().casefold()
