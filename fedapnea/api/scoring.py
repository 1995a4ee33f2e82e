"""Scoring a night."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fedapnea.client.scoring.listing import find_nights
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.night import ScoredNight
from fedapnea.client.scoring.report import write_night_report
from fedapnea.client.scoring.sensors import score_entry, score_recording
from fedapnea.client.scoring.summary import NightSummary, summarise
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Recording


@dataclass(frozen=True, eq=False)
class Score:
    """One night, model-labelled."""

    summary: NightSummary
    """A record of summary.json: `ahi, ahi_low, ahi_high, severity, usable_minutes, warnings` and more."""
    minutes: pd.DataFrame = field(repr=False)
    """`record, start_s, probability, predicted, usable`. An unusable minute has no prediction."""
    events: pd.DataFrame = field(repr=False)
    """`record, start_s, duration_s, confidence`"""
    _night: ScoredNight = field(repr=False)

    @property
    def bed(self) -> Score | None:
        """The bed sensor's own result, on the same clock, if the night has both a heart and a bed."""
        night, summary = self._night.bed, self.summary.bed
        return _as_score(night, summary) if night and summary else None

    def write_report(self, path: str | Path) -> None:
        """Write the night's report as one HTML file."""
        write_night_report(self._night, self.summary, Path(path))


def score(recording: Recording | str | Path, model: str | Path | None = None) -> Score:
    """Find a night's apneas and estimate its AHI, with a model file or else the shipped ECG model.

    An ECG model scores a bed sensor from its heartbeats, which has not been validated against a sleep study.
    A heart file is scored together with the bed file beside it, and a bed file by itself.
    """
    if isinstance(recording, Recording):
        night = score_recording(recording, load_model(model))
    else:
        entry, *others = find_nights(Path(recording), Channels())
        if others:
            raise InputError(
                f"{recording} is a folder of {len(others) + 1} nights. Name one recording in it."
            )
        night = score_entry(entry, load_model(model), Channels())
    return _as_score(night, summarise(night))


def _as_score(night: ScoredNight, summary: NightSummary) -> Score:
    return Score(summary, night.minutes_table(), night.events_table(), night)
