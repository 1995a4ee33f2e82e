"""SciPy's `sosfiltfilt` as matrix products, for a filter that is designed once and applied to much signal.

A recursive filter waits for each sample before it starts the next. Over a block of samples it is a linear
map, from the block and the state before it to the output and the state after it. Only the states are then
found in order, and the whole takes about a third of the time.
"""

from functools import lru_cache

import numpy as np
from scipy import signal

from fedapnea.shared.core.arrays import FloatArray

_BLOCK = 32
_NEGLIGIBLE = 1e-14


class ZeroPhaseFilter:
    def __init__(self, sections: FloatArray) -> None:
        order = 2 * len(sections)
        self._pad, self._steady_state = 3 * (order + 1), signal.sosfilt_zi(sections).ravel()
        # Each row is the response to one sample of a block, or to one number of the state before it.
        units = np.eye(_BLOCK + order)
        states = units[:, _BLOCK:].reshape(len(units), -1, 2).swapaxes(0, 1)
        self._to_output, after = signal.sosfilt(sections, units[:, :_BLOCK], zi=states)
        self._to_state, transition = np.split(after.swapaxes(0, 1).reshape(len(units), -1), [_BLOCK])
        self._transitions = [transition]  # Over 1, 2, 4 and more blocks, until a state has died away.
        while np.abs(transition := transition @ transition).max() > _NEGLIGIBLE:
            self._transitions.append(transition)

    def __call__(self, samples: FloatArray) -> FloatArray:
        """Filter one row, forwards and then backwards."""
        pad = self._pad
        head, tail = 2 * samples[0] - samples[pad:0:-1], 2 * samples[-1] - samples[-2 : -pad - 2 : -1]
        length = len(samples) + 2 * pad
        unused = np.zeros(-length % _BLOCK)
        forwards = self._filter(np.concatenate([head, samples, tail, unused]))[:length]
        return self._filter(np.concatenate([forwards[::-1], unused]))[pad : length - pad][::-1].copy()

    def _filter(self, samples: FloatArray) -> FloatArray:
        blocks = samples.reshape(-1, _BLOCK)
        states = np.concatenate([[self._steady_state * samples[0]], blocks[:-1] @ self._to_state])
        for power, transition in enumerate(self._transitions):  # A parallel prefix scan.
            states[2**power :] += states[: -(2**power)] @ transition
        return (np.concatenate([blocks, states], axis=1) @ self._to_output).ravel()


@lru_cache(maxsize=32)
def band_pass(order: int, band_hz: tuple[float, float], fs: float) -> ZeroPhaseFilter:
    """Return a Butterworth filter."""
    return ZeroPhaseFilter(signal.butter(order, band_hz, "bandpass", fs=fs, output="sos"))
