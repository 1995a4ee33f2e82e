import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from fedapnea.shared.features import bed, heart
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.simulation.synthetic import synth_night
from fedapnea.simulation.synthetic.sensors.beds import BEDS
from tests.shared.signals.bcg.sleeper import breath, heartbeat, sensor

SECONDS = 300
TIMES_S = np.arange(SECONDS * 50) / 50


def during(features, channel, start_s, stop_s):
    return features[channel, round(start_s * heart.FS) : round(stop_s * heart.FS)]


def two_channels():
    return np.outer([1, -0.5], heartbeat(SECONDS, 50)) + np.outer([1, 0.7], breath(SECONDS, 50))


@pytest.fixture(scope="module")
def mat():
    samples = synth_night(2, minutes=5, ahi=40, bed="pneumatic-mat").recording.bcg.read()
    return samples, bed.bed_features(sensor(samples))


@pytest.mark.parametrize("kind", BEDS)
def test_the_interval_trace_is_that_of_the_ecg(kind):
    recording = synth_night(1, minutes=10, ahi=40, bed=kind).recording
    features, truth = bed.bed_features(recording.bcg), heart.heart_features(find_heartbeats(recording))
    usable = features[bed.HAS_BEATS] > 0
    assert usable.mean() > 0.9
    assert np.corrcoef(features[bed.INTERVAL, usable], truth[heart.INTERVAL, usable])[0, 1] > 0.9


@settings(max_examples=8)
@given(
    order=st.permutations(range(4)),
    signs=st.lists(st.sampled_from([-1, 1]), min_size=4, max_size=4),
    decades=st.lists(st.floats(-6, 6), min_size=4, max_size=4),
    offset=st.floats(-1000, 1000),
)
def test_order_gain_polarity_and_offset_do_not_matter(mat, order, signs, decades, offset):
    samples, features = mat
    gains = np.multiply(signs, np.power(10, decades))[:, None]
    assert np.abs(bed.bed_features(sensor((samples[order] + offset) * gains)) - features).max() < 0.01


@pytest.mark.parametrize("fs", [64, 137.5, 1000])
def test_the_rate_does_not_matter(mat, fs):
    samples, features = mat
    faster = signal.resample(np.hstack([samples, samples[:, ::-1]]), round(2 * SECONDS * fs), axis=1)
    other = bed.bed_features(sensor(faster[:, : round(SECONDS * fs)], fs))
    assert np.percentile(np.abs(other - features), 95, axis=1).max() < 0.02


@pytest.mark.parametrize("dead", [0.0, 7.5, np.nan, np.inf])
def test_a_dead_channel_changes_nothing(mat, dead):
    samples, features = mat
    other = bed.bed_features(sensor(np.vstack([np.full(samples.shape[1], dead), samples])))
    assert np.percentile(np.abs(other - features), 95, axis=1).max() < 0.02


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_gap_is_unusable_and_the_rest_is_not(filler):
    samples = sensor(two_channels(), noise=0.1).read()
    samples[:, (TIMES_S >= 100) & (TIMES_S < 160)] = filler
    features = bed.bed_features(sensor(samples))
    for channel in (bed.HAS_BEATS, bed.HAS_BREATHING):
        assert not during(features, channel, 100, 160).any()
        assert during(features, channel, 5, 85).all()
        assert during(features, channel, 175, 295).all()


@pytest.mark.parametrize(("channels", "pole", "hum"), [(1, 0, 0), (4, 0.95, 0), (12, 0.5, 0), (2, 0, 5)])
def test_an_empty_bed_shows_neither_beats_nor_breathing(channels, pole, hum):
    noise = signal.lfilter(
        [1], [1, -pole], np.random.default_rng(2).standard_normal((channels, len(TIMES_S)))
    )
    features = bed.bed_features(sensor(noise + hum * np.sin(2 * np.pi * 8.3 * TIMES_S)))
    assert not features[: bed.MOVEMENT].any()


@settings(max_examples=25)
@given(length=st.integers(1, 3000), filler=st.sampled_from([None, 0.0, np.nan]), lost=st.floats(0, 1))
def test_any_scrap_gives_finite_traces_on_the_heart_grid(length, filler, lost):
    samples = two_channels()[:, :length]
    if filler is not None:
        samples[:, : round(lost * length)] = filler
    features = bed.bed_features(sensor(samples))
    assert features.shape == (bed.CHANNELS, math.ceil(length / 50 * heart.FS))
    assert np.isfinite(features).all()


def test_a_central_pause_lowers_effort_and_a_paradoxical_one_departs_from_the_pattern():
    central, paradoxical = np.abs(TIMES_S - 80) < 12, np.abs(TIMES_S - 200) < 12
    chest = breath(SECONDS, 50) * ~central
    abdomen = np.where(paradoxical, -chest, chest)
    features = bed.bed_features(sensor(np.array([chest, abdomen]) + heartbeat(SECONDS, 50), noise=0.1))
    assert during(features, bed.EFFORT, 75, 85).max() < math.log(0.25)
    assert np.abs(during(features, bed.EFFORT, 195, 205)).max() < 0.1
    # (1, -1) is at right angles to (1, 1), so the whole breath departs.
    assert during(features, bed.DEPARTURE, 195, 205) == pytest.approx(1, abs=0.1)
    assert np.abs(during(features, bed.DEPARTURE, 110, 170)).max() < 0.05


def test_tossing_shows_as_movement_and_hides_the_beats():
    tossing = 10 * np.random.default_rng(3).standard_normal(len(TIMES_S)) * (np.abs(TIMES_S - 150) < 8)
    features = bed.bed_features(sensor(two_channels() + tossing, noise=0.1))
    assert during(features, bed.MOVEMENT, 144, 156).min() > math.log(10)
    assert not during(features, bed.HAS_BEATS, 144, 156).any()
    assert during(features, bed.MOVEMENT, 10, 130).max() < math.log(2)
