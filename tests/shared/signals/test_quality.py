import numpy as np
import pytest

from fedapnea.shared.signals.ecg.r_peaks import find_r_peaks
from fedapnea.shared.signals.quality import find_clipping
from tests.shared.signals.hearts import beat_times, draw_ecg

FS = 100
BEATS_S = beat_times(240)
ECG = draw_ecg(BEATS_S, 240, FS)


@pytest.mark.parametrize(
    "ecg",
    [ECG, ECG.clip(max=0.6), ECG.round(1), np.full(FS * 9, np.nan), ECG[:5]],
    ids=["clean", "R waves without tips", "a baseline without noise", "missing", "a scrap"],
)
def test_what_hides_no_beat_is_not_clipping(ecg):
    assert not len(find_clipping(ecg, FS))


def test_a_baseline_that_sinks_into_the_lower_rail_is_clipping():
    ecg = ECG.copy()
    ecg[60 * FS : 120 * FS] -= 2.5
    clipped = find_clipping(ecg.clip(min=-2), FS)
    assert (clipped.start_s.tolist(), clipped.end_s.tolist()) == ([59.5], [120.5])


@pytest.mark.parametrize("seconds", [0.1, 20])
def test_beats_are_found_again_straight_after_a_jolt_or_loud_noise(seconds):
    ecg = ECG.copy()
    ecg[130 * FS : round((130 + seconds) * FS)] += np.random.default_rng(0).normal(0, 40, round(seconds * FS))
    found_s = find_r_peaks(ecg, FS).times_s
    found_s, true_s = (times_s[times_s > 135 + seconds] for times_s in (found_s, BEATS_S))
    np.testing.assert_allclose(found_s, true_s, atol=0.01)
