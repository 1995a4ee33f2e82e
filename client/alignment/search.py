"""Candidate lags between two traces, by cross-correlating excerpts of the bed's with all of the heart's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from fedapnea.client.alignment.traces import FS, RateTrace
from fedapnea.shared.core.arrays import FloatArray

EXCERPT = 10 * 60 * FS
"""Long enough to be recognised, and so short that 2,500 ppm of drift blurs it by less than half a breath."""
_MOST_EXCERPTS = 48  # Fixed, so that the cost grows with the length and not with its square.
_LEAST_KNOWN = 90 * FS
_NEAR, _FAR = 8 * FS, 180 * FS
_PROMISING, _PROMISING_BY_STAMPS = 5.3, 4.5  # The best of a night's lags reaches about 4 by chance.
_STAMP_ERROR_S, _TIME_ZONE_S = 240, 3600


@dataclass(frozen=True)
class Candidate:
    lag: int
    """Sample `i` of the bed's trace is sample `i + lag` of the heart's."""
    correlation: float


def find_candidates(
    heart: RateTrace, bed: RateTrace, spans: Sequence[slice], stamp_offset_s: float | None
) -> list[Candidate]:
    """Return the best lag of each excerpt of the bed's `spans`, where it stands out.

    Near what the time stamps say, in any time zone, it need not stand out as far.
    """
    excerpts = [part for span in spans for part in _cut(span) if bed.known[part].sum() >= _LEAST_KNOWN]
    excerpts = excerpts[:: -(-len(excerpts) // _MOST_EXCERPTS) or 1]
    size = fft.next_fast_len(len(heart) + 2 * EXCERPT, real=True)
    spectrum = fft.rfft(heart.span(-EXCERPT, len(heart)).astype(np.float32), size)
    candidates = []
    for part in excerpts:
        sums = fft.irfft(spectrum * fft.rfft(bed.values[part].astype(np.float32), size).conj(), size)
        first_lag = -EXCERPT - part.start
        peaks = {int(sums.argmax()): _PROMISING}
        if stamp_offset_s is not None:
            error = (np.arange(size) + first_lag - round(stamp_offset_s * FS)) % (_TIME_ZONE_S * FS)
            near = np.minimum(error, _TIME_ZONE_S * FS - error) < _STAMP_ERROR_S * FS
            peaks[int((sums * near).argmax())] = _PROMISING_BY_STAMPS
        candidates += [
            Candidate(first_lag + peak, float(sums[peak] / bed.known[part].sum()))
            for peak, least in peaks.items()
            if _prominence(sums.take(np.arange(peak - _FAR, peak + _FAR + 1), mode="wrap")) >= least
        ]
    return candidates


def significance(heart: RateTrace, bed_values: FloatArray, start: int) -> float:
    """Return how far the correlation at `start` stands above that at lags nearby, in their RMS.

    Two people who breathe at one rate, or have apneas at one rate, correlate at those lags too.
    """
    if not len(bed_values):
        return 0.0
    around = heart.span(start - _FAR, start + len(bed_values) + _FAR)
    return _prominence(signal.correlate(around, bed_values, mode="valid", method="fft"))


def _prominence(sums: FloatArray) -> float:
    noise = np.sqrt(np.mean(np.r_[sums[: _FAR - _NEAR], sums[_FAR + _NEAR + 1 :]] ** 2))
    return float(sums[_FAR - 1 : _FAR + 2].max() / noise) if noise > 1e-3 else 0.0


def _cut(span: slice) -> list[slice]:
    edges = np.linspace(span.start, span.stop, -(-(span.stop - span.start) // EXCERPT) + 1).astype(int)
    return list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))
