import numpy as np
import pytest
from scipy import signal

from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats, find_heartbeats
from fedapnea.shared.signals.ecg.indicators import compute_indicators, lf_hf_ratio
from tests.shared.signals.hearts import beat_times

TIMES_S = np.arange(0, 600, 0.25)


def heartbeats(rate_bpm, amplitudes=None):
    return Heartbeats(TIMES_S, 60 / np.broadcast_to(rate_bpm, TIMES_S.shape), amplitudes, Events.of(), 600)


def test_lf_hf_equals_scipy_welch_on_each_window():
    rate_bpm = 60 + np.random.default_rng(0).normal(size=1200).cumsum()
    expected = []
    for second in range(30, 270):
        hz, power = signal.welch(rate_bpm[4 * second - 120 : 4 * second + 120], fs=4, nperseg=160)
        hz = hz.round(9)
        expected.append(power[(hz >= 0.04) & (hz < 0.15)].sum() / power[(hz >= 0.15) & (hz < 0.4)].sum())
    np.testing.assert_allclose(lf_hf_ratio(rate_bpm)[30:270], expected, rtol=1e-8)


def test_lf_hf_of_two_sines_is_the_square_of_their_ratio():
    rate_bpm = 60 + 3 * np.sin(2 * np.pi * 0.1 * TIMES_S) + np.sin(2 * np.pi * 0.25 * TIMES_S)
    np.testing.assert_allclose(compute_indicators(heartbeats(rate_bpm))["lfhf"][40:-40], 9)


def test_dhr_of_a_rate_that_alternates_is_its_step():
    indicators = compute_indicators(heartbeats(np.resize([60.0, 66.0], len(TIMES_S))))
    assert set(indicators) == {"dhr", "lfhf"}
    np.testing.assert_allclose(indicators["dhr"][5:], 6)


def test_edr_peaks_as_breathing_resumes_and_not_at_a_change_of_gain():
    breath = 0.1 * np.sin(2 * np.pi * TIMES_S / 4) * ((TIMES_S < 100) | (TIMES_S > 130))
    noise = np.random.default_rng(0).normal(0, 0.005, len(TIMES_S))
    amplitudes = (1 + breath + noise) * np.where(TIMES_S < 400, 1, 0.7)
    edr = compute_indicators(heartbeats(60.0, amplitudes))["edr"]
    assert 120 <= edr.argmax() <= 130
    assert edr.max() > 0.8
    assert edr[150:].max() < 0.4


def test_a_paced_heart_shows_nothing():
    for values in compute_indicators(heartbeats(60.0, np.ones(len(TIMES_S)))).values():
        np.testing.assert_allclose(values, 0, atol=1e-6)


def test_a_gap_is_nan_and_raises_nothing_beside_it():
    beats_s = beat_times(600)
    whole, broken = (
        compute_indicators(find_heartbeats(Recording("night", 600, beats_s=beats_s, invalid=invalid)))
        for invalid in (Events.of(), Events.of(200, 120))
    )
    for name, values in broken.items():
        assert np.isnan(values[200:320]).all()
        assert np.isnan(values).sum() <= 124
        assert np.nanmax(values) < 1.2 * whole[name].max()


@pytest.mark.parametrize("duration_s", [0, 0.4, 4, 12.5, 61])
def test_a_very_short_recording_has_a_value_for_each_second(duration_s):
    night = find_heartbeats(Recording("night", duration_s, beats_s=beat_times(duration_s)))
    assert {len(values) for values in compute_indicators(night).values()} == {np.ceil(duration_s)}
