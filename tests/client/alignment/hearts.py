"""Random hearts, and what a bed with a clock of its own tracks of them."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fedapnea.client.alignment.traces import BeatIntervals


def random_heart(seed, minutes, apnea_cycle_s=None):
    rng = np.random.default_rng(seed)
    count = 60 * minutes
    wander = gaussian_filter1d(rng.normal(size=count), 3) * 0.12
    breathing = 0.03 * np.sin(np.cumsum(1.5 + gaussian_filter1d(rng.normal(size=count), 5)))
    apneas = 0.15 * np.sin(2 * np.pi * np.arange(count) / apnea_cycle_s) if apnea_cycle_s else 0
    intervals_s = 1 + wander + breathing + apneas
    return BeatIntervals(np.cumsum(intervals_s), intervals_s, float(intervals_s.sum()))


def tracked(heart, clock, seed=0):
    """`clock` is the simulator's. The bed's beats jitter by 10 ms."""
    grid_s = np.arange(10 * clock.duration_s) / 10
    true_s = heart.time_s
    time_s = np.interp(true_s, clock.heart_s(grid_s), grid_s)
    seen = np.abs(clock.heart_s(time_s) - true_s) < 0.01
    jitter_s = np.diff(np.random.default_rng(seed).normal(0, 0.01, len(true_s) + 1))
    return BeatIntervals(time_s[seen], (heart.interval_s + jitter_s)[seen], clock.duration_s)


def without(beats, from_s, to_s):
    keep = (beats.time_s < from_s) | (beats.time_s > to_s)
    return BeatIntervals(beats.time_s[keep], beats.interval_s[keep], beats.duration_s)
