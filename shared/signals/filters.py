"""Filters as matrix products, which a CPU does several times as fast as SciPy's loops over samples."""

from functools import lru_cache

import numpy as np
from scipy import signal

from fedapnea.shared.core.arrays import Float32Array, FloatArray

_BLOCK = 32
_NEGLIGIBLE = 1e-14
_SPAN = 12  # Of the filter that decimates, in samples of its output.
_KAISER_BETA = 11.0


class ZeroPhaseFilter:
    """SciPy's `sosfiltfilt`, for a filter that is designed once and applied to much signal.

    Over a block of samples a recursive filter is a linear map, from the block and the state before it to
    the output and the state after it. Only the states have to be found in order.
    """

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


def decimate(samples: Float32Array, factor: int) -> Float32Array:
    """Keep every `factor`th sample of a row. Up to a fifth of the new rate, all is kept within 100 dB."""
    if factor == 1:
        return samples
    block = _SPAN * factor
    front, back = np.full(block // 2, samples[0]), np.full(block // 2 + -len(samples) % block, samples[-1])
    own, following = np.concatenate([front, samples, back]).reshape(-1, block) @ _decimation_matrices(factor)
    return (own[:-1] + following[1:]).ravel()[: len(samples) // factor]


@lru_cache(maxsize=8)
def _decimation_matrices(factor: int) -> Float32Array:
    """Return what a block adds to its own outputs, and to those of the block before it."""
    block = _SPAN * factor
    taps = np.pad(signal.firwin(block + 1, 1 / factor, window=("kaiser", _KAISER_BETA)), (0, block - 1))
    shifted = np.column_stack([np.roll(taps, output * factor) for output in range(_SPAN)])
    return shifted.reshape(2, block, _SPAN).astype(np.float32)
