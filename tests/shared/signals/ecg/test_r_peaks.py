import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fedapnea
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.signals.ecg.r_peaks import detect_beats, find_r_peaks
from tests.shared.signals.hearts import beat_times, draw_ecg

BEATS_S = beat_times(260)  # Over two seams between blocks.


def test_beats_match_the_cardiologists_on_mit_bih(real_data):
    folder = real_data("mitdb")
    from benchmarks.beats import count, load

    records = [load(header) for header in folder.glob("*.hea")]
    hits, false_alarms, misses = sum(count(detect_beats(ecg, fs), beats, fs) for ecg, fs, beats in records)
    assert 2 * hits / (2 * hits + false_alarms + misses) >= 0.98


@pytest.mark.parametrize("fs", [100, 128, 250.5, 2000])
def test_every_beat_is_timed_within_a_millisecond_or_two_at_any_rate(fs):
    errors_s = find_r_peaks(draw_ecg(BEATS_S, 260, fs), fs).times_s - BEATS_S
    assert np.abs(errors_s).max() < 0.002
    assert errors_s.std() < 0.0005  # Whole samples at 100 Hz would give 0.003.


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (1e3, 5e4), (-1e-6, 1e-3)])
def test_polarity_unit_and_offset_change_nothing(gain, offset):
    ecg = draw_ecg(BEATS_S, 260, 250)
    np.testing.assert_array_equal(fedapnea.detect_beats(gain * ecg + offset, 250), detect_beats(ecg, 250))


def test_integer_samples_and_a_column_are_one_lead_too():
    counts = np.rint(200 * draw_ecg(BEATS_S, 260, 250)).astype(np.int16)
    np.testing.assert_allclose(detect_beats(counts[:, None], 250), BEATS_S * 250, atol=1)


@pytest.mark.parametrize("filler", [np.nan, np.inf, 0.0, 5.0])
def test_a_dead_stretch_holds_no_beats_and_spares_the_rest(filler):
    ecg = draw_ecg(BEATS_S, 260, 250)
    ecg[100 * 250 : 150 * 250] = filler
    alive_s = BEATS_S[(BEATS_S < 100) | (BEATS_S > 150)]
    np.testing.assert_allclose(detect_beats(ecg, 250) / 250, alive_s, atol=0.01)


def test_a_huge_jolt_does_not_deafen_the_detector_for_long():
    ecg = draw_ecg(BEATS_S, 260, 250)
    ecg[250:260] += 500
    assert (detect_beats(ecg, 250) > 120 * 250).sum() == (BEATS_S > 120).sum()


@given(st.integers(0, 3000), st.integers(0, 9), st.sampled_from([0.0, 0.001, 0.3]))
def test_any_scrap_of_signal_gives_increasing_indices_inside_it(length, seed, missing):
    rng = np.random.default_rng(seed)
    ecg = np.where(rng.random(length) < missing, np.nan, rng.standard_cauchy(length))
    beats = detect_beats(ecg, 100)
    assert beats.dtype == np.int64
    assert (np.diff(np.r_[-1, beats, length]) > 0).all()


@pytest.mark.parametrize(
    ("ecg", "fs", "message"),
    [(np.zeros((2, 500)), 250, "one lead"), (["a"], 250, "one lead"), (np.zeros(500), 25, "64 Hz or more")],
)
def test_what_cannot_be_an_ecg_is_refused(ecg, fs, message):
    with pytest.raises(InputError, match=message):
        detect_beats(ecg, fs)


@pytest.mark.parametrize(("detector", "delay_s"), [("sleepecg", 0.22), ("sleepecg", 0.3), ("neurokit", 0.22)])
def test_t_waves_twice_as_tall_as_the_r_wave_are_not_taken_for_beats(detector, delay_s):
    beats_s, times_s = beat_times(60), np.arange(60 * 200) / 200
    peaked = np.exp(-0.5 * ((times_s[:, None] - beats_s - delay_s) / 0.03) ** 2).sum(axis=1)
    found_s = detect_beats(draw_ecg(beats_s, 60, 200) + 2 * peaked, 200, detector) / 200
    assert np.abs(found_s[:, None] - beats_s).min(axis=1).max() < 0.02
    assert len(found_s) > 0.95 * len(beats_s)
