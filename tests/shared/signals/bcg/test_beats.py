import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedapnea.shared.signals.bcg.bands import split_bands
from fedapnea.shared.signals.bcg.beats import track_beats
from fedapnea.shared.signals.bcg.rhythm import RhythmPrior, choose_beats
from fedapnea.shared.signals.bcg.stretches import find_stretches, measure_restlessness
from fedapnea.shared.signals.ecg.r_peaks import detect_beats
from tests.shared.signals.bcg.sleeper import beat_times, breath, heartbeat, sensor


def track(bcg):
    bands = split_bands(bcg)
    restlessness = measure_restlessness(bands)
    return track_beats(bands, restlessness, find_stretches(restlessness))


def interval_errors_ms(found_s, true_s):
    nearest = np.abs(found_s[1:, None] - true_s[1:]).argmin(axis=1)
    return 1000 * np.abs(np.diff(found_s) - np.diff(true_s)[nearest])


@settings(max_examples=15)
@given(bpm=st.floats(42, 115), ringing_hz=st.floats(4, 12))
def test_intervals_are_timed_to_within_half_a_sample_at_any_heart_rate(bpm, ringing_hz):
    (beats,) = track(sensor(heartbeat(150, 50, bpm, ringing_hz) + breath(150, 50), noise=0.1))
    true_s = beat_times(150, bpm)
    assert len(beats.times_s) == pytest.approx(len(true_s), abs=3)
    assert np.percentile(interval_errors_ms(beats.times_s, true_s), 90) < 10


def test_noise_that_two_channels_share_is_cancelled():
    shared = 0.5 * np.random.default_rng(1).standard_normal(200 * 50)
    beat = heartbeat(200, 50)
    (beats,) = track(sensor([shared + beat, shared - 0.2 * beat], noise=0.05))
    assert np.percentile(interval_errors_ms(beats.times_s, beat_times(200)), 90) < 8


def test_a_new_posture_gets_its_own_template():
    times_s = np.arange(300 * 50) / 50
    samples = np.where(times_s < 130, heartbeat(300, 50, ringing_hz=5), -heartbeat(300, 50, ringing_hz=11))
    samples += 10 * np.random.default_rng(1).standard_normal(len(times_s)) * (np.abs(times_s - 130) < 3)
    before, after = track(sensor(samples, noise=0.1))
    assert after.times_s[0] == pytest.approx(130, abs=4)
    for beats in (before, after):
        assert np.percentile(interval_errors_ms(beats.times_s, beat_times(300)), 90) < 8


def test_the_real_clip_gives_the_intervals_of_its_ecg(real_data):
    clip = pd.read_csv(real_data("bcg-clip") / "bcg-with-ecg.csv")
    recoils_s = detect_beats(clip.ECG, 1000) / 1000 + 0.3
    (beats,) = track(sensor(clip.BCG, 1000))
    assert len(beats.times_s) == pytest.approx(len(recoils_s), abs=2)
    assert np.median(interval_errors_ms(beats.times_s, recoils_s)) < 25


def test_rhythm_keeps_a_faint_beat_and_passes_over_a_louder_jolt():
    times_s = np.sort(np.r_[np.arange(1.0, 21), 10.4])
    evidence = np.select([times_s == 10, times_s == 10.4], [-1.0, 6.0], 4.0)
    (chosen,) = choose_beats([times_s], [evidence], [RhythmPrior(1.0, 0.05)])
    assert times_s[chosen].tolist() == list(range(1, 21))


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), counts=st.lists(st.integers(0, 80), min_size=2, max_size=4))
def test_stretches_that_advance_together_do_not_affect_each_other(seed, counts):
    rng = np.random.default_rng(seed)
    times_s = [np.cumsum(rng.uniform(0.12, 0.4, count)) for count in counts]
    evidence = [rng.normal(0, 3, count) for count in counts]
    rhythms = [RhythmPrior(rng.uniform(0.5, 1.5), rng.uniform(0.04, 0.4)) for _ in counts]
    together = choose_beats(times_s, evidence, rhythms)
    for at, chosen in enumerate(together):
        assert np.array_equal(chosen, choose_beats([times_s[at]], [evidence[at]], [rhythms[at]])[0])
        assert (np.diff(times_s[at][chosen]) >= 0.3).all()
