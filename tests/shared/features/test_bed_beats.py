import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal

import fedapnea
from benchmarks.bed_beats import compare_with_strap
from fedapnea.shared.features import bed
from fedapnea.shared.features.bed_beats import detect_bed_beats
from tests.shared.signals.bcg.sleeper import breath, heartbeat, interval_s, sensor

SECONDS = 150
TIMES_S = np.arange(SECONDS * 50) / 50
NOISE = np.random.default_rng(5).standard_normal(len(TIMES_S))
INHALING = np.maximum(np.sin(2 * np.pi * 0.3 * TIMES_S + 2 * np.sin(TIMES_S / 7)), 0) ** 2


def share_right(beats, bpm=65):
    true_s = interval_s(beats.time_s - beats.interval_s, bpm)
    return np.mean(np.abs(beats.interval_s / true_s - 1)[beats.usable] < 0.08)


def test_the_real_bed_agrees_with_its_strap_wherever_it_is_usable(real_data):
    windows = compare_with_strap(real_data("bed"))
    assert windows.usable.loc[:1199].mean() >= 0.85
    assert windows.off[windows.usable].mean() <= 0.1
    after_turn = windows.loc[1270:]
    assert after_turn.usable.mean() > 0.25
    assert after_turn.off[after_turn.usable].mean() < 0.2


@pytest.mark.parametrize("bpm", [36, 65, 130])
def test_slow_and_fast_hearts_are_usable(bpm):
    beats = detect_bed_beats(sensor(heartbeat(SECONDS, 50, bpm) + breath(SECONDS, 50), noise=0.15))
    assert beats.usable.mean() > 0.9
    assert share_right(beats, bpm) > 0.95


@pytest.mark.parametrize(
    "samples",
    [
        pytest.param(NOISE, id="noise"),
        pytest.param(0.05 * NOISE + 60 * INHALING, id="breathing"),
        pytest.param(NOISE * (0.2 + INHALING) + 20 * INHALING, id="snoring"),
        pytest.param(NOISE + 10 * np.sin(2 * np.pi * 9.3 * TIMES_S), id="hum"),
        pytest.param(NOISE + 10 * np.sin(2 * np.pi * 1.2 * TIMES_S), id="slow hum"),
        pytest.param(NOISE + 20 * np.exp(-(TIMES_S % 0.83) / 0.06) * np.sin(TIMES_S % 0.83 * 44), id="pump"),
        pytest.param(np.zeros(len(TIMES_S)), id="flat"),
        pytest.param(np.full(len(TIMES_S), np.nan), id="missing"),
    ],
)
def test_nothing_is_usable_without_a_heart(samples):
    assert not fedapnea.detect_bed_beats(samples, 50).usable.any()


@pytest.mark.parametrize("seconds", [15, 20, 40])
def test_many_channels_of_brief_noise_are_not_usable(seconds):
    for noise in np.random.default_rng(seconds).standard_normal((3, 12, seconds * 50)):
        assert not fedapnea.detect_bed_beats(noise, 50).usable.any()


def test_drowned_beats_are_unusable_and_the_feature_set_says_the_same():
    drowned = TIMES_S > 100
    features, beats = bed.analyse_bed(
        sensor(heartbeat(SECONDS, 50) * ~drowned + 0.3 * NOISE + breath(SECONDS, 50))
    )
    assert beats.usable[beats.time_s < 80].all()
    assert not beats.usable[beats.time_s > 108].any()
    assert np.array_equal(features[bed.HAS_BEATS, (beats.time_s * 2).astype(int)], beats.usable)


def test_a_slow_pulse_wave_is_tracked_through_noise_that_hides_the_recoil():
    phase = 2 * np.pi * np.cumsum(1 / interval_s(TIMES_S, 80)) / 50
    hiss = signal.sosfilt(signal.butter(2, 3, "high", fs=50, output="sos"), NOISE)
    beats = detect_bed_beats(sensor(np.exp(np.cos(phase)) + 1.5 * hiss + breath(SECONDS, 50)))
    assert beats.usable.mean() > 0.7
    # So broad a wave times single beats roughly, but gives the rate.
    bpm = 60 / ndimage.uniform_filter1d([beats.interval_s, interval_s(beats.time_s, 80)], 13)
    assert np.mean(np.abs(bpm[0] - bpm[1])[beats.usable] < 5) > 0.9


def test_a_surge_keeps_its_height():
    bpm = 65 + 45 * np.exp(-0.5 * ((TIMES_S - 75) / 6) ** 2) + 2 * np.sin(TIMES_S / 5)
    since_s = (np.cumsum(bpm) / 60 / 50 % 1 - 0.5) * 60 / bpm
    samples = np.exp(-0.5 * (since_s / 0.07) ** 2) * np.cos(44 * since_s) + 0.2 * NOISE + breath(SECONDS, 50)
    peak = fedapnea.detect_bed_beats(samples, 50).query("usable and 73.5 < time_s < 77")
    assert 60 / peak.interval_s.mean() == pytest.approx(110, abs=4)


def test_lists_integers_columns_and_large_offsets_give_the_same_beats():
    counts = np.rint(1000 * (heartbeat(40, 50) + 0.1 * NOISE[:2000])).astype(np.int16)
    expected = fedapnea.detect_bed_beats(counts, 50)
    assert list(expected) == ["time_s", "interval_s", "usable"]
    assert expected.usable.mean() > 0.9
    assert np.allclose(expected.time_s.diff()[1:], expected.interval_s[1:])
    for same in (counts.tolist(), counts[None], counts[:, None], counts + 1e12, pd.Series(counts * 1e-30)):
        pd.testing.assert_frame_equal(fedapnea.detect_bed_beats(same, 50), expected, atol=1e-3)


def test_no_usable_interval_touches_a_gap():
    gap = (TIMES_S >= 70) & (TIMES_S < 75)
    beats = fedapnea.detect_bed_beats(np.ma.array(heartbeat(SECONDS, 50) + 0.1 * NOISE, mask=gap), 50)
    assert beats.query("usable and time_s > 70 and time_s - interval_s < 75").empty
    assert beats.usable.mean() > 0.8


@pytest.mark.parametrize(
    ("bcg", "fs", "cause"),
    [
        (NOISE[:200], 50, "lasts 4 s"),
        (NOISE, 5, "10 Hz or more"),
        (NOISE, np.nan, "10 Hz or more"),
        (NOISE, "50", "10 Hz or more"),
        (NOISE.reshape(-1, 3), 50, "transpose"),
        (NOISE.reshape(1, 1, -1), 50, "shape"),
        ([[1, 2], [3]], 50, "differ in length"),
        ("night.csv", 50, "must be numbers"),
        ([], 50, "shape"),
    ],
)
def test_bad_input_is_refused_with_its_cause(bcg, fs, cause):
    with pytest.raises(fedapnea.InputError, match=cause):
        fedapnea.detect_bed_beats(bcg, fs)
