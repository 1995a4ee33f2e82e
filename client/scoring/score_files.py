"""Scoring a folder of recordings, and writing the result."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import edfio
import pandas as pd

from fedapnea.client.io.batch import for_each_recording
from fedapnea.client.scoring.model import Model
from fedapnea.client.scoring.night import ScoredNight
from fedapnea.client.scoring.report import IndexRow, write_index, write_night_report
from fedapnea.client.scoring.sensors import score_entry
from fedapnea.client.scoring.summary import NightSummary, summarise
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.storage.output import write_csv, write_json

FORMAT = 1
PROVENANCE = "Model-labelled, not by a scorer. For research and screening studies; not a medical device."
ANNOTATIONS = "annotations"
_LONGEST_STEM = 50  # Characters, of up to four bytes each.


@dataclass(frozen=True)
class FolderScoreSummary:
    model: Model
    records: list[NightSummary] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    """Why each of the other recordings was not scored."""

    def to_json(self) -> dict[str, object]:
        model = self.model
        return {
            "format": FORMAT,
            "provenance": PROVENANCE,
            "model": {
                "name": model.name,
                "architecture": model.detector.architecture.name,
                "fingerprint": model.detector.fingerprint,
                "interval_level": model.ahi.level if model.ahi else None,
            },
            "records": [asdict(night) for night in self.records],
            "errors": self.errors,
        }


def score_folder(
    entries: Sequence[Entry], out: Path, model: Model, channels: Channels, progress: Progress
) -> FolderScoreSummary:
    """Write the tables, annotations and reports. A bad file stops only itself."""
    summary = FolderScoreSummary(model)
    tables: defaultdict[str, list[pd.DataFrame]] = defaultdict(list)
    rows = []
    alone = len(entries) == 1
    stems = iter(_file_stems(entries))

    def score(entry: Entry) -> None:
        stem = next(stems)
        page = "report.html" if alone else f"nights/{stem}.html"
        night = score_entry(entry, model, channels)
        figures = summarise(night, entry.ahi)
        write_night_report(night, figures, _made(out / page), index=None if alone else "../report.html")
        write_annotations(night, _made(out / ANNOTATIONS / f"{stem}.edf"))
        for prefix, scored in (("", night), ("bed_", night.bed)):
            if scored:
                tables[f"{prefix}minutes.csv"].append(scored.minutes_table())
                tables[f"{prefix}events.csv"].append(scored.events_table())
        rows.append(IndexRow.of(night, figures, page))
        summary.records.append(figures)

    summary.errors.extend(for_each_recording(entries, score, "Scoring", progress))
    for name, parts in tables.items():
        write_csv(pd.concat(parts), out / name)
    write_json(summary.to_json(), out / "summary.json")
    if not alone:
        write_index(rows, summary.errors, model, out / "report.html")
    return summary


def write_annotations(night: ScoredNight, path: Path) -> None:
    """Write an EDF+ file without signals, which a viewer can lay over the recording."""
    kinds = {
        # Also keeps the file valid for a night with nothing else to say.
        "Analysed by fedapnea": Events.of(0.0, len(night.start_s) * MINUTE_S),
        "Apnea or hypopnea (model-labelled)": night.events,
        "Unusable": night.unusable_minutes,
    }
    annotations = [
        edfio.EdfAnnotation(start_s, duration_s, text)
        for text, spans in kinds.items()
        for start_s, duration_s in zip(spans.start_s.tolist(), spans.duration_s.tolist(), strict=True)
    ]
    edfio.Edf([], annotations=annotations).write(path)


def _file_stems(entries: Sequence[Entry]) -> list[str]:
    """A record's name is users' text. These are safe in a link, and distinct on any file system."""
    stems: dict[str, str] = {}
    for entry in entries:
        stem = base = re.sub(r"[^\w-]", "_", entry.record)[:_LONGEST_STEM]
        if stem.casefold() in stems:
            stem = f"{base}.{len(stems)}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def _made(path: Path) -> Path:
    path.parent.mkdir(exist_ok=True)
    return path
