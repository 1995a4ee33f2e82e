import numpy as np
import pytest
from scipy import signal
from sleepecg import detect_heartbeats

from fedapnea.shared.signals.ecg.sleepecg_adapter import detect_both_signs
from fedapnea.shared.signals.filters import band_pass, decimate
from tests.shared.signals.hearts import beat_times, draw_ecg


@pytest.mark.parametrize("fs", [64, 250, 2000])
@pytest.mark.parametrize(("order", "band_hz"), [(2, (5.0, 15.0)), (4, (18.0, 30.0))])
@pytest.mark.parametrize("length", [28, 994, 20_001])
def test_the_filter_gives_what_scipys_does(order, band_hz, fs, length):
    samples = 100 + np.random.default_rng(0).standard_normal(length)
    expected = signal.sosfiltfilt(signal.butter(order, band_hz, "bandpass", fs=fs, output="sos"), samples)
    np.testing.assert_allclose(band_pass(order, band_hz, fs)(samples), expected, atol=1e-9)


@pytest.mark.parametrize("factor", [2, 5, 10])
def test_decimation_keeps_a_fifth_of_the_new_rate_and_lets_nothing_fold_onto_it(factor):
    phase = 2 * np.pi * np.arange(1001 * factor) / factor
    kept, folding = np.sin(0.2 * phase), np.cos(0.8 * phase)
    decimated = decimate((kept + folding).astype(np.float32), factor)
    np.testing.assert_allclose(decimated[6:-6], kept[::factor][6:-6], atol=2e-5)


@pytest.mark.parametrize(("fs", "flat_s"), [(100, 0), (250, 1)])
def test_the_adapter_finds_what_sleepecg_does_in_a_lead_and_in_its_negative(fs, flat_s):
    ecg = draw_ecg(beat_times(60), 60, fs) + np.random.default_rng(1).normal(0, 0.2, 60 * fs)
    ecg[: flat_s * fs] = 0
    expected = np.r_[detect_heartbeats(ecg, fs), detect_heartbeats(-ecg, fs)]
    np.testing.assert_array_equal(detect_both_signs(ecg, fs), expected)
