"""Learning what a beat looks like in one stretch, with no example to start from.

A template is the mean beat, as (channel, time). Its matched filter is whitened across channels and
time, which cancels noise that the channels share and undoes the ringing of the bed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from fedapnea.shared.core.arrays import Float32Array, FloatArray, IntArray
from fedapnea.shared.signals.bcg.bands import VIBRATION_FS

_LENGTH = round(0.64 * VIBRATION_FS)
_LAGS = np.arange(_LENGTH)[:, None] - np.arange(_LENGTH)
_LOADING, _SHARP_LOADING = 0.7, 0.05  # Of the mean power. Full whitening raises bands that hold only noise.
_REFRACTORY = round(0.45 * VIBRATION_FS)
_SHARPENINGS = 3


@dataclass(frozen=True, eq=False)
class Match:
    matcher: "Matcher"
    template: Float32Array
    response: Float32Array
    """The matched filter's output, with an RMS of 1. It peaks at each beat."""


class Matcher:
    """One stretch of vibration, strongest channel first, ready to be matched against templates.

    A `sharp` one favours the quickest vibration, for a bed where slower things drown the heart.
    """

    def __init__(self, vibration: Float32Array, *, sharp: bool = False) -> None:
        self._strongest = np.diff(vibration[0], prepend=vibration[0, 0]) if sharp else vibration[0].copy()
        padded = np.pad(vibration, ((0, 0), (_LENGTH // 2, _LENGTH // 2)))
        self._windows = sliding_window_view(padded, _LENGTH, axis=1)
        whole = np.pad(padded, ((0, 0), (0, -padded.shape[1] % _LENGTH)))
        self._blocks = np.hstack(list(whole.reshape(len(whole), -1, _LENGTH)))
        covariance = _lagged_covariance(self._blocks)
        power = covariance.diagonal()
        covariance /= power[power >= 1e-6 * power.max()].mean() or 1  # A dead channel must not count.
        covariance[np.diag_indices_from(covariance)] += _SHARP_LOADING if sharp else _LOADING
        self._whitening = linalg.cho_factor(covariance)

    def match(self, template: Float32Array) -> Match:
        taps = linalg.cho_solve(self._whitening, template.ravel(), check_finite=False)
        # A filter this short is quickest as a product of the signal's blocks with Toeplitz matrices.
        taps = np.hstack([taps.reshape(template.shape), np.zeros_like(template)])
        own, following = (taps[:, lags].reshape(-1, _LENGTH) for lags in (_LAGS, _LAGS + _LENGTH))
        response = (self._blocks[:-1] @ own + self._blocks[1:] @ following).ravel()[: len(self._strongest)]
        return Match(self, template, response / (response.std() or 1))

    def learn(self, beats: IntArray, weights: FloatArray | Float32Array) -> Match:
        """Match the weighted mean of the beats at these samples."""
        shares = (weights / (weights.sum() or 1)).astype(np.float32)
        return self.match(shares @ self._windows[:, beats])

    def guess(self) -> Match:
        """Average the highest crests, then the highest peaks of that match, and so on.

        Each time, more of the peaks are beats. Troughs get the same chance, since polarity is unknown.
        """
        wave = self._strongest / (self._strongest.std() or 1)
        matches = [self._learn_from_peaks(sign * wave) for sign in (1, -1)]
        for _ in range(_SHARPENINGS):
            matches = [self._learn_from_peaks(match.response) for match in matches]
        return max(matches, key=lambda match: float(np.square(match.response.clip(1, 4) - 1).sum()))

    def _learn_from_peaks(self, response: Float32Array) -> Match:
        peaks = signal.find_peaks(response, height=1, distance=_REFRACTORY)[0]
        return self.learn(peaks, np.minimum(response[peaks] - 1, 2))


def _lagged_covariance(blocks: Float32Array) -> Float32Array:
    """Return the covariance of a flattened template, up to a factor. `blocks` is (block, channel x time)."""
    channels, times = blocks.shape[1] // _LENGTH, np.arange(_LENGTH)
    within, across = (
        product.reshape(channels, _LENGTH, channels, _LENGTH)
        for product in (blocks.T @ blocks, blocks[:-1].T @ blocks[1:])
    )
    ahead = np.concatenate([within, across], axis=3)[:, times, :, times + times[:, None]].sum(axis=1)
    by_lag = np.concatenate([ahead, ahead[:0:-1].swapaxes(1, 2)])
    return by_lag[-_LAGS].transpose(2, 0, 3, 1).reshape(channels * _LENGTH, -1)
