"""Scored events as XML, from Compumedics Profusion, RemLogic and the National Sleep Research Resource."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.references.annotations import TIMED, Mark, meaning_of, score_marks
from fedapnea.client.io.references.exports import EventTable
from fedapnea.client.io.references.scoring import Scoring
from fedapnea.client.io.references.tables import score_table
from fedapnea.client.io.references.vocabulary import Kind
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.hypnogram import Stage
from fedapnea.shared.storage.text import Row, read_text

SUFFIXES = ("-nsrr.xml", "-profusion.xml", ".edf.xml", ".xml")

_NAME_TAGS = {"PSGAnnotation": "EventConcept", "CMPStudyConfig": "Name"}
_PROFUSION_STAGES = dict(
    zip("012345", (Stage.WAKE, Stage.N1, Stage.N2, Stage.N3, Stage.N3, Stage.REM), strict=True)
)


def downloaded_files(recording: Path) -> Iterator[Path]:
    """Yield where an NSRR download keeps a night's events: in a twin of the folder `edfs`."""
    recording = recording.absolute()
    for edfs in (folder for folder in recording.parents if folder.name == "edfs"):
        below = recording.parent.relative_to(edfs)
        for kind in ("nsrr", "profusion"):
            yield edfs.with_name(f"annotations-events-{kind}") / below / f"{recording.stem}-{kind}.xml"


def read_scored_events(path: Path, contents: Contents) -> Scoring:
    root = _parse(path)
    if _tag(root) == "EventExport":
        return _read_remlogic(path, root, contents)
    if (name_tag := _NAME_TAGS.get(_tag(root))) is None:
        warning = f"{path.name} is not NSRR, Profusion or RemLogic XML, so it is no reference."
        return Scoring(None, warnings=(warning,))

    marks, warnings = _profusion_stages(path, root), []
    for number, fields in enumerate(_records(root, "ScoredEvent"), 1):
        name = fields.get(name_tag, "").partition("|")[0]
        meaning = meaning_of(name, contents, codes=True)
        if name == "Unsure" and meaning is Kind.DOUBTFUL:
            # MESA's scorers used Profusion's spare label for one kind of hypopnea.
            is_respiratory = fields.get("EventType", "Respiratory").startswith("Respiratory")
            meaning = Kind.EVENT if is_respiratory else Kind.OTHER
            warnings += ["Events marked Unsure count as hypopneas."] * is_respiratory
        start_s = duration_s = 0.0
        if meaning in TIMED or isinstance(meaning, Stage):
            start_s = _seconds(path, number, "Start", fields.get("Start", ""))
            duration_s = _seconds(path, number, "Duration", fields.get("Duration") or "0")
        marks.append(Mark(start_s, duration_s, name, meaning))
    scoring = score_marks(path, marks, contents)
    if scoring.reference is None and not scoring.warnings:
        warnings.append(f"{path.name} has no apnea or hypopnea, so it is no reference.")
    return replace(scoring, warnings=(*scoring.warnings, *warnings[:1]))


def _profusion_stages(path: Path, root: Element) -> list[Mark]:
    codes = [(element.text or "").strip() for element in root.iter() if _tag(element) == "SleepStage"]
    stated = next((element.text for element in root.iter() if _tag(element) == "EpochLength"), None)
    epoch_s = _seconds(path, 1, "EpochLength", stated or "30") if codes else 0.0
    stages = (_PROFUSION_STAGES.get(code, Stage.UNKNOWN) for code in codes)
    return [Mark(at * epoch_s, epoch_s, stage.name, stage) for at, stage in enumerate(stages)]


def _read_remlogic(path: Path, root: Element, contents: Contents) -> Scoring:
    rows = [Row(path, number, fields, ".") for number, fields in enumerate(_records(root, "Event"), 1)]
    roles = {"start": "StartTime", "end": "StopTime"}
    return score_table(
        EventTable(path, rows, roles, ["Type"], ["Type"], of_day=True), contents, is_meant=False
    )


def _records(root: Element, tag: str) -> Iterator[dict[str, str]]:
    for element in root.iter():
        if _tag(element) == tag:
            yield {_tag(child): "".join(child.itertext()).strip() for child in element}


def _parse(path: Path) -> Element:
    try:
        return ElementTree.fromstring(read_text(path).lstrip())
    except DefusedXmlException as error:
        raise InputError(
            f"{path} declares XML entities, which are not read because they can exhaust memory or open "
            "other files. Export it again."
        ) from error
    except ParseError as error:
        raise InputError(f"{path} is damaged XML ({error}). Export or download it again.") from error


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]  # Without its namespace.


def _seconds(path: Path, number: int, tag: str, text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < 1e9:
        raise InputError(f"{path}, event {number}: {tag} {text[:40]!r} is not a time in seconds. Correct it.")
    return value
