"""What happens in a night, and when."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.simulation.synthetic.body.people import SyntheticPerson

SHORTEST_PAUSE_S = 10.0
SHORTEST_RECOVERY_S = 8.0
EVENTS_PER_RUN = 10
TURNS_PER_HOUR = 2.0


class ApneaType(StrEnum):
    """The kinds of pause, by the text of their EDF+ annotation."""

    OBSTRUCTIVE = "Obstructive apnea"
    CENTRAL = "Central apnea"
    HYPOPNEA = "Hypopnea"
    HOLD = "Breath hold"


class Pause(NamedTuple):
    start_s: float
    end_s: float
    kind: ApneaType


@dataclass(frozen=True, eq=False)
class Script:
    duration_s: int
    pauses: tuple[Pause, ...]
    arousals_s: FloatArray
    """Surges of heart rate and breathing that no pause caused."""
    turns_s: FloatArray
    """Changes of posture."""
    invalid: Events = field(default_factory=Events.of)
    """The only movement that the file marks: what a protocol asks for, or a real night rules out."""
    bursts: Events = field(default_factory=Events.of)
    """Strong movements that leave the posture as it was."""

    @property
    def events(self) -> Events:
        return Events.of([p.start_s for p in self.pauses], [p.end_s - p.start_s for p in self.pauses])

    def without_pauses(self) -> "Script":
        return replace(self, pauses=())


class _HoldProtocol(NamedTuple):
    duration_s: int
    holds_s: tuple[int, ...]
    movement: Events


HOLD_S = 30
_PROTOCOLS = {
    "v1": _HoldProtocol(720, (60, 120, 180, 240, 480, 540, 600, 660), Events.of(300, 180)),
    "v2": _HoldProtocol(420, (60, 150, 240, 330), Events.of()),
}


def breath_hold_script(rng: Generator, person: SyntheticPerson, protocol: str) -> Script:
    """Return protocol `v1` or `v2` of the Hradec Králové breath-hold data set."""
    duration_s, holds_s, movement = _PROTOCOLS[protocol]
    pauses = tuple(Pause(start_s, start_s + HOLD_S, ApneaType.HOLD) for start_s in holds_s)
    arousals_s = _random_times(rng, person.arousals_per_hour, duration_s)
    return Script(duration_s, pauses, arousals_s, movement.start_s + movement.duration_s / 2, movement)


def sleep_script(rng: Generator, person: SyntheticPerson, duration_s: int, events: Events) -> Script:
    """Return a night round the given events. Its arousals and turns do not depend on them."""
    arousals_s = _random_times(rng, person.arousals_per_hour, duration_s)
    turns_s = _random_times(rng, TURNS_PER_HOUR, duration_s)
    kinds = (ApneaType.OBSTRUCTIVE, ApneaType.CENTRAL, ApneaType.HYPOPNEA)
    chosen = rng.choice(len(kinds), len(events), p=person.pause_mix)
    pauses = tuple(map(Pause, events.start_s, events.end_s, (kinds[index] for index in chosen)))
    return Script(duration_s, pauses, arousals_s, turns_s)


def draw_events(rng: Generator, person: SyntheticPerson, duration_s: int, ahi: float) -> Events:
    """Return about `ahi` events an hour, in runs with quiet sleep between them."""
    count = round(ahi * duration_s / 3600)
    if count == 0:
        return Events.of()
    shortest_s = np.array([[SHORTEST_PAUSE_S], [SHORTEST_RECOVERY_S]])
    usual_s = np.array([[person.pause_s], [person.recovery_s]])
    extra_s = (usual_s - shortest_s) * rng.gamma(4, 1 / 4, (2, count))
    # The worst nights have short cycles, or their events would not fit.
    extra_s *= min(1.0, (0.9 * duration_s - count * shortest_s.sum()) / extra_s.sum())
    pauses_s, recoveries_s = shortest_s + extra_s
    cycles_s = pauses_s + recoveries_s

    opens_run = np.r_[True, rng.random(count - 1) < 1 / EVENTS_PER_RUN]
    quiet_s = np.zeros(count)
    quiet_s[opens_run] = (duration_s - cycles_s.sum()) * rng.dirichlet(np.ones(opens_run.sum() + 1))[1:]
    starts_s = np.cumsum(quiet_s + cycles_s) - cycles_s
    # Quarters of a second are exact in binary and in an annotation's text.
    return Events.of(np.round(starts_s * 4) / 4, np.round(pauses_s * 4) / 4)


def _random_times(rng: Generator, per_hour: float, duration_s: int) -> FloatArray:
    return np.sort(rng.uniform(0, duration_s, rng.poisson(per_hour * duration_s / 3600)))
