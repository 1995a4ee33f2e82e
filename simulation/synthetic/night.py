"""One night: from a person and a script to the signals."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np
from numpy.random import Generator

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events, Reference
from fedapnea.shared.core.recording import Recording, Signal
from fedapnea.simulation.synthetic.body.breathing import breathe
from fedapnea.simulation.synthetic.body.heart import SyntheticBeats, beat, measure_surges
from fedapnea.simulation.synthetic.body.movement import move
from fedapnea.simulation.synthetic.body.people import AHI_RANGES, SyntheticPerson
from fedapnea.simulation.synthetic.body.restlessness import draw_bursts
from fedapnea.simulation.synthetic.body.script import Script, breath_hold_script, draw_events, sleep_script
from fedapnea.simulation.synthetic.clocks import BedClock, draw_clock
from fedapnea.simulation.synthetic.sensors.bcg import record_bcg
from fedapnea.simulation.synthetic.sensors.beds import BEDS
from fedapnea.simulation.synthetic.sensors.coupling import Coupling
from fedapnea.simulation.synthetic.sensors.ecg import record_ecg
from fedapnea.simulation.synthetic.sensors.logger import clip_samples, drop_samples
from fedapnea.simulation.synthetic.settings import (
    DEFAULT_BED,
    DEFAULT_ECG_FS,
    DEFAULT_MINUTES,
    MAX_SUBJECTS,
    Artefact,
    CohortSettings,
    check_range,
)
from fedapnea.simulation.synthetic.waves import CURVE_FS

MAX_AHI = 120


@dataclass(frozen=True, eq=False)
class NightPlan:
    """A night before it is rendered."""

    record: str
    subject: str
    ahi: float | None
    person: SyntheticPerson
    bed: str
    script: Script
    reference: Reference | None
    real_beats_s: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Rendering:
    beats: SyntheticBeats
    ecg: Float32Array
    bcg: Iterator[tuple[str, Float32Array]]
    bcg_fs: int
    script: Script
    movement: Events
    poor_postures: Events


@dataclass(frozen=True, eq=False)
class SyntheticNight:
    """A simulated recording, and the truth that no detector is given."""

    recording: Recording
    """What `read` would give for the night's file, with its reference."""
    beats_s: FloatArray
    """The time of each R peak."""
    script: Script
    """The pauses with their kinds, the arousals, the turns and the bursts of movement."""
    movement: Events
    """When the sleeper moves."""
    person: SyntheticPerson
    poor_postures: Events = field(default_factory=Events.of)
    """Where the heartbeat all but drowns."""


def synth_night(
    index: int = 0,
    *,
    minutes: int | None = None,
    seed: int = 0,
    protocol: str = "sleep",
    ahi: float | None = None,
    bed: str = DEFAULT_BED,
    ecg_fs: int = DEFAULT_ECG_FS,
    bcg_fs: int | None = None,
    heartbeat_only: bool = False,
    artefacts: str | Iterable[str] = (),
) -> SyntheticNight:
    """Return in memory the night that `synth` writes for person `index`, counted from 0.

    `ahi` sets the events an hour of a night's sleep, in place of the person's own.
    """
    check_range("index", index, 0, MAX_SUBJECTS - 1)
    if ahi is not None and not (protocol == "sleep" and 0 <= ahi <= MAX_AHI):
        raise InputError(f"ahi must be from 0 to {MAX_AHI}, and goes with the sleep protocol only.")
    settings = CohortSettings(
        minutes, seed, protocol, bed, ecg_fs, bcg_fs, heartbeat_only, Artefact.parse(artefacts)
    )
    plan = plan_night(index, settings, ahi)
    settings.check_size(plan.record, plan.script.duration_s, plan.bed)
    rendering = render(plan, settings)
    names, channels = zip(*rendering.bcg, strict=True)
    recording = Recording(
        plan.record,
        float(plan.script.duration_s),
        ecg=Signal.from_array(rendering.ecg, ecg_fs, ("ECG",)),
        bcg=Signal.from_array(channels, rendering.bcg_fs, names),
        reference=plan.reference,
        invalid=plan.script.invalid,
        simulated=True,
    )
    return SyntheticNight(
        recording,
        rendering.beats.times_s,
        rendering.script,
        rendering.movement,
        plan.person,
        rendering.poor_postures,
    )


