"""Which signals of a night are scored: its heart, its bed, or both on one clock."""

from dataclasses import replace
from pathlib import Path

from client.scoring.model import Model
from client.scoring.night import ScoredNight, score_night
from shared.readers import find_recordings, read
from shared.readers.registry import resolve
from shared.recording import Channels, Entry, Recording


def find_nights(path: Path, channels: Channels) -> list[Entry]:
    """List what a path names. A bed file that is named by itself stands alone, even beside a partner."""
    entries = find_recordings(path, channels)
    bed = entries[0].bcg_path
    if bed is None or path.is_dir() or not (bed.exists() and bed.samefile(resolve(path)[1])):
        return entries
    return [replace(entries[0], record=bed.stem, path=bed, bcg_path=None, bcg_offset_s=None)]


def score_entry(entry: Entry, model: Model, channels: Channels) -> ScoredNight:
    return score_night(replace(read(entry.path, channels), name=entry.record, traits=entry.traits), model)


def score_recording(recording: Recording, model: Model) -> ScoredNight:
    return score_night(recording, model)
