"""File formats. Each module has the two functions of a `Format`, and a line in the registry."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from fedapnea.client.io.formats.edf_file import Annotation
from fedapnea.client.io.settings import ReadingSettings
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Channels, Recording


@dataclass(frozen=True)
class Contents:
    """What a file holds by itself, and what is needed to place a reference that lies beside it."""

    recording: Recording
    annotation_fs: float
    """The rate at which WFDB annotations beside it count, unless they state their own."""
    start_clock_s: float | None = None
    """The time of day at which it starts, in seconds from midnight."""
    unscored: Events = field(default_factory=Events.of)
    """Spans that no reference can speak for."""
    annotations: tuple[Annotation, ...] = ()
    settings: ReadingSettings = field(default_factory=ReadingSettings)


class Format(Protocol):
    def locate(self, path: Path, /) -> Path | None:
        """Return the main file of the recording that `path` is part of, even if it is broken, or None."""

    def load(self, path: Path, channels: Channels, /) -> Contents:
        """Open a main file, leaving its samples on disk."""


def gap_warnings(gaps: Events) -> tuple[str, ...]:
    if not len(gaps):
        return ()
    return (f"Recording stopped {len(gaps)} time(s), for {gaps.duration_s.sum():g} s in all.",)
