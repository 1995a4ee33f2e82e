"""Which nights some paths name for scoring."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fedapnea.client.io import find_recordings
from fedapnea.client.io.registry import resolve
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Entry

ANNOTATIONS = "annotations"
"""The folder in the output that holds EDF+ files, which are not nights."""


def find_nights(paths: Sequence[Path], channels: Channels, out: Path | None = None) -> list[Entry]:
    """List each night once. Where two share a name, that of its folder goes before it."""
    if not paths:
        raise InputError("Name a recording, or a folder of them.")
    found = {entry.path.absolute(): entry for path in paths for entry in _named_by(path, channels)}
    earlier = out and (out / ANNOTATIONS).resolve()  # --out may lie inside the folder of recordings.
    entries = [entry for path, entry in found.items() if path.parent.resolve() != earlier] or [
        *found.values()
    ]
    uses = Counter(entry.record.casefold() for entry in entries)
    entries = [
        replace(entry, record=f"{entry.path.absolute().parent.name}/{entry.record}")
        if uses[entry.record.casefold()] > 1
        else entry
        for entry in entries
    ]
    first: dict[str, Entry] = {}
    for entry in entries:
        if (twin := first.setdefault(entry.record.casefold(), entry)) is not entry:
            raise InputError(f"{twin.path} and {entry.path} would have one name. Score them separately.")
    return entries


def _named_by(path: Path, channels: Channels) -> list[Entry]:
    """A bed file that is named by itself stands alone, even beside a partner."""
    entries = find_recordings(path, channels)
    bed = entries[0].bcg_path
    if bed is None or path.is_dir() or not (bed.exists() and bed.samefile(resolve(path)[1])):
        return entries
    return [replace(entries[0], record=bed.stem, path=bed, bcg_path=None, bcg_offset_s=None)]
