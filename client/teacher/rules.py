"""The rule teacher: apneas where enough indicators agree that one has just ended."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import signal

from fedapnea.client.teacher.responses import SPACING_S, find_responses, firing_level, threshold
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import MINUTE_S, Events, apnea_minutes
from fedapnea.shared.protocol.rules import INDICATORS, Consensus, Indicator, RuleSettings
from fedapnea.shared.signals.ecg.indicators import Indicators

AGREEMENT_S = 15.0  # Two indicators mean the same apnea when their ends are this close.


def find_events(indicators: Indicators, settings: RuleSettings) -> Events:
    """Return a night's apneas. Each ends where its UDF peaks; its confidence is its share of the votes."""
    ends_s = propose_ends(indicators, settings)
    return vote(ends_s, settings.consensus, settings.event_s, night_length_s(indicators))


def minute_scores(indicators: Indicators, settings: RuleSettings, starts_s: FloatArray) -> FloatArray:
    """Return a score from 0 to 1 for each minute, which reaches 0.5 exactly where the events make it apnea.

    Within either half, minutes are ranked by how far the voters stand from their thresholds. An unusable
    minute scores 0 for want of evidence: `Heartbeats.unusable` tells it from a normal one.
    """
    evidence = []
    for name in _voters(settings.consensus, indicators):
        values, rule = indicators[name], settings.rule(name)
        level = firing_level(values, rule)
        total = np.r_[0.0, np.cumsum(level / (level + threshold(values, rule)))]
        from_s = starts_s + rule.displacement_s + settings.event_s / 2
        before, after = (np.interp(t, np.arange(len(total)), total) for t in (from_s, from_s + MINUTE_S))
        evidence.append((after - before) / MINUTE_S)
    apnea = apnea_minutes(find_events(indicators, settings), starts_s)
    return (apnea + np.mean(evidence, axis=0).clip(0, 0.999)) / 2


def night_length_s(indicators: Indicators) -> int:
    return len(next(iter(indicators.values())))


def propose_ends(indicators: Indicators, settings: RuleSettings) -> dict[Indicator, FloatArray]:
    """Return the times at which each available indicator believes that an apnea ended."""
    return {
        name: find_responses(indicators[name], settings.rule(name)) - settings.rule(name).displacement_s
        for name in INDICATORS
        if name in indicators
    }


def vote(
    ends_s: Mapping[Indicator, FloatArray], consensus: Consensus, event_s: float, length_s: int
) -> Events:
    """Return an event wherever enough voters propose an end, at the mean of their proposals."""
    ballots = [ends_s[name] for name in _voters(consensus, ends_s)]
    proposals_s = np.concatenate(ballots)
    offsets_s = np.array([_offset_to_nearest(ballot, proposals_s) for ballot in ballots])
    agrees = np.abs(offsets_s) <= AGREEMENT_S
    votes = agrees.sum(axis=0)
    agreed_s = np.rint(proposals_s + offsets_s.sum(axis=0, where=agrees) / votes).astype(np.int64)
    carried = votes >= min(consensus.votes, len(ballots))

    # Each voter proposed the same apnea. Keep the best-supported proposal, and of equals the earliest.
    support = np.zeros(length_s + 2)
    seconds = agreed_s[carried].clip(1, length_s)
    np.maximum.at(support, seconds, votes[carried] + 1 / (1 + seconds))
    winners = signal.find_peaks(support, distance=SPACING_S)[0]
    return events_ending(winners.astype(np.float64), event_s, np.floor(support[winners]) / len(ballots))


def events_ending(ends_s: FloatArray, event_s: float, confidence: FloatArray | float = 1.0) -> Events:
    """Return events of one length that end at the given times, none starting before the recording."""
    durations_s = ends_s.clip(0, event_s)
    return Events.of(ends_s - durations_s, durations_s, confidence)


def _voters(consensus: Consensus, available: Collection[str]) -> list[Indicator]:
    """Return the voters that a recording has. If it has none of them, whatever it has votes."""
    chosen = [name for name in consensus.voters if name in available]
    return chosen or [name for name in INDICATORS if name in available]


def _offset_to_nearest(sorted_s: FloatArray, times_s: FloatArray) -> FloatArray:
    fenced_s = np.concatenate([[-np.inf], sorted_s, [np.inf]])
    following = np.searchsorted(fenced_s, times_s)
    back_s, ahead_s = fenced_s[following - 1] - times_s, fenced_s[following] - times_s
    return np.where(-back_s < ahead_s, back_s, ahead_s)
