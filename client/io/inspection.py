"""What a file or folder holds, and what is wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fedapnea.client.io.folders.listing import find_recordings
from fedapnea.client.io.folders.skipped import skipped_files
from fedapnea.client.io.paired import read_pair
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import EventKind
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Channels, Entry


@dataclass(frozen=True)
class RecordingSummary:
    """One recording. None stands for what it lacks; if it has an `error`, nothing more is known."""

    record: str
    subject: str
    dataset: str
    site: str | None
    ahi: float | None
    path: str
    duration_s: float | None = None
    ecg_channel: str | None = None
    ecg_fs: float | None = None
    beats: int | None = None
    bcg_channels: tuple[str, ...] = ()
    bcg_fs: float | None = None
    labelled_minutes: int | None = None
    apnea_minutes: int | None = None
    events: int | None = None
    invalid_s: float | None = None
    simulated: bool = False
    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str | None = None
    bcg_path: str | None = None
    """With `bcg_duration_s`, only where the bed sensor has a file of its own."""
    bcg_duration_s: float | None = None
    sleep_s: float | None = None
    """By the scorer's sleep stages."""
    event_kinds: tuple[EventKind, ...] = ()
    reference_warnings: tuple[str, ...] = ()
    reference_error: str | None = None


def summarise(path: Path, channels: Channels, progress: Progress = no_progress) -> list[RecordingSummary]:
    """Open every recording. One that cannot be read gets an `error`, and does not stop the rest."""
    entries = find_recordings(path, channels)
    summaries = []
    for done, entry in enumerate(entries, 1):
        summaries.append(_summarise_one(entry, channels))
        progress("Reading", done, len(entries))
    return summaries


def find_skipped(path: Path, nights: Sequence[RecordingSummary]) -> list[Path]:
    """Return a folder's files that look like data and were not read. Those of a broken night are its own."""
    if not path.is_dir():
        return []
    broken = tuple(night.record for night in nights if night.error)
    used = (Path(file) for night in nights for file in (night.path, *night.files))
    return [file for file in skipped_files(path, used) if not file.name.startswith(broken)]


def _summarise_one(entry: Entry, channels: Channels) -> RecordingSummary:
    identity = (entry.record, entry.subject, entry.dataset, entry.site, entry.ahi, str(entry.path))
    try:
        recording, bed = read_pair(entry, channels)
    except InputError as error:
        return RecordingSummary(*identity, error=str(error))
    ecg, bcg, reference = recording.ecg, (bed or recording).bcg, recording.reference
    return RecordingSummary(
        *identity,
        duration_s=recording.duration_s,
        ecg_channel=ecg.channels[0] if ecg else None,
        ecg_fs=ecg.fs if ecg else None,
        beats=None if recording.beats_s is None else len(recording.beats_s),
        bcg_channels=bcg.channels if bcg else (),
        bcg_fs=bcg.fs if bcg else None,
        labelled_minutes=len(reference.apnea) if reference else None,
        apnea_minutes=int(reference.apnea.sum()) if reference else None,
        events=len(reference.events) if reference and reference.events is not None else None,
        invalid_s=float(recording.invalid.duration_s.sum()),
        simulated=recording.simulated,
        files=tuple(map(str, recording.files)),
        warnings=recording.warnings,
        bcg_path=str(entry.bcg_path) if bed else None,
        bcg_duration_s=bed.duration_s if bed else None,
        sleep_s=recording.hypnogram.sleep_s if recording.hypnogram else None,
        event_kinds=recording.event_kinds,
        reference_warnings=recording.reference_warnings,
        reference_error=recording.reference_error,
    )
