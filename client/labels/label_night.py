"""One night, from its recording to its events and window labels."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fedapnea.client.alignment import AlignedNight, Alignment
from fedapnea.client.labels.labelling_model import LabellingModel
from fedapnea.client.teacher.rules import find_events
from fedapnea.client.teacher.udf import LEFT_OUT, Shape, WindowLabels, gaussian, label_windows, udf_curve
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.shared.signals.ecg.indicators import Indicators, compute_indicators
from fedapnea.shared.signals.ecg.rhythm import assess_rhythm


@dataclass(frozen=True)
class Labelling:
    """How to label: the teacher, the UDF and the windows."""

    rules: RuleSettings = field(default_factory=RuleSettings)
    window_s: float = 30.0
    stride_s: float = 15.0
    baskets: int = 2
    shape: Shape = gaussian
    model: LabellingModel | None = None
    """The teacher in place of the rules."""


@dataclass(frozen=True, eq=False)
class LabelledRecording:
    recording: Recording
    labelling: Labelling
    indicators: Indicators
    events: Events
    excluded: Events
    """Unusable ECG, an unreadable rhythm, invalid flags and movement: what no labelled window may touch."""
    windows: WindowLabels
    alignment: Alignment | None = None
    warnings: tuple[str, ...] = ()

    def events_table(self) -> pd.DataFrame:
        return self._table(
            start_s=self.events.start_s,
            duration_s=self.events.duration_s,
            confidence=self.events.confidence.round(3),
        )

    def windows_table(self) -> pd.DataFrame:
        return self._table(
            start_s=self.windows.start_s.round(6),
            duration_s=self.labelling.window_s,
            udf=self.windows.udf.round(6),
            label=pd.arrays.IntegerArray(self.windows.label, mask=self.windows.label == LEFT_OUT),
            **({"bcg_start_s": bed_s.round(3)} if (bed_s := self._bed_start_s()) is not None else {}),
        )

    def _bed_start_s(self) -> FloatArray | None:
        """Return where each window starts in the bed's own file, if that has a clock of its own."""
        if self.alignment and self.alignment.clock and self.alignment.moves_bed:
            return self.alignment.clock.to_bed(self.windows.start_s)
        return None

    def indicators_table(self) -> pd.DataFrame:
        udf = udf_curve(self.events, self.recording.duration_s, self.labelling.shape)
        return self._table(time_s=np.arange(len(udf), dtype=np.float64), **self.indicators, udf=udf)

    def _table(self, **columns: object) -> pd.DataFrame:
        return pd.DataFrame({"record": self.recording.name, **columns})


def label_night(night: AlignedNight, labelling: Labelling) -> LabelledRecording:
    """Run the teacher on a night's heartbeats, and the UDF on its events. The reference is not read.

    Where the bed has a file of its own, only the windows that it recorded are listed.
    """
    recording = night.recording
    heartbeats = night.heartbeats or find_heartbeats(recording)  # Which says what is missing.
    indicators = compute_indicators(heartbeats)
    rhythm = assess_rhythm(heartbeats)
    unreadable = rhythm.unreadable()
    excluded = heartbeats.unusable.union(night.movement, unreadable)
    if labelling.model:
        events, unread = labelling.model.find_events(recording, heartbeats)
        excluded = excluded.union(unread)
    else:
        events = find_events(indicators, labelling.rules)
    events = events[unreadable.covered_s(events.end_s - 1, 1) == 0]
    windows = label_windows(
        events,
        recording.duration_s,
        excluded,
        window_s=labelling.window_s,
        stride_s=labelling.stride_s,
        baskets=labelling.baskets,
        shape=labelling.shape,
    )
    if night.alignment and night.alignment.clock and night.alignment.moves_bed:
        absent_s = night.alignment.clock.uncovered(recording.duration_s).covered_s(
            windows.start_s, labelling.window_s
        )
        windows = WindowLabels(*(column[absent_s < labelling.window_s] for column in vars(windows).values()))
    warnings = (*recording.warnings, *rhythm.warnings())
    return LabelledRecording(
        recording, labelling, indicators, events, excluded, windows, night.alignment, warnings
    )
