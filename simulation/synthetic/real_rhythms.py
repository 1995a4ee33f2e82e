"""Real hearts on a simulated bed: nights planned from real beat times and references."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import find_peaks

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S, Events, Reference, apnea_minutes
from fedapnea.shared.core.recording import Entry, Recording
from fedapnea.shared.signals.ecg.r_peaks import find_r_peaks
from fedapnea.simulation.synthetic.body.heart import measure_surges
from fedapnea.simulation.synthetic.body.people import SyntheticPerson
from fedapnea.simulation.synthetic.body.script import SHORTEST_PAUSE_S, sleep_script
from fedapnea.simulation.synthetic.night import NightPlan, stream
from fedapnea.simulation.synthetic.settings import CohortSettings

_SURGE_DELAY_S = 6
_SHORTEST_CYCLE_S = 25


def choose_nights(data: Path, subjects: int | None, seed: int) -> list[tuple[Entry, int]]:
    """Return every night of `subjects` people drawn at random, each with its person's number."""
    entries = find_recordings(data)
    people = sorted({entry.subject for entry in entries})
    if subjects is not None and subjects > len(people):
        raise InputError(
            f"{data} holds {len(people)} people, not {subjects}. Lower --subjects or leave it out."
        )
    chosen = stream(seed, "people").permutation(len(people))[:subjects].tolist()
    numbers = {people[index]: number for number, index in enumerate(chosen)}
    return [(entry, numbers[entry.subject]) for entry in entries if entry.subject in numbers]


def plan_real_night(entry: Entry, number: int, settings: CohortSettings) -> NightPlan:
    recording = read(entry.path)
    duration_s = int(round(recording.duration_s, 3))
    reference = recording.reference
    if reference is not None:  # The last label may start in the part of a second that EDF cannot hold.
        duration_s = max(duration_s, int(reference.minute_start_s.max(initial=0)) + 1)
    if settings.minutes is not None and 60 * settings.minutes < duration_s:
        duration_s = 60 * settings.minutes
        reference = reference and _cut_reference(reference, duration_s)
    beats_s = _beat_times(recording, entry.path)
    beats_s = beats_s[beats_s < duration_s]
    if len(beats_s) < 2:
        raise InputError(
            f"{entry.path} has no heartbeats in its first {duration_s} s. Move it out of the folder."
        )

    if reference is None:
        events = Events.of()
    elif reference.events is None:
        events = place_events(reference, beats_s)
    else:
        events = reference.events
    person = SyntheticPerson.draw(stream(settings.seed, entry.subject, "person"))
    script = sleep_script(stream(settings.seed, entry.record, "script"), person, duration_s, events)
    script = replace(script, invalid=_cut(recording.invalid, duration_s))
    bed = settings.bed_name(number)
    return NightPlan(entry.record, entry.subject, entry.ahi, person, bed, script, reference, beats_s)


def place_events(reference: Reference, beats_s: FloatArray) -> Events:
    """Invent pauses that give exactly these minute labels, ending just before the real heart's surges."""
    apnea_starts_s = reference.minute_start_s[reference.apnea]
    runs = Events.of(apnea_starts_s, MINUTE_S).union()
    if not len(runs):
        return runs
    speeding = measure_surges(beats_s)
    ends_s = find_peaks(speeding, height=0, distance=_SHORTEST_CYCLE_S)[0] - float(_SURGE_DELAY_S)
    starts_s = ends_s - np.clip(0.55 * np.diff(ends_s, prepend=0), SHORTEST_PAUSE_S, 50)

    run = np.maximum(np.searchsorted(runs.start_s, (starts_s + ends_s) / 2) - 1, 0)
    starts_s, ends_s = np.maximum(starts_s, runs.start_s[run]), np.minimum(ends_s, runs.end_s[run])
    placed = Events.of(starts_s, ends_s - starts_s)
    placed = placed[placed.duration_s >= SHORTEST_PAUSE_S]
    # Where the heart shows no surge, the pause goes in the middle of its minute.
    return placed.union(Events.of(apnea_starts_s[~apnea_minutes(placed, apnea_starts_s)] + 20, 20))


def _beat_times(recording: Recording, path: Path) -> FloatArray:
    if recording.beats_s is not None:
        return recording.beats_s
    if recording.ecg is None:
        raise InputError(
            f"{path} has neither an ECG nor beat times to take a rhythm from. Move it out of the folder."
        )
    return find_r_peaks(recording.ecg.read()[0], recording.ecg.fs).times_s


def _cut_reference(reference: Reference, duration_s: int) -> Reference:
    keep = reference.minute_start_s + MINUTE_S <= duration_s
    events = None if reference.events is None else _cut(reference.events, duration_s)
    return Reference(reference.minute_start_s[keep], reference.apnea[keep], events)


def _cut(events: Events, duration_s: int) -> Events:
    events = events[events.start_s < duration_s]
    return Events.of(events.start_s, np.minimum(events.duration_s, duration_s - events.start_s))
