"""How a bed sensor's clock relates to the heart recording's, and moving data from one to the other."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.core.schema import Schema


class Segment(Schema):
    """A part of the bed's recording in which its clock does not jump."""

    bed_start_s: float
    bed_stop_s: float
    offset_s: float


class Clock(Schema):
    """Within a segment, heart_s = offset_s + bed_s / (1 + drift_ppm * 1e-6). Outside, it is not known."""

    segments: tuple[Segment, ...]
    drift_ppm: float = 0.0

    @classmethod
    def shifted(cls, offset_s: float, bed_duration_s: float) -> "Clock":
        return cls(segments=(Segment(bed_start_s=0, bed_stop_s=bed_duration_s, offset_s=offset_s),))

    @property
    def rate(self) -> float:
        return 1 + self.drift_ppm * 1e-6

    def stretched(self, factor: float) -> "Clock":
        """Return the clock of a bed whose times are `factor` times these."""
        segments = (
            Segment(bed_start_s=s.bed_start_s * factor, bed_stop_s=s.bed_stop_s * factor, offset_s=s.offset_s)
            for s in self.segments
        )
        return Clock(segments=tuple(segments), drift_ppm=(self.rate * factor - 1) * 1e6)

    def extended(self, bed_duration_s: float) -> "Clock":
        """Return this clock carried on to both ends of the bed's recording."""
        segments = list(self.segments)
        segments[0] = segments[0].model_copy(update={"bed_start_s": 0.0})
        segments[-1] = segments[-1].model_copy(update={"bed_stop_s": bed_duration_s})
        return Clock(segments=tuple(segments), drift_ppm=self.drift_ppm)

    def to_heart(self, bed_s: ArrayLike) -> FloatArray:
        """Return NaN where the clock is not known."""
        bed_s = np.asarray(bed_s, dtype=np.float64)
        heart_s = np.full(bed_s.shape, np.nan)
        for segment in self.segments:
            inside = (bed_s >= segment.bed_start_s) & (bed_s < segment.bed_stop_s)
            heart_s[inside] = segment.offset_s + bed_s[inside] / self.rate
        return heart_s

    def to_bed(self, heart_s: ArrayLike) -> FloatArray:
        """Return NaN where the bed recorded nothing, or its clock is not known."""
        heart_s = np.asarray(heart_s, dtype=np.float64)
        bed_s = np.full(heart_s.shape, np.nan)
        for segment in self.segments:
            candidate_s = (heart_s - segment.offset_s) * self.rate
            inside = (candidate_s >= segment.bed_start_s) & (candidate_s < segment.bed_stop_s)
            bed_s[inside] = candidate_s[inside]
        return bed_s

    def uncovered(self, heart_duration_s: float) -> Events:
        """Return the parts of the heart recording that have no bed signal."""
        edges_s = np.array([(s.bed_start_s, s.bed_stop_s) for s in self.segments]).reshape(-1, 2) / self.rate
        edges_s = (edges_s + np.array([[s.offset_s] for s in self.segments])).clip(0, heart_duration_s)
        covered = Events.of(edges_s[:, 0], edges_s[:, 1] - edges_s[:, 0]).union()
        starts_s, ends_s = np.r_[0.0, covered.end_s], np.r_[covered.start_s, heart_duration_s]
        gaps = Events.of(starts_s, ends_s - starts_s)
        return gaps[gaps.duration_s > 0]

    def move_events(self, events: Events) -> Events:
        """Return spans of the bed's recording on the heart's clock, cut where the clock jumps."""
        moved = []
        for segment in self.segments:
            start_s, end_s = np.clip([events.start_s, events.end_s], segment.bed_start_s, segment.bed_stop_s)
            spans = Events.of(segment.offset_s + start_s / self.rate, (end_s - start_s) / self.rate)
            moved.append(spans[spans.duration_s > 0])
        return Events.of().union(*moved)

    def move_traces(self, traces: Float32Array, fs: float, heart_duration_s: float) -> Float32Array:
        """Return (channel, time) on the heart's clock, with 0 where there is no bed signal."""
        places = self.to_bed(np.arange(math.ceil(heart_duration_s * fs)) / fs) * fs
        known = np.isfinite(places)
        moved = np.zeros((len(traces), len(places)), dtype=np.float32)
        moved[:, known] = traces[:, np.rint(places[known]).astype(np.int64).clip(max=traces.shape[1] - 1)]
        return moved

    def move_signal(self, bcg: Signal, heart_duration_s: float) -> Signal:
        """Return the signal on the heart's clock, NaN where there is none. Its samples stay on disk."""

        def source(start: int, stop: int) -> Float32Array:
            places = self.to_bed(np.arange(start, stop) / bcg.fs) * bcg.fs
            known = np.flatnonzero(np.isfinite(places))
            nearest = np.rint(places[known]).astype(np.int64).clip(max=bcg.length - 1)
            samples = np.full((len(bcg.channels), stop - start), np.nan, dtype=np.float32)
            if len(known):
                samples[:, known] = bcg.read(int(nearest.min()), int(nearest.max()) + 1)[
                    :, nearest - nearest.min()
                ]
            return samples

        return Signal(bcg.channels, bcg.fs, round(heart_duration_s * bcg.fs), source)
