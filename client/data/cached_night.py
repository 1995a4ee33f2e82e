"""A prepared night as JSON, so that its recording need not be read to know its length and labels."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import ConfigDict

from fedapnea.client.alignment import Alignment
from fedapnea.client.data.nights import Night
from fedapnea.shared.core.events import Events, Reference
from fedapnea.shared.core.hypnogram import Hypnogram
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models.detector import Sensor


class _Labels(Schema):
    minute_start_s: list[float]
    apnea: list[bool]
    events: list[list[float]] | None
    lead_s: float

    @classmethod
    def of(cls, scored: Reference) -> Self:
        events = None if scored.events is None else [own.tolist() for own in vars(scored.events).values()]
        minutes = {"minute_start_s": scored.minute_start_s.tolist(), "apnea": scored.apnea.tolist()}
        return cls(**minutes, events=events, lead_s=scored.lead_s)

    def reference(self) -> Reference:
        events = None if self.events is None else Events(*map(np.array, self.events))
        return Reference(np.array(self.minute_start_s), np.array(self.apnea, bool), events, self.lead_s)


class CachedNight(Schema):
    """All of a `Night` that its `Entry` does not give."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    duration_s: float
    has_heartbeats: bool
    has_waveform: bool
    sensor: Sensor | None
    simulated: bool
    warnings: tuple[str, ...]
    checksums: dict[str, str]
    alignment: Alignment | None
    labels: _Labels | None
    stages: bytes | None

    @classmethod
    def of(cls, night: Night) -> Self:
        return cls(
            **{name: value for name, value in vars(night).items() if name in cls.model_fields},
            labels=night.reference and _Labels.of(night.reference),
            stages=night.hypnogram and night.hypnogram.stages.tobytes(),
        )

    def night(self, entry: Entry, folder: Path) -> Night:
        return Night(
            **{name: value for name, value in self if name not in ("labels", "stages")},
            record=entry.record,
            subject=entry.subject,
            ahi=entry.ahi,
            traits=entry.traits,
            file_stem=entry.path.stem,
            folder=folder,
            reference=self.labels.reference() if self.labels else None,
            hypnogram=None if self.stages is None else Hypnogram(np.frombuffer(self.stages, np.int8)),
        )
