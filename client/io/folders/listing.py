"""Listing the recordings in a data folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from fedapnea.client.io.folders.companions import drop_companions
from fedapnea.client.io.folders.datasets import describe
from fedapnea.client.io.folders.pairs import drop_claimed_beds, join_pairs
from fedapnea.client.io.folders.skipped import describe_skipped, skipped_files
from fedapnea.client.io.folders.subjects import Subjects, read_subjects, subjects_file
from fedapnea.client.io.formats import Format
from fedapnea.client.io.names import is_bed_file, name_key, split_name
from fedapnea.client.io.registry import FORMATS, locate, resolve, unreadable
from fedapnea.client.io.settings import find_settings
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Entry


def find_recordings(path: Path, channels: Channels = Channels()) -> list[Entry]:  # noqa: B008 (It is frozen.)
    """List the recordings in a folder and those below it, or one file, sorted by name.

    NAME_BCG and its partner are one entry. A broken one is listed, and `read` says what is wrong with it.
    A table is listed if its first rows look like a night, or like the `channels` that a user named.
    """
    try:
        entries = _search(path, channels, set()) if path.is_dir() else [find_night(path, channels)]
    except OSError as error:
        raise unreadable(error, path) from error
    if not entries:
        advice = (
            describe_skipped(path, skipped_files(path, ()))
            or f"Give a folder with any of: {', '.join(FORMATS)}."
        )
        raise InputError(f"{path} holds no recording. {advice}")
    _check_consistent(entries)
    return sorted(entries, key=lambda entry: entry.record)


def find_night(path: Path, channels: Channels = Channels()) -> Entry:  # noqa: B008 (It is frozen.)
    """Return the entry of one file. Either file of a pair stands for the night."""
    _, file = resolve(path)
    table = subjects_file(file.parent)
    subjects = read_subjects(table) if table else Subjects(file, {})
    names = {name_key(split_name(file)[0]), *subjects.nights_with_bed(file)}
    relatives = [other for other in sorted(file.parent.iterdir()) if name_key(split_name(other)[0]) in names]
    if len(names) > 1 or any(map(is_bed_file, relatives)):
        nights = join_pairs(describe(file.parent, drop_companions(dict(_main_files(relatives)), channels)))
        for entry in map(subjects.apply, nights):
            if entry.bcg_path and file.resolve() in (path.resolve() for path in entry.paths):
                return entry
    (entry,) = describe(file.parent, [file])
    return subjects.apply(entry)


def _search(folder: Path, channels: Channels, visited: set[Path]) -> list[Entry]:
    if folder.resolve() in visited:  # A link back to where we have been.
        return []
    visited.add(folder.resolve())
    children = [child for child in sorted(folder.iterdir()) if not child.name.startswith(".")]
    nights = drop_companions(dict(_main_files(children)), find_settings(folder).fill(channels))
    entries = join_pairs(describe(folder, nights))
    for child in children:
        if child.is_dir():
            entries += _search(child, channels, visited)
    if entries and (table := subjects_file(folder)):
        subjects = read_subjects(table)
        entries = drop_claimed_beds([subjects.apply(entry) for entry in entries])
        subjects.check_names(entries)
    return entries


def _main_files(paths: Sequence[Path]) -> Iterator[tuple[Path, Format]]:
    for path in paths:
        # A link to nowhere is a recording that has gone missing, not a stray file.
        is_file = path.is_file() or not path.exists()
        if is_file and (found := locate(path)):
            yield found[1], found[0]


def _check_consistent(entries: Sequence[Entry]) -> None:
    records: dict[str, Entry] = {}
    placed: dict[str, Entry] = {}
    for entry in entries:
        if (twin := records.setdefault(entry.record.casefold(), entry)) is not entry:
            raise InputError(
                f"{twin.path} and {entry.path} are both called {entry.record}. Rename or move one of them."
            )
        if entry.site and (other := placed.setdefault(entry.subject, entry)).site != entry.site:
            raise InputError(
                f"subjects.csv puts {entry.subject} at two sites: {other.site} for {other.path} and "
                f"{entry.site} for {entry.path}. Give all of a person's nights to one site."
            )
