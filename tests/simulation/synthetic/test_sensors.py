import numpy as np
import pytest
import sleepecg
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fedapnea.simulation.synthetic import synth_night
from fedapnea.simulation.synthetic.waves import add_beats, curve_times, draw_shape, upsample


def beats_on_the_bed(night):
    """Return (channel, beat, time), from 2 to 15 Hz, for 0.7 s after each R peak."""
    bcg = night.recording.bcg
    band = signal.sosfiltfilt(signal.butter(4, [2, 15], "band", fs=bcg.fs, output="sos"), bcg.read())
    return band[:, np.round(night.beats_s[1:-1, None] * bcg.fs).astype(int) + np.arange(int(0.7 * bcg.fs))]


@given(st.integers(50, 1000), st.floats(-0.4, 1.9))
def test_a_beat_between_samples_matches_its_closed_form(fs, start_s):
    samples = np.zeros(2 * fs, dtype=np.float32)
    add_beats(samples, fs, draw_shape([(0.25, 0.04, 1)], 0.5, fs), np.array([start_s]), np.array([2.0]))
    expected = 2 * np.exp(-0.5 * ((np.arange(2 * fs) / fs - start_s - 0.25) / 0.04) ** 2)
    np.testing.assert_allclose(samples, expected, atol=0.02)


@given(st.integers(50, 1000))
def test_upsampling_agrees_with_numpy(fs):
    curve = np.sin(curve_times(3) ** 2)
    expected = np.interp(np.arange(3 * fs) / fs, curve_times(3), curve)
    np.testing.assert_allclose(upsample(curve, fs), expected, atol=1e-6)


@pytest.mark.parametrize("fs", [128, 250, 1000])
def test_another_library_finds_the_true_beats(fs):
    night = synth_night(fs % 7, minutes=5, ecg_fs=fs, bed="piezo-film")
    found_s = sleepecg.detect_heartbeats(night.recording.ecg.read()[0].astype(float), fs) / fs
    errors_s = np.abs(found_s[:, None] - night.beats_s).min(axis=0)
    assert np.mean(errors_s < 0.02) > 0.98
    assert len(found_s) == pytest.approx(len(night.beats_s), rel=0.02)


def test_the_j_wave_comes_a_fifth_to_a_third_of_a_second_after_the_r_peak():
    delays_s = [
        np.median(beats_on_the_bed(synth_night(index, minutes=1))[0], axis=0).argmax() / 100
        for index in range(9)
    ]
    assert 0.2 <= np.median(delays_s) <= 0.33
    assert np.ptp(delays_s) > 0.03


@pytest.mark.parametrize(
    ("bed", "channels", "fs"), [("load-cells", 12, 100), ("piezo-film", 1, 140), ("pneumatic-mat", 4, 50)]
)
def test_beds_are_about_as_noisy_as_a_real_one(bed, channels, fs):
    snr_db = []
    for index in range(8):
        night = synth_night(index, minutes=1, bed=bed)
        beats = beats_on_the_bed(night)[:, :26]
        mean = beats.mean(axis=1, keepdims=True)
        snr_db += list(10 * np.log10(mean.var(axis=(1, 2)) / (beats - mean).var(axis=(1, 2))))
    assert (len(night.recording.bcg.channels), night.recording.bcg.fs) == (channels, fs)
    assert -3 < np.median(snr_db) < 5  # The real clip has -3 dB by this measure.


def test_a_turn_remixes_the_channels():
    ratios = []
    for index in range(3):
        night = synth_night(index, protocol="v1", bcg_fs=50, heartbeat_only=True)
        beats, times_s = beats_on_the_bed(night), night.beats_s[1:-1]
        first, second, turned = (
            np.median(beats[:, (times_s > start_s) & (times_s < start_s + 140)], axis=1)
            for start_s in (0, 150, 500)
        )
        ratios.append(np.linalg.norm(turned - first) / np.linalg.norm(second - first))
    assert np.mean(ratios) > 1.5  # Noise alone gives 1.
