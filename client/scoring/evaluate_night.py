"""What `score` gives for a night, beside the night's reference."""

from dataclasses import dataclass

import numpy as np

from fedapnea.client.scoring.caveats import Caveat, find_caveats
from fedapnea.client.scoring.model import LoadedModel
from fedapnea.client.scoring.sensors import score_entry
from fedapnea.client.scoring.summary import NightSummary, summarise
from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import Reference
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.evaluation.matching import match_events


@dataclass(frozen=True)
class MatchedEvents:
    matched: int
    detected: int
    reference: int


@dataclass(frozen=True, eq=False)
class EvaluatedNight:
    """The arrays have a value for every labelled minute, the unusable ones too."""

    summary: NightSummary
    """With its AHI and the clinical one."""
    caveats: list[Caveat]
    start_s: FloatArray
    probability: FloatArray
    reference: BoolArray
    usable: BoolArray
    events: MatchedEvents | None
    """None unless the reference times its events."""


def evaluate_night(entry: Entry, model: LoadedModel, channels: Channels) -> EvaluatedNight:
    night = score_entry(entry, model, channels)
    reference = night.recording.reference or Reference(np.empty(0), np.empty(0, dtype=bool))
    timed, starts_s = reference.events, reference.minute_start_s
    summary = summarise(night, entry.ahi)
    return EvaluatedNight(
        summary=summary,
        caveats=find_caveats(night, summary.severity),
        start_s=starts_s,
        probability=night.probability_at(reference.judged_start_s) if len(starts_s) else np.empty(0),
        reference=reference.apnea,
        usable=night.usable_at(starts_s),
        events=None
        if timed is None
        else MatchedEvents(len(match_events(night.events, timed)), len(night.events), len(timed)),
    )
