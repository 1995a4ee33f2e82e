"""Scoring a folder of recordings, and writing the result."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import edfio

from fedapnea.client.io.batch import map_nights
from fedapnea.client.scoring.caveats import Caveat, find_caveats
from fedapnea.client.scoring.listing import ANNOTATIONS
from fedapnea.client.scoring.model import LoadedModel
from fedapnea.client.scoring.night import ScoredNight
from fedapnea.client.scoring.report import IndexRow, write_index, write_night_report
from fedapnea.client.scoring.sensors import score_entry
from fedapnea.client.scoring.summary import NightSummary, nights_table, summarise
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.storage.output import Columns, write_columns, write_json

FORMAT = 1
PROVENANCE = "Model-labelled, not by a scorer. For research and screening studies; not a medical device."
_LONGEST_STEM = 50  # Characters, of up to four bytes each.


@dataclass(frozen=True)
class FolderScoreSummary:
    model: LoadedModel
    records: list[NightSummary] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    """Why each of the other recordings was not scored."""
    caveats: list[tuple[str, Caveat]] = field(default_factory=list)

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
                "scoring": model.scoring,
            },
            "records": [asdict(night) for night in self.records],
            "errors": self.errors,
        }


@dataclass(frozen=True, eq=False)
class _WrittenNight:
    """What is left of a night once its page is written."""

    row: IndexRow
    tables: dict[str, Columns]
    caveats: list[tuple[str, Caveat]]


def score_folder(
    entries: Sequence[Entry],
    out: Path,
    model: LoadedModel,
    channels: Channels,
    progress: Progress,
    workers: int | None = 1,
) -> FolderScoreSummary:
    """Write the tables, annotations and reports. A bad file stops only itself."""
    summary, rows = FolderScoreSummary(model), []
    alone = len(entries) == 1
    stems = dict(zip(entries, _file_stems(entries), strict=True))

    def score(entry: Entry) -> _WrittenNight:
        return _write_night(score_entry(entry, model, channels), entry, out, stems[entry], alone)

    nights = map_nights(score, entries, summary.errors, stage="Scoring", progress=progress, workers=workers)
    for night in nights:
        for name, table in night.tables.items():
            write_columns(table, out / name)
        rows.append(night.row)
        summary.records.append(night.row.summary)
        summary.caveats.extend(night.caveats)
    write_columns(nights_table(summary.records), out / "nights.csv")
    write_json(summary.to_json(), out / "summary.json")
    if not alone:
        write_index(rows, summary.errors, model, out / "report.html")
    return summary


def _write_night(night: ScoredNight, entry: Entry, out: Path, stem: str, alone: bool) -> _WrittenNight:
    page = "report.html" if alone else f"nights/{stem}.html"
    figures = summarise(night, entry.ahi)
    write_night_report(night, figures, _made(out / page), index=None if alone else "../report.html")
    write_annotations(night, _made(out / ANNOTATIONS / f"{stem}.edf"))
    written = _WrittenNight(IndexRow.of(night, figures, page), {}, [])
    results = (("", entry.record, night, figures), ("bed_", f"{entry.record} (bed)", night.bed, figures.bed))
    for prefix, name, scored, own in results:
        if scored and own:
            written.tables[f"{prefix}minutes.csv"] = scored.minutes_table()
            written.tables[f"{prefix}events.csv"] = scored.events_table()
            written.caveats.extend((name, caveat) for caveat in find_caveats(scored, own.severity))
    return written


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
