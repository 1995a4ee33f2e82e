import numpy as np
import pytest

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.signals.bcg.movement import find_movement


def bed(fs=100, channels=3, duration_s=600, effort=lambda t: 1):
    """Body weight, breathing twenty times the size of the heartbeat, and the heartbeat."""
    t = np.arange(round(duration_s * fs)) / fs
    beat = np.sin(2 * np.pi * 6 * t) * np.exp(-(((t % 1.1 - 0.3) / 0.12) ** 2))
    force = 500 + 20 * effort(t) * np.sin(2 * np.pi * t / 4) + (0.6 + 0.4 * effort(t)) * beat
    return force + np.random.default_rng(0).normal(0, 0.05, (channels, len(t))), t


def spans(samples, fs=100):
    found = find_movement(Signal.from_array(samples, fs, tuple(map(str, range(len(samples))))))
    return np.column_stack([found.start_s, found.end_s])


@pytest.mark.parametrize(("fs", "channels", "gain"), [(25, 1, 1e-6), (128.5, 4, -1), (1000, 12, 1e3)])
def test_a_turn_is_found_at_any_rate_gain_and_channel_count(fs, channels, gain):
    samples, t = bed(fs, channels, duration_s=300)
    samples += 15 * np.sin(2 * np.pi * 3.3 * t) * ((t > 200) & (t < 208))
    np.testing.assert_allclose(spans(gain * samples, fs), [[200, 208]], atol=1)


def test_three_minutes_of_movement_do_not_become_the_baseline():
    samples, t = bed(duration_s=720)
    samples += 15 * np.sin(2 * np.pi * 3.3 * t) * ((t > 300) & (t < 480))
    np.testing.assert_allclose(spans(samples), [[300, 480]], atol=1)


def test_pauses_and_recovery_breaths_are_not_movement():
    samples, _ = bed(effort=lambda t: np.interp(t % 60, [0, 2, 30, 32, 42, 50], [1, 0, 0, 3, 3, 1]))
    assert not len(spans(samples))


def test_a_posture_with_a_stronger_signal_is_not_movement():
    samples, t = bed(duration_s=1200)
    assert np.diff(spans((samples - 500) * np.where(t < 600, 1, 5))).sum() <= 3


def test_flat_and_missing_stretches_are_returned_but_not_an_unplugged_channel():
    samples, _ = bed()
    samples[0] = 0
    samples[1, 10_000:12_000] = np.nan
    samples[:, 30_000:33_000] = 7
    samples[2, 50_050] = np.inf
    np.testing.assert_array_equal(spans(samples), [[100, 120], [300, 330], [500, 501]])


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_dead_sensor_is_returned_whole(filler):
    np.testing.assert_array_equal(spans(np.full((2, 6000), filler)), [[0, 60]])


def test_a_long_night_is_read_in_pieces():
    second, sizes = bed(1000, 12, duration_s=1)[0].astype(np.float32), []

    def source(start, stop):
        sizes.append(12 * (stop - start))
        return np.tile(second, (stop - start) // 1000)

    find_movement(Signal(tuple("abcdefghijkl"), 1000, 900_000, source))
    assert sum(sizes) == 12 * 900_000
    assert max(sizes) <= 2_000_000


def test_a_channel_too_slow_for_a_heartbeat_is_refused():
    with pytest.raises(InputError, match="--bcg"):
        spans(np.zeros((1, 60)), fs=1)
