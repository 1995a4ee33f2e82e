"""One night, from its recording to its minutes, events and AHI."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedapnea.client.inference.ahi import AhiEstimate, enough_minutes, estimate_night, is_usable
from fedapnea.client.scoring.model import LoadedModel
from fedapnea.client.scoring.model_output import Detected, ModelOutput, run_model
from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S, Events, minute_starts
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.evaluation.ahi import estimate_ahi
from fedapnea.shared.models.detector import THRESHOLD
from fedapnea.shared.models.prediction import Prediction
from fedapnea.shared.storage.output import Columns
from fedapnea.shared.training.ahi_regression import AhiRegression

SHORTEST_EVENT_S = 10.0
"""By definition."""
_SHORTFALL_S = 2.0  # A last minute still counts if it ends at its last beat, or lacks a cut-off record.


@dataclass(frozen=True)
class BedAlignment:
    """How the bed was put on the heart's clock, or why it was not."""

    aligned: bool
    offset_s: float | None = None
    drift_ppm: float | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class ScoredNight:
    recording: Recording
    model: LoadedModel
    output: ModelOutput
    start_s: FloatArray
    """Of each whole minute."""
    usable: BoolArray
    events: Events
    bed: ScoredNight | None = None
    """The same model on the bed's heartbeats, on this night's clock, if the night has both signals."""
    alignment: BedAlignment | None = None

    @property
    def from_bed_beats(self) -> bool:
        """Whether an ECG model read a bed sensor."""
        return self.output.sensor == "bed" and not self.model.reads_bed

    @property
    def ahi_counts_events(self) -> bool:
        """Whether the AHI rests on the model's timed events as well as on its minutes."""
        prediction = self.output.prediction
        times_events = isinstance(prediction, Prediction) and prediction.end is not None
        return times_events and isinstance(self.model.ahi, AhiRegression)

    def probability_at(self, starts_s: FloatArray) -> FloatArray:
        """Return the model's belief in the minutes that start at these times, usable or not."""
        logits = self.output.prediction.minutes(starts_s)
        # Rounded as written, so that the file alone gives the predictions.
        return self.model.detector.calibration.probability(logits).round(4)

    def usable_at(self, starts_s: FloatArray) -> BoolArray:
        return is_usable(starts_s, self.output.unusable)

    @property
    def probability(self) -> FloatArray:
        """NaN where the minute is unusable."""
        return np.where(self.usable, self.probability_at(self.start_s), np.nan)

    @property
    def apnea(self) -> BoolArray:
        return self.probability >= THRESHOLD

    @property
    def apnea_minutes_an_hour(self) -> float:
        """In each hour of usable recording."""
        return float(estimate_ahi(self.apnea.sum(), self.usable.sum()))

    @property
    def asleep(self) -> FloatArray | None:
        """The probability of sleep, NaN where the minute is unusable. None if the model cannot tell."""
        asleep = self.output.prediction.sleep_probability(self.start_s)
        return None if asleep is None else np.where(self.usable, asleep.round(4), np.nan)

    def estimate(self) -> AhiEstimate | None:
        """None where the AHI is withheld."""
        if not self.supports_ahi:
            return None
        calibration, starts_s = self.model.detector.calibration, self.start_s[self.usable]
        return estimate_night(self.output.prediction, calibration, starts_s, self.model.ahi)

    @property
    def supports_ahi(self) -> bool:
        return enough_minutes(int(self.usable.sum()), len(self.usable)) and not self.output.unreadable_rhythm

    @property
    def unusable_minutes(self) -> Events:
        return Events.of(self.start_s[~self.usable], MINUTE_S).union()

    def minutes_table(self) -> Columns:
        asleep = self.asleep
        return self._table(
            start_s=self.start_s,
            probability=self.probability,
            predicted=np.ma.array(self.apnea.astype(np.int8), mask=~self.usable),
            usable=self.usable.astype(np.int8),
            asleep=np.full(len(self.start_s), np.nan) if asleep is None else asleep,
        )

    def events_table(self) -> Columns:
        return self._table(
            start_s=self.events.start_s,
            duration_s=self.events.duration_s,
            confidence=self.events.confidence.round(3),
        )

    def _table(self, **columns: NDArray[Any]) -> Columns:
        lists = {name: values.tolist() for name, values in columns.items()}
        return {"record": [self.recording.name] * len(lists["start_s"]), **lists}


def score_night(recording: Recording, model: LoadedModel, detected: Detected | None = None) -> ScoredNight:
    """Run a model over one signal of a night. The reference is not read."""
    starts_s = minute_starts(recording.duration_s + _SHORTFALL_S)
    if recording.duration_s < MINUTE_S:
        raise InputError(
            f"{recording.name} lasts {recording.duration_s:.0f} s, and nights are scored by the minute. "
            "Give a longer recording, or check its sampling rate."
        )
    output = run_model(recording, model, detected or Detected())
    if not np.isfinite(output.prediction.minutes(starts_s)).all():
        raise InputError(f"{model.name} gives no numbers for {recording.name}. Copy or train it again.")
    usable = is_usable(starts_s, output.unusable)
    last_s = starts_s[-1] + MINUTE_S  # What follows is less than a minute, and is not scored.
    lost = Events.of(starts_s[~usable], MINUTE_S).union(Events.of(last_s, MINUTE_S))
    events = output.proposed
    events = events[(events.confidence >= THRESHOLD) & (events.duration_s >= SHORTEST_EVENT_S)]
    return ScoredNight(recording, model, output, starts_s, usable, events[~_touches(events, lost)])


def _touches(events: Events, spans: Events) -> BoolArray:
    """`spans` must not overlap each other."""
    return np.searchsorted(spans.start_s, events.end_s) > np.searchsorted(
        spans.end_s, events.start_s, "right"
    )
