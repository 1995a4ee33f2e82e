"""Scored events as XML: Compumedics Profusion's export, and the National Sleep Research Resource's."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.references.scoring import Scoring, score_events
from fedapnea.client.io.references.vocabulary import is_respiratory
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.storage.text import read_text

SUFFIXES = ("-nsrr.xml", "-profusion.xml", ".edf.xml", ".xml")

_NAME_TAGS = {"PSGAnnotation": "EventConcept", "CMPStudyConfig": "Name"}


def downloaded_files(recording: Path) -> Iterator[Path]:
    """Yield where an NSRR download keeps a night's events: in a twin of the folder `edfs`."""
    recording = recording.absolute()
    for edfs in (folder for folder in recording.parents if folder.name == "edfs"):
        below = recording.parent.relative_to(edfs)
        for kind in ("nsrr", "profusion"):
            yield edfs.with_name(f"annotations-events-{kind}") / below / f"{recording.stem}-{kind}.xml"


def read_scored_events(path: Path, contents: Contents) -> Scoring:
    root = _parse(path)
    if (name_tag := _NAME_TAGS.get(_tag(root))) is None:
        return Scoring(None, warnings=(f"{path.name} is not NSRR or Profusion XML, so it is no reference.",))

    spans, unsure = [], 0
    for number, event in enumerate((element for element in root.iter() if _tag(element) == "ScoredEvent"), 1):
        fields = {_tag(child): "".join(child.itertext()).strip() for child in event}
        name = fields.get(name_tag, "").partition("|")[0]
        # MESA's scorers used Profusion's spare label for one kind of hypopnea.
        is_unsure = name == "Unsure" and fields.get("EventType", "Respiratory").startswith("Respiratory")
        if is_unsure or is_respiratory(name):
            spans.append([_seconds(path, number, tag, fields.get(tag, "")) for tag in ("Start", "Duration")])
            unsure += is_unsure
    if not spans:
        return Scoring(None, warnings=(f"{path.name} has no apnea or hypopnea, so it is no reference.",))
    starts_s, durations_s = zip(*spans, strict=True)
    scoring = score_events(path, Events.of(starts_s, durations_s), contents.recording.duration_s)
    if unsure:
        return replace(scoring, warnings=(*scoring.warnings, "Events marked Unsure count as hypopneas."))
    return scoring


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
