import numpy as np
import pytest
import torch

from fedapnea.shared.core.events import Events
from fedapnea.shared.features import heart, sleep
from fedapnea.shared.models.layers import cycles
from fedapnea.shared.models.layers.breathing import BREATHING_FEATURES, breathing_features
from fedapnea.shared.models.layers.scalogram import scalogram
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats

TIMES_S = np.arange(0, 2400, 1 / heart.FS)
PRESENT = torch.ones(1, 1, 120)
FIRST, SECOND = slice(15, 45), slice(75, 105)  # Frames well inside each half.


def wandering(hz, seed=0):
    """The phase of breaths that are even in the first half, and change their rate in the second."""
    steps = np.repeat(np.random.default_rng(seed).uniform(0.6, 1.4, len(TIMES_S) // 8), 8)
    return 2 * np.pi * np.cumsum(hz * np.where(TIMES_S < 1200, 1, steps)) / heart.FS


def features_of(trace):
    return breathing_features(torch.tensor(trace, dtype=torch.float32)[None], PRESENT)[0]


def beats_with(log_interval):
    times_s = [0.0]
    while times_s[-1] < TIMES_S[-1] - 2:
        times_s.append(times_s[-1] + 0.8 * np.exp(np.interp(times_s[-1], TIMES_S, log_interval)))
    return Heartbeats(np.array(times_s), np.diff(times_s, prepend=-0.8), None, Events.of(), 2400.0)


@pytest.mark.parametrize("hz", [0.2, 0.25, 0.33])
def test_even_breaths_repeat_themselves_and_uneven_ones_do_not(hz):
    features = features_of(0.03 * np.sin(wandering(hz)))
    assert len(features) == BREATHING_FEATURES
    far_peak = features[3] / 6 + 0.26
    assert far_peak[FIRST].min() > 0.85
    assert far_peak[SECOND].mean() < 0.5


def test_a_livelier_heart_has_the_same_features():
    trace = 0.03 * np.sin(wandering(0.25)) + 0.05 * np.sin(2 * np.pi * TIMES_S / 50)
    assert features_of(3 * trace) == pytest.approx(features_of(trace), abs=0.15)


def test_the_levels_of_sleep_tell_slow_even_breathing_from_the_rest_of_the_night():
    features = sleep.sleep_features(beats_with(0.03 * np.sin(wandering(0.25)) + 0.1 * (TIMES_S < 1200)))
    first, second = features[:, 600:1800].mean(axis=1), features[:, 3000:4200].mean(axis=1)
    for channel in (sleep.LEVEL, sleep.BREATHING_REGULARITY):
        assert first[channel] > 0.5 > -0.5 > second[channel]


def test_a_crops_channels_say_of_its_night_what_the_network_finds_in_the_whole_night():
    noise = np.random.default_rng(0).normal(0, 0.02, len(TIMES_S)) * np.where(TIMES_S < 1200, 1, 2.5)
    features = torch.tensor(sleep.sleep_features(beats_with(noise)))
    found = (
        cycles.against_mean(scalogram(features[None, heart.INTERVAL]), PRESENT)[0, :, SECOND].numpy().mean()
    )
    assert found == pytest.approx(np.log(2.5), abs=0.2)  # Twice the half of that above the mean.
    assert features[sleep.SWINGS, 3000:4200].numpy().mean() == pytest.approx(found, abs=0.15)
