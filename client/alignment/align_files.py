"""Aligning every bed recording of a folder, and writing the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fedapnea.client.alignment.decision import Alignment
from fedapnea.client.alignment.night import align_recording, stamp_offset_s, trusted_beats
from fedapnea.client.io import read_pair
from fedapnea.client.io.batch import map_nights, picture_names
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.storage.output import write_csv, write_json

FORMAT = 1


@dataclass(frozen=True)
class AlignedFolder:
    records: list[dict[str, object]] = field(default_factory=list)
    """One for each night that has a bed sensor."""
    errors: list[str] = field(default_factory=list)
    """Why each of the recordings that could not be read could not."""

    def to_json(self) -> dict[str, object]:
        return {"format": FORMAT, "records": self.records, "errors": self.errors}

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.records).drop(columns="segments")
        return table.astype(dict.fromkeys(("offset_s", "drift_ppm", "agreement", "usable_share"), float))


def align_folder(
    entries: Sequence[Entry],
    channels: Channels,
    out: Path | None,
    progress: Progress,
    workers: int | None = 1,
) -> AlignedFolder:
    """With `out`, write `alignment.csv`, `alignment.json` and `pictures/`. A bad file stops only itself."""
    folder, pictures = AlignedFolder(), picture_names(entries)

    def align(entry: Entry) -> dict[str, object] | None:
        return _align_night(entry, channels, out and out / pictures[entry])

    records = map_nights(align, entries, folder.errors, stage="Aligning", progress=progress, workers=workers)
    folder.records.extend(filter(None, records))
    if not folder.records:
        advice = "Put NAME_BCG beside NAME, NAME_ECG or NAME_RR, or name the bed's channels with --bcg."
        raise InputError("\n".join([f"No recording has a bed sensor. {advice}", *folder.errors]))
    if out:
        write_csv(folder.table(), out / "alignment.csv")
        write_json(folder.to_json(), out / "alignment.json")
    return folder


def _align_night(entry: Entry, channels: Channels, picture_path: Path | None) -> dict[str, object] | None:
    recording, bed = read_pair(entry, channels)
    if (bed or recording).bcg is None:
        return None
    picture = None
    if recording.has_heartbeats:
        night = align_recording(recording, bed, offset_s=entry.bcg_offset_s)
        alignment = night.alignment or Alignment(method="heartbeats")
        if picture_path and night.heartbeats and night.own_bed_beats:
            from fedapnea.client.alignment.plot import draw_alignment  # Matplotlib is slow to import.

            picture_path.parent.mkdir(exist_ok=True)
            title, heart = (
                entry.record + " (simulated)" * recording.simulated,
                trusted_beats(night.heartbeats),
            )
            draw_alignment(title, heart, night.own_bed_beats, alignment, picture_path)
            picture = "/".join(picture_path.parts[-2:])
    else:
        alignment = Alignment(method="heartbeats", reason=recording.warnings[-1])
    segments = alignment.clock.segments if alignment.clock else ()
    return {
        "record": entry.record,
        **alignment.figures(),
        "method": alignment.method,
        "jumps": max(len(segments) - 1, 0),
        "stamp_offset_s": bed and stamp_offset_s(recording, bed),
        "simulated": recording.simulated,
        "picture": picture,
        "segments": [{name: round(value, 2) for name, value in segment} for segment in segments],
    }
