import numpy as np

from fedapnea.shared.core.recording import Recording
from fedapnea.shared.features import heart
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats

INTERVALS_S = 0.9 * np.exp(0.15 * np.sin(2 * np.pi * np.arange(1500) / 55))
BEATS_S = np.cumsum(INTERVALS_S)


def features_of(beats_s):
    return heart.heart_features(find_heartbeats(Recording("night", 1200, beats_s=beats_s)))


def test_the_features_keep_a_cycle_of_slowing_and_surge_at_its_true_size():
    features = features_of(BEATS_S)[:, 600:-600]
    assert features[heart.USABLE].all()
    assert abs(np.ptp(features[heart.INTERVAL]) - 0.3) < 0.01


def test_a_run_of_missed_beats_is_bridged_or_left_out_but_never_read_as_a_slow_heart():
    clean, broken = features_of(BEATS_S), features_of(np.delete(BEATS_S, [*range(600, 616, 2), 900]))
    assert np.abs(broken[heart.INTERVAL] - clean[heart.INTERVAL])[broken[heart.USABLE] > 0].max() < 0.03
    assert broken[heart.USABLE].mean() > 0.95
