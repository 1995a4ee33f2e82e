"""An evaluation from start to finish: load, score, find whom the model has seen, measure, report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fedapnea.client.data.fingerprint import Fingerprint, fingerprint_recording
from fedapnea.client.data.seen import NightIdentity, find_seen
from fedapnea.client.io import read
from fedapnea.client.io.batch import map_nights
from fedapnea.client.scoring.evaluate_night import EvaluatedNight, evaluate_night
from fedapnea.client.scoring.starting_model import StartingModel
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import plural, some_names
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.storage.output import check_output_folder, output_folder, write_csv, write_json
from fedapnea.simulation.comparison import package_versions
from fedapnea.simulation.comparison.resampling import INTERVALS, interval_cautions
from fedapnea.simulation.datasets.loading import find_entries
from fedapnea.simulation.evaluation.figures import measure
from fedapnea.simulation.evaluation.report import write_report
from fedapnea.simulation.evaluation.results import EvaluationResults, Figures, ModelDescription
from fedapnea.simulation.evaluation.summary import answer, night_notes
from fedapnea.simulation.evaluation.tables import nights_table, predictions_table
from fedapnea.simulation.partition.people import shared_subjects


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns: the contents of results.json, predictions.csv and nights.csv."""

    results: EvaluationResults
    predictions: pd.DataFrame = field(repr=False)
    """A row for each labelled minute."""
    nights: pd.DataFrame = field(repr=False)
    """A row for each night, with its AHI and whether the model has seen the person."""


@dataclass(frozen=True)
class _Scored:
    entries: list[Entry] = field(default_factory=list)
    """All that could be read. The next two are of these."""
    fingerprints: list[Fingerprint] = field(default_factory=list)
    nights: dict[str, EvaluatedNight] = field(default_factory=dict)
    """By record, those that have labels or a clinical AHI."""
    errors: list[str] = field(default_factory=list)


def run_evaluation(
    data: Sequence[Path],
    tested: StartingModel,
    channels: Channels,
    out: Path | None,
    *,
    force: bool = False,
    progress: Progress = no_progress,
) -> Evaluation:
    """A recording that cannot be scored stops only itself, and is named in the results' `errors`."""
    if out:
        check_output_folder(out, force=force)
    scored = _score(find_entries(data, (), channels)[0], tested, channels, progress)

    subjects, copies = shared_subjects(scored.entries, tuple(scored.fingerprints), refuse_exact=False)
    identities = [
        NightIdentity.of(entry.record, subject, entry.dataset, fingerprint)
        for entry, subject, fingerprint in zip(scored.entries, subjects, scored.fingerprints, strict=True)
    ]
    seen = find_seen(tested.lineage, tested.record, identities)

    nights = nights_table(scored.entries, identities, scored.nights, seen.subjects)
    predictions = predictions_table(nights, scored.nights)
    notes = [*_absence_notes(scored), *seen.notes(tested.title), *copies]
    results = _results(tested, nights, predictions, scored, notes)

    if out:
        with output_folder(out, force=force) as folder:
            write_csv(predictions, folder / "predictions.csv")
            write_csv(nights, folder / "nights.csv")
            write_json(results.model_dump(mode="json"), folder / "results.json")
            write_report(results, nights, folder / "report.html")
    return Evaluation(results, predictions, nights)


def _score(
    entries: Sequence[Entry], tested: StartingModel, channels: Channels, progress: Progress
) -> _Scored:
    scored = _Scored()

    def score(entry: Entry) -> tuple[Entry, EvaluatedNight, Fingerprint]:
        night = evaluate_night(entry, tested.model, channels)
        return entry, night, fingerprint_recording(read(entry.path, channels))

    nights = map_nights(score, entries, scored.errors, stage="Evaluating", progress=progress)
    for entry, night, fingerprint in nights:
        scored.fingerprints.append(fingerprint)
        scored.entries.append(entry)
        if len(night.start_s) or entry.ahi is not None:
            scored.nights[entry.record] = night
    if not scored.nights:
        raise InputError(
            "No recording has a reference or a clinical AHI, so nothing can be tested. Put NAME.events.csv "
            "or NAME.minutes.csv beside the recordings, or use `fedapnea score`."
        )
    return scored


def _absence_notes(scored: _Scored) -> list[str]:
    notes = []
    if scored.errors:
        notes.append(f"Left out: {plural(len(scored.errors), 'recording')} that could not be scored.")
    if unlabelled := [entry.record for entry in scored.entries if entry.record not in scored.nights]:
        notes.append(f"Left out, with neither a reference nor a clinical AHI: {some_names(unlabelled)}.")
    return notes


def _results(
    tested: StartingModel, nights: pd.DataFrame, predictions: pd.DataFrame, scored: _Scored, notes: list[str]
) -> EvaluationResults:
    figures, others = measure(nights, predictions), nights[nights["seen"] == 0]
    unseen = measure(others, predictions) if 0 < len(others) < len(nights) else None
    simulated, detector = bool(nights["simulated"].any()), tested.detector

    def by(column: str) -> dict[str, Figures]:
        return {
            str(name): figures if len(own) == len(nights) else measure(own, predictions)
            for name, own in nights.groupby(column)
        }

    return EvaluationResults(
        **dict(figures),
        answer=answer(tested.title, figures, unseen, simulated=simulated),
        simulated=simulated,
        leaks=figures.seen_people > 0,
        notes=[*notes, *interval_cautions(figures.people), *night_notes(scored.nights)],
        model=ModelDescription(
            name=tested.model.name,
            task=detector.architecture.entry.task,
            architecture=detector.architecture.name,
            fingerprint=detector.fingerprint,
            interval_level=tested.model.ahi.level if tested.model.ahi else None,
            lineage=tested.lineage,
        ),
        datasets=by("dataset"),
        sites=by("site"),
        unseen=unseen,
        errors=scored.errors,
        intervals=INTERVALS,
        versions=package_versions(),
    )
