import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.shared.signals.intervals import correct_intervals
from tests.shared.signals.hearts import beat_times

STEADY_S = beat_times(200)


def assert_rhythm_is_restored(times_s):
    intervals = correct_intervals(times_s)
    assert intervals.rr_s.min() > 0.85
    assert intervals.rr_s.max() < 0.95
    return intervals


@pytest.mark.parametrize("delays_s", [[0.1], [0.3], [0.45], [0.75], [0.3, 0.6]])
def test_extra_beats_are_dropped(delays_s):
    times_s = np.sort(np.r_[STEADY_S, STEADY_S[100] + delays_s])
    np.testing.assert_array_equal(times_s[assert_rhythm_is_restored(times_s).kept], STEADY_S)


@pytest.mark.parametrize("missed", [[100], [100, 101], [100, 102], list(range(100, 130))])
def test_missed_beats_leave_no_long_interval(missed):
    assert_rhythm_is_restored(np.delete(STEADY_S, missed))


@pytest.mark.parametrize("ectopic", [[100], list(range(100, 112, 2)), list(range(50, 150, 3))])
def test_premature_beats_and_their_pauses_are_repaired(ectopic):
    times_s = STEADY_S.copy()
    times_s[ectopic] -= 0.33
    assert assert_rhythm_is_restored(times_s).repaired[ectopic].all()


APNEA_S = [1.0] * 20 + [1.05, 1.1, 1.2, 1.3, 1.45, 1.6, 1.7, 0.95, 0.75, 0.65, 0.6, 0.6, 0.65, 0.8, 1.1]


@pytest.mark.parametrize(
    "rr_s",
    [np.tile(APNEA_S, 5), 1.1 + 0.28 * np.sin(2 * np.pi * np.arange(300) / 4.3)],
    ids=["slowing and surge", "deep sinus arrhythmia"],
)
def test_abrupt_physiology_is_left_exactly_as_it_was(rr_s):
    intervals = correct_intervals(np.r_[0, np.cumsum(rr_s)])
    np.testing.assert_allclose(intervals.rr_s[1:], rr_s)


def test_a_real_night_of_severe_apnea_is_hardly_touched(real_data):
    from fedapnea.client.io import read
    from fedapnea.shared.core.recording import Channels

    beats_s = read(real_data("apnea-ecg") / "a01.hea", Channels()).beats_s
    intervals = correct_intervals(beats_s)
    assert intervals.repaired.mean() < 0.005
    assert intervals.rr_s.std() == pytest.approx(np.diff(beats_s).std(), rel=0.02)


@given(st.lists(st.floats(0.01, 8), max_size=80))
def test_any_beats_give_plausible_intervals(rr_s):
    intervals = correct_intervals(np.cumsum(rr_s))
    assert len(intervals.kept) == len(intervals.rr_s) == len(intervals.repaired)
    assert ((intervals.rr_s > 0.26) & (intervals.rr_s < 3.01)).all()
