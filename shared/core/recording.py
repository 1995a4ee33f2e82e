"""A night as the rest of the project sees it, whatever file it came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import EventKind, Events, Reference
from fedapnea.shared.core.hypnogram import Hypnogram
from fedapnea.shared.core.traits import Traits

SIMULATOR_MARK = "fedapnea-synth"
"""The equipment code in the header of every simulated EDF, so that its figures are always marked."""

BeatDetector = Literal["sleepecg", "neurokit"]


@dataclass(frozen=True, eq=False)
class Signal:
    """Channels that share a sampling rate. Samples may stay on disk until they are asked for."""

    channels: tuple[str, ...]
    fs: float
    length: int
    source: Callable[[int, int], Float32Array] = field(repr=False)
    """Returns samples [start, stop) as (channel, time), with NaN where there is no valid sample."""
    channel_sources: tuple[Callable[[int, int], Float32Array], ...] = field(default=(), repr=False)
    """The same for each channel alone, where that is quicker than reading them all."""

    @classmethod
    def from_array(cls, samples: ArrayLike, fs: float, channels: tuple[str, ...]) -> Signal:
        array = np.atleast_2d(np.asarray(samples, dtype=np.float32))
        return cls(channels, fs, array.shape[1], lambda start, stop: array[:, start:stop])

    @property
    def duration_s(self) -> float:
        return self.length / self.fs

    def channel(self, index: int) -> Signal:
        def from_all(start: int, stop: int) -> Float32Array:
            return self.source(start, stop)[index : index + 1]

        source = self.channel_sources[index] if self.channel_sources else from_all
        return Signal((self.channels[index],), self.fs, self.length, source)

    def read(self, start: int = 0, stop: int | None = None) -> Float32Array:
        """Return samples [start, stop) as (channel, time); by default, all of them."""
        stop = self.length if stop is None else min(stop, self.length)
        return self.source(min(max(start, 0), stop), stop)


@dataclass(frozen=True, eq=False)
class Recording:
    """One night: an ECG lead, beat times, a bed sensor, or several of these."""

    name: str
    duration_s: float
    ecg: Signal | None = None
    beats_s: FloatArray | None = None
    """Beat times that came with the recording. Where there is a waveform, it is used instead."""
    bcg: Signal | None = None
    reference: Reference | None = None
    invalid: Events = field(default_factory=Events.of)
    """Spans that the file itself marks as bad: a validity flag, a gap, known movement."""
    simulated: bool = False
    files: tuple[Path, ...] = ()
    """Every file that it was read from, the reference included."""
    warnings: tuple[str, ...] = ()
    traits: Traits = field(default_factory=Traits)
    """No reader fills these in. They come from a folder's `Entry`, or from the caller."""
    start_clock_s: float | None = None
    """When it starts by its device's clock, in seconds from midnight."""
    hypnogram: Hypnogram | None = None
    """The scorer's sleep stages. A night may have them without a `reference`, which is about apnea."""
    event_kinds: tuple[EventKind, ...] = ()
    reference_warnings: tuple[str, ...] = ()
    """Those of the `warnings` that cast doubt on the labels."""
    reference_error: str | None = None
    """Why the reference cannot be read, where the night was opened without it."""
    beat_detector: BeatDetector = "sleepecg"

    @property
    def has_heartbeats(self) -> bool:
        return self.ecg is not None or self.beats_s is not None


@dataclass(frozen=True, repr=False)
class Channels:
    """What a user said about the channels with --ecg, --bcg, --fs, --rr and --beat-detector."""

    ecg: str | None = None
    bcg: tuple[str, ...] = ()
    fs: float | None = None
    """The sampling rate in Hz, for files that do not state their own."""
    bed_file: bool = field(default=False, repr=False)
    """The file is known to be a bed sensor's, so its channels need not be called BCG."""
    rr: str | None = None
    """The column of RR intervals."""
    beat_detector: str | None = None

    def __repr__(self) -> str:
        """Caches and unfinished runs are keyed by this, so newer options show only where they are set."""
        values = {option.name: getattr(self, option.name) for option in fields(self) if option.repr}
        shown = (
            f"{name}={value!r}" for name, value in values.items() if value or name in ("ecg", "bcg", "fs")
        )
        return f"Channels({', '.join(shown)})"


@dataclass(frozen=True)
class Entry:
    """A recording found in a data folder, and whose night it is."""

    record: str
    path: Path
    subject: str
    dataset: str
    """`apnea-ecg`, `slpdb`, `ucddb`, `hugcdn` or `shhs` if the set is recognised, or the folder's name."""
    site: str | None = None
    ahi: float | None = None
    """The clinical apnea-hypopnea index, in events an hour."""
    traits: Traits = field(default_factory=Traits)
    bcg_path: Path | None = None
    """The bed sensor's file, where another device recorded it. `path` is then the heart's."""
    bcg_offset_s: float | None = None
    """Where the BCG's first sample lies on the heart recording's clock, if the user has set that."""

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.path, self.bcg_path) if self.bcg_path else (self.path,)
