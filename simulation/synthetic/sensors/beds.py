"""Kinds of bed sensor. The values are plausible ones, not measurements of any product."""

from dataclasses import dataclass

Range = tuple[float, float]
HEAD_FOOT, SIDEWAYS, VERTICAL = (1.0, 0.2, 0.2), (0.2, 0.5, 0.15), (0.25, 0.15, 0.7)


@dataclass(frozen=True)
class Bed:
    """A kind of sensor. Each bed of the kind draws its own value from each range."""

    directions: tuple[tuple[float, float, float], ...]
    """For each channel, how well it feels forces from head to foot, sideways and vertically."""
    places: tuple[float, ...]
    """For each channel, where it lies: 0 is under the chest and 1 under the abdomen."""
    polarities: tuple[int, ...]
    fs: int
    unit: str
    gain: Range
    """The size of the heartbeat, in `unit`."""
    resonance_hz: Range
    damping: Range
    high_pass_hz: float | None
    """None where the sensor feels the sleeper's weight, which shifts with each turn."""
    breathing: Range
    """The size of a breath against the heartbeat's."""
    snr_db: Range
    """The heartbeat against noise, from 2 to 15 Hz, in a channel that faces it."""


BEDS = {
    # The paper's: a three-axis strain gauge under each leg of a stiff frame.
    "load-cells": Bed(
        directions=(HEAD_FOOT, SIDEWAYS, VERTICAL) * 4,
        places=(0.2,) * 6 + (0.8,) * 6,
        polarities=(1, 1, 1, 1, -1, 1, -1, 1, -1, -1, -1, -1),
        fs=100,
        unit="N",
        gain=(0.05, 0.2),
        resonance_hz=(8, 13),
        damping=(0.15, 0.3),
        high_pass_hz=None,
        breathing=(6, 25),
        snr_db=(-2, 8),
    ),
    # One strip under the chest. It feels changes of force only, so a slow breath comes through weakly.
    "piezo-film": Bed(
        directions=((0.5, 0.2, 1.0),),
        places=(0.3,),
        polarities=(-1,),
        fs=140,
        unit="mV",
        gain=(2, 20),
        resonance_hz=(12, 18),
        damping=(0.3, 0.6),
        high_pass_hz=0.6,
        breathing=(15, 50),
        snr_db=(-3, 7),
    ),
    # Four air tubes across a soft mattress, which rings slowly and blurs the beat.
    "pneumatic-mat": Bed(
        directions=((0.4, 0.2, 0.7), (0.5, 0.2, 1.0), (0.4, 0.2, 0.8), (0.3, 0.1, 0.4)),
        places=(0.0, 0.3, 0.7, 1.0),
        polarities=(1, 1, 1, 1),
        fs=50,
        unit="Pa",
        gain=(0.3, 1.5),
        resonance_hz=(3.5, 5.5),
        damping=(0.2, 0.4),
        high_pass_hz=0.03,
        breathing=(25, 80),
        snr_db=(-5, 5),
    ),
}
