"""Spans of time (apneas, movement, signal loss) and the reference labels made of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fedapnea.shared.core.arrays import BoolArray, FloatArray

MINUTE_S = 60.0
APNEA_MINUTE_COVER_S = 5.0
WINDOW_S = 30.0
"""The length of the bed sensor's windows, which the UDF labels."""
STEP_S = 5.0
"""Every network gives a night one logit for each step of this length."""


@dataclass(frozen=True, eq=False)
class Events:
    """Spans in seconds from a recording's start, sorted by start. They may overlap."""

    start_s: FloatArray
    duration_s: FloatArray
    confidence: FloatArray
    """From 0 to 1. A scorer's events have 1."""

    @classmethod
    def of(cls, start_s: ArrayLike = (), duration_s: ArrayLike = (), confidence: ArrayLike = 1.0) -> Events:
        """Build events in any order; a single duration or confidence serves them all."""
        starts = np.atleast_1d(np.asarray(start_s, dtype=np.float64))
        order = np.argsort(starts, kind="stable")
        durations, confidences = (
            np.broadcast_to(np.asarray(values, dtype=np.float64), starts.shape)[order]
            for values in (duration_s, confidence)
        )
        return cls(starts[order], durations, confidences)

    @classmethod
    def from_mask(cls, mask: BoolArray, fs: float) -> Events:
        """Return the runs of True in a mask sampled at `fs`."""
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        return cls.of(edges[::2] / fs, (edges[1::2] - edges[::2]) / fs)

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, keep: BoolArray) -> Events:
        return Events(self.start_s[keep], self.duration_s[keep], self.confidence[keep])

    @property
    def end_s(self) -> FloatArray:
        return self.start_s + self.duration_s

    def union(self, *others: Events) -> Events:
        """Return the time that any of the events cover, as spans that do not touch."""
        spans = Events.of(
            np.concatenate([events.start_s for events in (self, *others)]),
            np.concatenate([events.duration_s for events in (self, *others)]),
        )
        if not len(spans):
            return spans
        reach_s = np.maximum.accumulate(spans.end_s)
        opens = np.r_[True, spans.start_s[1:] > reach_s[:-1]]
        closes = np.r_[opens[1:], True]
        return Events.of(spans.start_s[opens], reach_s[closes] - spans.start_s[opens])

    def covered_s(self, starts_s: FloatArray, window_s: float) -> FloatArray:
        """Return how many seconds of each window the events cover. Overlaps count once."""
        spans = self.union()
        if not len(spans):
            return np.zeros(len(starts_s))
        edges_s = np.column_stack([spans.start_s, spans.end_s]).ravel()
        total_s = np.cumsum(spans.duration_s)
        covered_by_edge_s = np.column_stack([total_s - spans.duration_s, total_s]).ravel()
        before, after = (np.interp(t, edges_s, covered_by_edge_s) for t in (starts_s, starts_s + window_s))
        return np.round(after - before, 6)  # Rounding error must not decide "at least 5 s" or "touches".


@dataclass(frozen=True, eq=False)
class Reference:
    """What a scorer said of a night: the minutes they scored, and the events if they timed them."""

    minute_start_s: FloatArray
    """Multiples of 60. A minute that was not scored is left out."""
    apnea: BoolArray
    """For each of those minutes."""
    events: Events | None = None
    """None where the scorer did not time them."""
    lead_s: float = 0.0
    """How long before its minute begins the time that a label describes. Apnea-ECG's lead by 30 s."""

    @property
    def judged_start_s(self) -> FloatArray:
        """Where to read a model, or to put a label, so that the two speak of the same 60 s."""
        return self.minute_start_s - self.lead_s

    @classmethod
    def from_events(cls, events: Events, duration_s: float, unscored: Events | None = None) -> Reference:
        """Label each whole minute, except those that touch an `unscored` span."""
        starts_s = minute_starts(duration_s)
        if unscored is not None:
            starts_s = starts_s[unscored.covered_s(starts_s, MINUTE_S) == 0]
        return cls(starts_s, apnea_minutes(events, starts_s), events)


@dataclass(frozen=True)
class EventKind:
    """One name that a scorer used in one file, and what was made of it."""

    name: str
    count: int
    counted: bool
    """Whether these are among the reference's events."""
    meaning: str
    file: str


def minute_starts(duration_s: float) -> FloatArray:
    """Return the start of each whole minute of a recording."""
    return np.arange(round(duration_s, 3) // MINUTE_S) * MINUTE_S


def apnea_minutes(events: Events, starts_s: FloatArray) -> BoolArray:
    """A minute is apnea when events cover at least 5 s of it."""
    return events.covered_s(starts_s, MINUTE_S) >= APNEA_MINUTE_COVER_S
