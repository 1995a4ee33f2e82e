"""Labelling a folder of recordings, and writing the result."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import pandas as pd

from fedapnea.client.alignment import read_night
from fedapnea.client.io import find_recordings, read
from fedapnea.client.io.batch import map_nights, picture_names
from fedapnea.client.labels.label_night import LabelledRecording, Labelling, label_night
from fedapnea.client.labels.plot import draw_night
from fedapnea.client.teacher.calibration import calibrate
from fedapnea.client.teacher.udf import LEFT_OUT
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.recording import Channels, Entry, Recording
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.shared.signals.ecg.indicators import compute_indicators
from fedapnea.shared.storage.output import write_csv, write_json

FORMAT = 1


@dataclass(frozen=True)
class NightLabelSummary:
    record: str
    simulated: bool
    events: int
    windows: int
    apnea_windows: int
    """Labelled windows that hold at least half of a UDF."""
    left_out_windows: int
    picture: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class FolderLabelSummary:
    labelling: Labelling
    records: list[NightLabelSummary]
    errors: list[str]
    """Why each of the other recordings was not labelled."""

    @property
    def provenance(self) -> str:
        teacher = f"the ECG model {self.labelling.model.name}" if self.labelling.model else "the rule teacher"
        return f"Model-labelled by {teacher}, not by a scorer. For research; not a medical device."

    def to_json(self) -> dict[str, object]:
        return {
            "format": FORMAT,
            "provenance": self.provenance,
            "model": self.labelling.model.name if self.labelling.model else None,
            "rules": self.labelling.rules.model_dump(mode="json"),
            "window_s": self.labelling.window_s,
            "stride_s": self.labelling.stride_s,
            "baskets": self.labelling.baskets,
            "records": [asdict(night) for night in self.records],
            "errors": self.errors,
        }


def label_folder(
    entries: Sequence[Entry],
    out: Path,
    labelling: Labelling,
    channels: Channels,
    progress: Progress,
    workers: int | None = 1,
) -> FolderLabelSummary:
    """Write `events.csv`, `windows.csv`, `labels.json` and `pictures/`. A bad file stops only itself."""
    summary, pictures = FolderLabelSummary(labelling, [], []), picture_names(entries)
    (out / "pictures").mkdir()

    def label(entry: Entry) -> tuple[NightLabelSummary, dict[str, pd.DataFrame]]:
        night = label_night(read_night(entry, channels), labelling)
        draw_night(night, out / pictures[entry])
        tables = {"events.csv": night.events_table(), "windows.csv": night.windows_table()}
        return _summarise(entry.record, night, pictures[entry]), tables

    tables: defaultdict[str, list[pd.DataFrame]] = defaultdict(list)
    nights = map_nights(label, entries, summary.errors, stage="Labelling", progress=progress, workers=workers)
    for night, own in nights:
        summary.records.append(night)
        for name, table in own.items():
            tables[name].append(table.assign(record=night.record))
    for name, parts in tables.items():  # Only a night with a bed file has the column `bcg_start_s`.
        write_csv(pd.concat(parts), out / name)
    write_json(summary.to_json(), out / "labels.json")
    return summary


def calibrate_on(data: Path, channels: Channels, progress: Progress) -> RuleSettings:
    """Return the rules that fit best the nights in `data` that have both heartbeats and a reference."""
    entries, nights = find_recordings(data, channels), []
    for done, entry in enumerate(entries, start=1):
        recording = _read_for_calibration(entry.path, channels)
        if recording.has_heartbeats and recording.reference is not None:
            nights.append((compute_indicators(find_heartbeats(recording)), recording.reference))
        progress("Reading the nights to calibrate on", done, len(entries))
    if not any(reference.apnea.any() or reference.events for _, reference in nights):
        raise InputError(
            f"{data} has no night with both heartbeats and a scored apnea, so there is nothing to calibrate "
            "on. Put NAME.events.csv beside each recording, or use the default rules."
        )
    return calibrate(nights)


def _read_for_calibration(path: Path, channels: Channels) -> Recording:
    try:
        return read(path, replace(channels, bcg=()))
    except InputError:  # --ecg is meant for the nights to label; these may come from another recorder.
        return read(path, replace(channels, bcg=(), ecg=None, rr=None))


def _summarise(record: str, night: LabelledRecording, picture: str) -> NightLabelSummary:
    left_out = night.windows.label == LEFT_OUT
    warnings = list(night.warnings)
    if not len(left_out):
        warnings.append(f"It is shorter than one window of {night.labelling.window_s:g} s.")
    elif left_out.mean() > 0.5:
        warnings.append(
            f"{left_out.mean():.0%} of its windows are left out for movement or a bad signal. "
            "Few events there does not mean few apneas."
        )
    return NightLabelSummary(
        record=record,
        simulated=night.recording.simulated,
        events=len(night.events),
        windows=len(left_out),
        apnea_windows=int((night.windows.udf[~left_out].round(6) >= 0.5).sum()),
        left_out_windows=int(left_out.sum()),
        picture=picture,
        warnings=tuple(warnings),
    )
