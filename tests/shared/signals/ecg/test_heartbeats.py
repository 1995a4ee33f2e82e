import numpy as np
import pytest

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from tests.shared.signals.hearts import beat_times, draw_ecg, ecg_recording

FS = 128
BEATS_S = beat_times(300)
SAMPLES = 60 * FS
FAULTS = {
    "flat": np.zeros(SAMPLES),
    "missing": np.full(SAMPLES, np.nan),
    "loud noise": np.random.default_rng(1).normal(0, 1, SAMPLES),
    "lead off": np.random.default_rng(2).normal(0, 0.003, SAMPLES),
    "hum": np.sin(2 * np.pi * 50 * np.arange(SAMPLES) / FS),
}


def test_amplitudes_follow_the_r_waves_of_an_inverted_lead():
    heights = 1 + 0.2 * np.sin(2 * np.pi * BEATS_S / 5)
    heartbeats = find_heartbeats(ecg_recording(-800 * draw_ecg(BEATS_S, 300, FS, heights), FS))
    np.testing.assert_allclose(heartbeats.amplitudes, heights / np.median(heights), atol=0.03)
    np.testing.assert_allclose(heartbeats.rr_s[1:], np.diff(BEATS_S), atol=0.002)
    assert not len(heartbeats.unusable)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_minute_is_unusable_and_the_rest_is_not(fault):
    ecg = draw_ecg(BEATS_S, 300, FS)
    ecg[100 * FS : 160 * FS] = FAULTS[fault]
    unusable = find_heartbeats(ecg_recording(ecg, FS)).unusable
    assert unusable.covered_s(np.array([100.0]), 60) >= 57
    assert unusable.duration_s.sum() < 75


@pytest.mark.parametrize("fault", FAULTS)
def test_a_night_of_nothing_else_has_no_beats_and_is_all_unusable(fault):
    heartbeats = find_heartbeats(ecg_recording(FAULTS[fault], FS))
    assert len(heartbeats.times_s) == len(heartbeats.rr_s) == len(heartbeats.amplitudes) == 0
    assert heartbeats.unusable.duration_s.sum() == pytest.approx(60)


def test_gaps_in_supplied_beats_and_invalid_spans_are_unusable():
    beats_s = BEATS_S[(BEATS_S < 50) | (BEATS_S > 80)]
    untidy_s = np.r_[beats_s[::-1], beats_s[:5], np.nan, -3]
    heartbeats = find_heartbeats(Recording("night", 400, beats_s=untidy_s, invalid=Events.of(200, 10)))
    np.testing.assert_allclose(heartbeats.unusable.start_s, [50, 200, 300], atol=1.5)
    np.testing.assert_allclose(heartbeats.unusable.end_s, [80, 210, 400], atol=1.5)
    assert heartbeats.amplitudes is None
    assert heartbeats.rr_s.max() < 0.95


def test_a_recording_without_a_heart_says_how_to_name_one():
    with pytest.raises(InputError, match=r"bed has neither.*--ecg"):
        find_heartbeats(Recording("bed", 60))
