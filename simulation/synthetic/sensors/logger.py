"""What a bed's electronics do to its channels: samples that drop out, and a range that is too small."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.simulation.synthetic.body.movement import Movement
from fedapnea.simulation.synthetic.waves import CURVE_FS, log_uniform

FAULTY_SHARE = 0.5
_DROPPED_SHARE = (0.01, 0.25)
_BASELINE_S = 10
_HEADROOM = (0.0, 1.5)
"""Beyond either end of the range at rest, as a share of that range."""


def drop_samples(rng: Generator, channels: Iterable[Float32Array], fs: int) -> Iterator[Float32Array]:
    """In some loggers, samples fall to the baseline at random: noise that grows with the force itself."""
    share = log_uniform(rng, _DROPPED_SHARE, 1)[0] if rng.random() < FAULTY_SHARE else 0
    for samples in channels:
        dropped = rng.random(len(samples), dtype=np.float32) < share
        yield np.where(dropped, uniform_filter1d(samples, _BASELINE_S * fs), samples)


def clip_samples(
    rng: Generator, channels: Iterable[Float32Array], fs: int, movement: Movement
) -> Iterator[Float32Array]:
    """The range suits a sleeper at rest, so movement runs into its ends, and sometimes a deep breath."""
    headroom = rng.uniform(*_HEADROOM)
    strength = movement.strength[:-1:CURVE_FS]
    still = strength <= np.median(strength)
    for samples in channels:
        low, high = np.percentile(samples[::fs][still], [0.5, 99.5]).tolist()
        yield samples.clip(low - headroom * (high - low), high + headroom * (high - low))
