"""The references of PhysioNet's three sleep data sets."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.formats.wfdb_annotations import read_annotations
from fedapnea.client.io.limits import DAY_S
from fedapnea.client.io.references.scoring import Scoring, score_events, score_minutes
from fedapnea.client.io.references.vocabulary import Kind
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S, EventKind, Events
from fedapnea.shared.core.hypnogram import EPOCH_S, Hypnogram, Stage
from fedapnea.shared.storage.text import read_text

_NORMAL_CODE, _APNEA_CODE = 1, 8  # The beat labels N and A, put to another use.
# By PhysioNet's corrected description (annotations.html), an A says that apnea was in progress as its minute
# began. So it speaks for the minute that is centred on its time.
_APN_LEAD_S = MINUTE_S / 2
_EPOCH_STAGES = {"W": Stage.WAKE, "R": Stage.REM, "1": Stage.N1, "2": Stage.N2, "3": Stage.N3, "4": Stage.N3}
_UCDDB_STAGES = dict(enumerate((Stage.WAKE, Stage.REM, Stage.N1, Stage.N2, Stage.N3, Stage.N3)))
_EPOCH_EVENTS = {"H", "HA", "OA", "X", "CA", "CAA"}
_EVENT_ROW = re.compile(r"(\d\d?):(\d\d):(\d\d)\s+(?:APNEA|HYP)-\w\s+(?:[A-Z/]+\s+)*(\d{1,4})(?:\s.*)?")


def read_apn(path: Path, contents: Contents) -> Scoring:
    """Apnea-ECG: one label at the start of each minute."""
    labels = read_annotations(path, contents.annotation_fs)
    keep = np.isin(labels.codes, (_NORMAL_CODE, _APNEA_CODE))
    apnea = labels.codes[keep] == _APNEA_CODE
    return score_minutes(path, labels.times_s[keep], apnea, contents.recording.duration_s, lead_s=_APN_LEAD_S)


def read_answers(path: Path, contents: Contents) -> Scoring:
    """Apnea-ECG's test nights: a record's name, then for each hour its number and a letter a minute."""
    name = contents.recording.name
    block = re.search(rf"^\s*{re.escape(name)}\s*$(.*?)(?=^\s*x\d\d\s*$|\Z)", read_text(path), re.M | re.S)
    if block is None:
        raise InputError(f"{path} has no labels for {name}. Download it again.")
    hours = [line.split() for line in block[1].splitlines() if line.strip()]
    letters = "".join(hour[-1] for hour in hours)
    expected = [[str(at // 60), letters[at : at + 60]] for at in range(0, len(letters), 60)]
    if hours != expected or set(letters) - {"A", "N"}:
        raise InputError(f"{path} has damaged labels for {name}. Download it again.")
    starts_s, apnea = np.arange(len(letters)) * MINUTE_S, [letter == "A" for letter in letters]
    return score_minutes(path, starts_s, apnea, contents.recording.duration_s, lead_s=_APN_LEAD_S)


def read_stages(path: Path, contents: Contents) -> Scoring:
    """MIT-BIH PSG: 30 s epochs. A minute is apnea when either has an event, and normal when neither has."""
    epochs = read_annotations(path, contents.annotation_fs)
    notes = {
        round(epochs.times_s[index] / EPOCH_S): words
        for index, note in epochs.notes.items()
        if index >= 0 and not note.startswith("##") and (words := note.replace("\0", " ").split())
    }
    stages = [_EPOCH_STAGES.get(words[0], Stage.UNKNOWN) for words in notes.values()]
    duration_s = contents.recording.duration_s
    hypnogram = Hypnogram.from_spans(np.array(list(notes)) * EPOCH_S, EPOCH_S, stages, duration_s)
    has_event = {epoch: not _EPOCH_EVENTS.isdisjoint(words) for epoch, words in notes.items()}
    if not any(has_event.values()):  # As in slp41 and slp45, which were staged but not scored for apnea.
        warning = f"{path.name} has sleep stages only, so it is no reference."
        return Scoring(None, warnings=(warning,), hypnogram=hypnogram)
    halves = {epoch // 2: (has_event.get(epoch), has_event.get(epoch ^ 1)) for epoch in has_event}
    labels = {minute: any(pair) for minute, pair in halves.items() if any(pair) or None not in pair}
    starts_s = np.array(list(labels)) * MINUTE_S
    kinds = _kinds(path, Counter(word for words in notes.values() for word in words[1:]), _EPOCH_EVENTS)
    scoring = score_minutes(path, starts_s, list(labels.values()), duration_s)
    return replace(scoring, hypnogram=hypnogram, kinds=kinds)


def read_stage_codes(path: Path, contents: Contents) -> Scoring:
    """UCDDB: a digit for each epoch."""
    lines = [line.strip() for line in read_text(path).rstrip().split("\n")]
    if wrong := [number for number, line in enumerate(lines, 1) if not re.fullmatch(r"\d?", line)]:
        raise InputError(f"{path}, line {wrong[0]}: expected the digit of a sleep stage. Download it again.")
    stages = [_UCDDB_STAGES.get(int(line or -1), Stage.UNKNOWN) for line in lines]
    starts_s = np.arange(len(stages)) * EPOCH_S
    return Scoring(
        None, hypnogram=Hypnogram.from_spans(starts_s, EPOCH_S, stages, contents.recording.duration_s)
    )


def read_respiratory_events(path: Path, contents: Contents) -> Scoring:
    """UCDDB: a list of events by the time of day."""
    if contents.start_clock_s is None:
        raise InputError(
            f"{path} gives times of day, and its recording does not say when it starts. "
            "Add the start time to the recording's header."
        )
    text = read_text(path).upper()
    if "DURATION" not in text:
        raise InputError(f"{path} is not a UCDDB respiratory event list. Download it again.")
    starts_s, durations_s, names = [], [], Counter[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if named := re.match(r"\s*\d\d?:\d\d:\d\d\s+(\S+)", line):
            names[named[1]] += 1
        if row := _EVENT_ROW.fullmatch(line.strip()):
            hours, minutes, seconds, duration_s = map(int, row.groups())
            starts_s.append((3600 * hours + 60 * minutes + seconds - contents.start_clock_s) % DAY_S)
            durations_s.append(duration_s)
        elif "APNEA-" in line or "HYP-" in line:
            raise InputError(
                f"{path}, line {number}: expected a time of day, a type and a duration. Download it again."
            )
    scoring = score_events(path, Events.of(starts_s, durations_s), contents.recording.duration_s)
    return replace(scoring, kinds=_kinds(path, names, {n for n in names if n.startswith(("APNEA-", "HYP-"))}))


def _kinds(path: Path, names: Counter[str], events: set[str]) -> tuple[EventKind, ...]:
    return tuple(
        EventKind(
            name, count, name in events, (Kind.EVENT if name in events else Kind.OTHER).value, path.name
        )
        for name, count in sorted(names.items())
    )