def plan_night(index: int, settings: CohortSettings, ahi: float | None = None) -> NightPlan:
    """Invent a person and their night. Neither depends on the size of the cohort."""
    name = f"sim{index + 1:03d}"
    person = SyntheticPerson.draw(stream(settings.seed, name, "person"))
    rng = stream(settings.seed, name, "script")
    if settings.protocol == "sleep":
        duration_s = 60 * (settings.minutes or DEFAULT_MINUTES)
        events = draw_events(rng, person, duration_s, _draw_ahi(settings.seed, index) if ahi is None else ahi)
        script = sleep_script(rng, person, duration_s, events)
        ahi = round(len(events) * 3600 / duration_s, 2)
    else:
        protocol = ("v1", "v2")[index % 2] if settings.protocol == "breath-hold" else settings.protocol
        script = breath_hold_script(rng, person, protocol)
    reference = Reference.from_events(script.events, script.duration_s, script.invalid)
    return NightPlan(name, name, ahi, person, settings.bed_name(index), script, reference)


def plan_clock(plan: NightPlan, settings: CohortSettings) -> BedClock | None:
    """Return the bed's own clock, if it has one."""
    rng = stream(settings.seed, plan.record, "clock")
    return draw_clock(rng, plan.script.duration_s, settings.clocks) if settings.clocks else None


def render(plan: NightPlan, settings: CohortSettings) -> Rendering:
    person, script, bed = plan.person, plan.script, BEDS[plan.bed]

    def rng(purpose: str) -> Generator:
        return stream(settings.seed, plan.record, purpose)

    if Artefact.MOVEMENT in settings.artefacts:
        surges = None if plan.real_beats_s is None else measure_surges(plan.real_beats_s)
        script = replace(script, bursts=draw_bursts(rng("bursts"), script.duration_s, surges))
    postures = len(script.turns_s) + 1
    uneven = Artefact.POSTURES in settings.artefacts
    coupling = Coupling.draw(rng("coupling"), postures) if uneven else Coupling.even(postures)

    # Only the heart is told of the pauses, so nothing else can give them away.
    shown = script.without_pauses() if settings.heartbeat_only else script
    breathing = breathe(rng("breathing"), person, shown)
    movement = move(rng("movement"), person, shown)
    if plan.real_beats_s is None:
        beats = beat(rng("heart"), person, script, breathing)
    else:
        beats = SyntheticBeats(plan.real_beats_s, np.zeros(len(plan.real_beats_s), dtype=bool))

    bcg_fs = settings.bcg_fs or bed.fs
    ecg_form, bcg_form = stream(settings.seed, plan.subject, "form").spawn(2)
    ecg = record_ecg(rng("ecg"), ecg_form, settings.ecg_fs, beats, breathing, movement)
    bcg = record_bcg(rng("bcg"), bcg_form, bed, bcg_fs, beats, breathing, movement, coupling)
    if Artefact.DROPOUTS in settings.artefacts:
        bcg = drop_samples(rng("dropouts"), bcg, bcg_fs)
    if Artefact.CLIPPING in settings.artefacts:
        bcg = clip_samples(rng("clipping"), bcg, bcg_fs, movement)
    named = ((f"BCG{number}", samples) for number, samples in enumerate(bcg, 1))
    moving = Events.from_mask(movement.strength > 0, CURVE_FS)
    poor = coupling.poor_spans(script.turns_s, script.duration_s)
    return Rendering(beats, ecg, named, bcg_fs, script, moving, poor)


def stream(seed: int, *names: str) -> Generator:
    """Return random numbers for one purpose, which drawing more for another cannot shift."""
    return np.random.default_rng([seed, *(crc32(name.encode()) for name in names)])


def _draw_ahi(seed: int, index: int) -> float:
    """Every four people in a row hold the four severities, in a random order."""
    group, place = divmod(index, len(AHI_RANGES))
    rng = stream(seed, "severity", str(group))
    return float(rng.permutation([rng.uniform(*span) for span in AHI_RANGES])[place])
