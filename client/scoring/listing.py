"""Which nights a path names for scoring."""

from dataclasses import replace
from pathlib import Path

from fedapnea.client.io import find_recordings
from fedapnea.client.io.registry import resolve
from fedapnea.shared.core.recording import Channels, Entry


def find_nights(path: Path, channels: Channels) -> list[Entry]:
    """List what a path names. A bed file that is named by itself stands alone, even beside a partner."""
    entries = find_recordings(path, channels)
    bed = entries[0].bcg_path
    if bed is None or path.is_dir() or not (bed.exists() and bed.samefile(resolve(path)[1])):
        return entries
    return [replace(entries[0], record=bed.stem, path=bed, bcg_path=None, bcg_offset_s=None)]
