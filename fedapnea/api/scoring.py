"""Scoring nights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import pandas as pd

from fedapnea.api.arguments import as_channels
from fedapnea.client.io.batch import map_nights
from fedapnea.client.scoring.listing import find_nights
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.night import ScoredNight
from fedapnea.client.scoring.report import write_night_report
from fedapnea.client.scoring.sensors import score_entry, score_recording
from fedapnea.client.scoring.summary import NightSummary, nights_table, summarise
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Entry, Recording


@dataclass(frozen=True, eq=False)
class Score:
    """One night or several, model-labelled."""

    summaries: tuple[NightSummary, ...]
    """The records of summary.json: `ahi, ahi_low, ahi_high, severity, usable_minutes, warnings` and more."""
    minutes: pd.DataFrame = field(repr=False)
    """`record, start_s, probability, predicted, usable, asleep`. An unusable minute has no prediction."""
    events: pd.DataFrame = field(repr=False)
    """`record, start_s, duration_s, confidence`"""
    errors: tuple[str, ...] = ()
    """Why each of the other recordings could not be scored."""
    _night: ScoredNight | None = field(default=None, repr=False)

    @property
    def nights(self) -> pd.DataFrame:
        """`record, ahi, ahi_low, ahi_high, severity, usable_minutes, sleep_minutes, warnings`"""
        figures = dict.fromkeys(("ahi", "ahi_low", "ahi_high", "sleep_minutes"), float)
        return pd.DataFrame(nights_table(self.summaries)).astype(figures)

    @property
    def summary(self) -> NightSummary:
        """That of the one night."""
        self._only_night()
        return self.summaries[0]

    @property
    def bed(self) -> Score | None:
        """The bed sensor's own result, on the same clock, if the night has both a heart and a bed."""
        night, summary = self._only_night().bed, self.summary.bed
        return _as_score(night, summary) if night and summary else None

    def write_report(self, path: str | Path) -> None:
        """Write the one night's report as an HTML file."""
        write_night_report(self._only_night(), self.summary, Path(path))

    def _only_night(self) -> ScoredNight:
        if self._night is None:
            raise InputError(
                "This result is of several nights. See its `nights`, or score one of them alone."
            )
        return self._night


def score(
    recording: Recording | str | Path | Sequence[str | Path],
    model: str | Path | None = None,
    *,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
    plugin: str | type | None = None,
) -> Score:
    """Find apneas and estimate the AHI, with a model file or else the shipped ECG model.

    `recording` is a night, a folder, or a list of files and folders. Among several, one that cannot be scored
    is named in `errors`. A heart file is scored with the bed file beside it, and a bed file by itself.
    An ECG model scores a bed sensor from its heartbeats, which has not been validated against a sleep study.
    `plugin` names the class of a model of your own that is not installed.
    """
    if plugin is not None:
        from fedapnea.plugins import register

        register(plugin)
    if isinstance(recording, Recording):
        night = score_recording(recording, load_model(model))
        return _as_score(night, summarise(night))
    paths = recording if isinstance(recording, list | tuple) else [recording]
    if strange := [path for path in paths if not isinstance(path, str | PathLike)]:
        raise InputError(f"Cannot score a {type(strange[0]).__name__}. Give a path, or what `read` returns.")
    channels = as_channels(ecg, bcg, fs, rr, beat_detector)
    entries, opened = find_nights([Path(str(path)) for path in paths], channels), load_model(model)

    def score_one(entry: Entry) -> Score:
        night = score_entry(entry, opened, channels)
        return _as_score(night, summarise(night, entry.ahi), keep_signals=len(entries) == 1)

    errors: list[str] = []
    scores = list(map_nights(score_one, entries, errors))
    if len(entries) == 1:
        return scores[0]
    return Score(
        tuple(own.summaries[0] for own in scores),
        pd.concat([own.minutes for own in scores], ignore_index=True),
        pd.concat([own.events for own in scores], ignore_index=True),
        tuple(errors),
    )


def _as_score(night: ScoredNight, summary: NightSummary, *, keep_signals: bool = True) -> Score:
    minutes = pd.DataFrame(night.minutes_table()).astype({"predicted": "Int8", "usable": "int8"})
    events = pd.DataFrame(night.events_table()).astype({"record": minutes.record.dtype})  # There may be none.
    return Score((summary,), minutes, events, (), night if keep_signals else None)
