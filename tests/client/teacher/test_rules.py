import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.teacher.responses import find_responses, firing_level
from fedapnea.client.teacher.rules import find_events, minute_scores
from fedapnea.shared.core.events import apnea_minutes
from fedapnea.shared.protocol.rules import CONSENSUSES, Consensus, PeakRule, RuleSettings, SustainedRule
from tests.client.teacher.bumps import bumps

DEFAULTS = RuleSettings()
HEIGHTS = {"dhr": 8, "lfhf": 30, "edr": 0.9}


def responding(**ends_s):
    return {
        name: bumps(np.add(times_s, DEFAULTS.rule(name).displacement_s), HEIGHTS[name])
        for name, times_s in ends_s.items()
    }


def test_the_peak_rule_needs_n_peaks_within_the_window():
    rule = PeakRule(percentile=0, floor=2, displacement_s=0, peaks=3, window_s=30)
    values = np.zeros(600)
    values[[100, 115, 129]] = 3, 5, 3
    values[[300, 315, 330]] = 3, 5, 3  # One second too long.
    values[[500, 510, 520]] = 3, 5, 1.9
    assert find_responses(values, rule).tolist() == [115]


def test_the_sustained_rule_needs_the_whole_duration():
    rule = SustainedRule(percentile=0, floor=2, displacement_s=0, duration_s=10)
    values = np.zeros(600)
    values[100:110] = values[300:309] = 3
    values[[103, 303]] = 9
    assert find_responses(values, rule).tolist() == [103]


@given(st.integers(0, 99), st.integers(1, 4), st.sampled_from([30, 35, 40]))
def test_firing_level_equals_sliding_the_window_by_hand(seed, peaks, window_s):
    values = np.random.default_rng(seed).random(200)
    is_peak = np.r_[False, (values[1:-1] > values[:-2]) & (values[1:-1] > values[2:]), False]
    fires = np.zeros(200, dtype=bool)
    for start in range(200 - window_s):
        window = slice(start, start + window_s)
        fires[window] |= (is_peak & (values >= 0.9))[window].sum() >= peaks
    rule = PeakRule(percentile=0, floor=0.9, displacement_s=0, peaks=peaks, window_s=window_s)
    np.testing.assert_array_equal((firing_level(values, rule) >= 0.9)[41:-41], fires[41:-41])


@pytest.mark.parametrize(
    ("votes", "ends_s", "confidence"),
    [(1, [200, 503, 800], [1, 2 / 3, 1 / 3]), (2, [200, 503], [1, 2 / 3]), (3, [200], [1])],
)
def test_an_event_needs_its_votes_and_ends_at_their_corrected_mean(votes, ends_s, confidence):
    indicators = responding(dhr=[200, 500, 800], lfhf=[200, 506], edr=[200])
    events = find_events(indicators, RuleSettings(consensus=Consensus(votes=votes)))
    assert events.end_s.tolist() == ends_s
    np.testing.assert_allclose(events.confidence, confidence)


@pytest.mark.parametrize("consensus", [Consensus(votes=3), Consensus(voters=("edr",), votes=1)])
def test_a_night_without_edr_is_judged_by_what_it_has(consensus):
    events = find_events(responding(dhr=[200], lfhf=[200]), RuleSettings(consensus=consensus))
    assert events.end_s.tolist() == [200]


def test_back_to_back_apneas_stay_separate_events():
    ends_s = list(range(100, 1100, 45))
    assert find_events(responding(dhr=ends_s, lfhf=ends_s), DEFAULTS).end_s.tolist() == ends_s


def test_a_quiet_night_is_not_forced_to_have_events():
    faint = {name: values / 20 for name, values in responding(dhr=[200], lfhf=[200], edr=[200]).items()}
    assert not len(find_events(faint, DEFAULTS))


@given(st.integers(0, 99), st.sampled_from(CONSENSUSES), st.integers(0, 900), st.integers(0, 900))
def test_scores_are_finite_and_reach_a_half_exactly_in_apnea_minutes(seed, consensus, length_s, lost_s):
    rng = np.random.default_rng(seed)
    indicators = {name: bumps(rng.uniform(0, 900, 9), h, length_s) for name, h in HEIGHTS.items()}
    for values in indicators.values():
        values[:lost_s] = np.nan
    settings, starts_s = RuleSettings(consensus=consensus), np.arange(16) * 60.0
    events, scores = find_events(indicators, settings), minute_scores(indicators, settings, starts_s)
    assert ((scores >= 0) & (scores <= 1)).all()
    assert ((events.start_s >= 0) & (events.end_s <= length_s)).all()
    np.testing.assert_array_equal(scores >= 0.5, apnea_minutes(events, starts_s))
