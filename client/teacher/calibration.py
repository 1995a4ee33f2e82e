"""A night's part in the rule teacher's grid search: counts that add up over nights and over sites."""

from collections.abc import Sequence

import numpy as np

from fedapnea.client.teacher.responses import apex_levels, find_apexes, find_responses, night_percentile
from fedapnea.client.teacher.rules import events_ending, night_length_s, propose_ends, vote
from fedapnea.client.teacher.udf import SIGMA_S
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events, Reference, apnea_minutes
from fedapnea.shared.evaluation.matching import index_pairs, match_events
from fedapnea.shared.protocol import rules
from fedapnea.shared.protocol.rules import Indicator, RuleSettings
from fedapnea.shared.signals.ecg.indicators import Indicators

_DEFAULTS = RuleSettings()


def calibrate(nights: Sequence[tuple[Indicators, Reference]]) -> RuleSettings:
    """Return the settings with the best F1 over nights that are all in one place."""
    settings = _DEFAULTS
    for stage in range(rules.CALIBRATION_STAGES):
        counts = np.zeros(rules.count_shape(stage))
        for indicators, reference in nights:
            counts += count_rules(indicators, reference, stage, settings)
        settings = rules.choose_rules(stage, counts, settings)
    return settings


def count_rules(
    indicators: Indicators, reference: Reference, stage: int, settings: RuleSettings
) -> FloatArray:
    """Return one night's hits, false alarms and misses for each candidate of a stage.

    `settings` holds the choices of earlier stages, so stage 0 ignores it. An indicator that the night
    lacks counts nothing.
    """
    counts = np.zeros(rules.count_shape(stage))
    if stage == rules.CONSENSUS_STAGE:
        ends_s, length_s = propose_ends(indicators, settings), night_length_s(indicators)
        for row, consensus in enumerate(rules.CONSENSUSES):
            # A consensus of absent voters earns no credit for what their stand-ins find.
            present = any(name in ends_s for name in consensus.voters)
            events = vote(ends_s, consensus, settings.event_s, length_s) if present else Events.of()
            counts[row] = count_agreement(events, reference)
        return counts
    for row, name in enumerate(rules.INDICATORS):
        if name not in indicators:
            continue
        if stage == rules.RULE_STAGE:
            counts[row] = _count_thresholds(name, indicators[name], reference)
        elif reference.events is not None:  # Minute labels cannot say when an apnea ended.
            responses_s = find_responses(indicators[name], settings.rule(name))
            counts[row] = _count_displacements(responses_s, np.sort(reference.events.end_s))
    return counts


def count_agreement(detected: Events, reference: Reference) -> FloatArray:
    """Return hits, false alarms and misses: of events where the reference times them, else of minutes."""
    if reference.events is not None:
        return _tally(len(match_events(detected, reference.events)), len(detected), len(reference.events))
    called = apnea_minutes(detected, reference.judged_start_s)
    return _tally((called & reference.apnea).sum(), called.sum(), reference.apnea.sum())


def _tally(hits: FloatArray | float, detected: FloatArray | float, true: float) -> FloatArray:
    return np.stack([hits, np.subtract(detected, hits), np.subtract(true, hits)], axis=-1).astype(np.float64)


def _count_thresholds(name: Indicator, values: FloatArray, reference: Reference) -> FloatArray:
    rule, apexes = _DEFAULTS.rule(name), find_apexes(values)
    candidates = events_ending(apexes.astype(np.float64) - rule.displacement_s, _DEFAULTS.event_s)
    grid = np.maximum.outer(night_percentile(values, rules.PERCENTILES), rules.FLOORS[name])
    # Each threshold is a percentile or a floor, so few of the grid's are distinct.
    thresholds, place = np.unique(grid, return_inverse=True)
    counts = []
    for pattern in rules.PATTERNS[name]:
        levels = apex_levels(values, apexes, rule.model_copy(update=pattern))
        counts.append([count_agreement(candidates[levels >= bar], reference) for bar in thresholds])
    return np.array(counts)[:, place.reshape(grid.shape)]


def _count_displacements(responses_s: FloatArray, ends_s: FloatArray) -> FloatArray:
    """A match is too lenient to time anything, so here a hit counts for as much as the two UDFs coincide."""
    displacements_s = np.array(rules.DISPLACEMENTS_S)[:, None]
    reach_s = np.abs(displacements_s).max() + 6 * SIGMA_S
    ours, theirs = index_pairs(*(np.searchsorted(ends_s, responses_s + by) for by in (-reach_s, reach_s)))
    errors_s = responses_s[ours] - ends_s[theirs] - displacements_s
    hits = np.exp(-((errors_s / (2 * SIGMA_S)) ** 2)).sum(axis=1)
    return _tally(hits.clip(0, min(len(responses_s), len(ends_s))), len(responses_s), len(ends_s))
