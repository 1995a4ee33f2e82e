import tracemalloc

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from fedapnea.shared.core.recording import Signal
from fedapnea.shared.signals.bcg.bands import SLOW_FS, VIBRATION_FS, split_bands
from tests.shared.signals.bcg.sleeper import sensor


def sine(hz, fs, duration_s=500):
    return np.sin(2 * np.pi * hz * np.arange(round(duration_s * fs)) / fs)


@pytest.mark.parametrize("fs", [50, 128, 140, 1000])
def test_each_band_keeps_its_own_sine_in_phase_across_chunks(fs):
    mains = sine(60, fs) if fs > 120 else 0
    bands = split_bands(sensor(1000 + sine(9, fs) + 50 * sine(0.3, fs) + mains, fs))
    vibration, slow = bands.vibration[0] / np.sqrt(2), bands.slow[0] / np.sqrt(2)
    assert np.abs(vibration - sine(9, VIBRATION_FS))[250:-250].max() < 0.02
    assert np.abs(slow - slow.mean() - 50 * sine(0.3, SLOW_FS))[20:-20].max() < 0.5


def test_threads_change_nothing_and_the_callers_samples_stay_as_they_were():
    samples = np.random.default_rng(0).random((2, 1000 * 200), np.float32)
    samples[0, 50_000:50_100] = np.nan
    bcg, before = Signal.from_array(samples, 200, ("a", "b")), samples.copy()
    results = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            results.append(split_bands(bcg).vibration)
    np.testing.assert_array_equal(*results)
    np.testing.assert_array_equal(samples, before)


def test_a_night_is_never_held_at_its_own_rate():
    length = 7200 * 1000
    rng = np.random.default_rng(0)
    bcg = Signal(("BCG",), 1000, length, lambda start, stop: rng.random((1, stop - start), np.float32))
    tracemalloc.start()
    split_bands(bcg)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * length / 2
