"""The recordings that a run is given: where they are, and what they hold once they are prepared."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fedapnea.client.data.nights import Night
from fedapnea.client.io import find_recordings
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Entry


@dataclass(frozen=True)
class Sources:
    data: Sequence[Path]
    test: Sequence[Path] = ()
    channels: Channels = Channels()  # noqa: RUF009 (It is frozen.)
    cache: Path | None = None
    """Where prepared nights are kept for the next run. By default they go when the run ends."""


def find_entries(
    data: Sequence[Path], test: Sequence[Path], channels: Channels
) -> tuple[list[Entry], frozenset[str]]:
    """Return the recordings of all folders, and the names of those in the test folders."""
    if not data:
        raise InputError("Name at least one folder of recordings.")
    folders = [*data, *test]
    for folder, count in Counter(folder.resolve() for folder in folders).items():
        if count > 1:
            raise InputError(f"{folder} is named twice. Name each folder once.")
    found = [(folder, entry) for folder in folders for entry in find_recordings(folder, channels)]
    uses = Counter(entry.record for _, entry in found)
    entries = [
        replace(entry, record=f"{entry.dataset}/{entry.record}") if uses[entry.record] > 1 else entry
        for _, entry in found
    ]
    for record, count in Counter(entry.record for entry in entries).items():
        if count > 1:
            raise InputError(f"Two folders of one name hold a recording called {record}. Rename one of them.")
    held_out = (entry.record for entry, (folder, _) in zip(entries, found, strict=True) if folder in test)
    return entries, frozenset(held_out)


def input_checksums(entries: Sequence[Entry], nights: Sequence[Night]) -> dict[str, str]:
    return {
        f"{entry.dataset}/{name}": checksum
        for entry, night in zip(entries, nights, strict=True)
        for name, checksum in night.checksums.items()
    }
