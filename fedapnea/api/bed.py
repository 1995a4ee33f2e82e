"""Heartbeats from an array of bed sensor samples."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.features import bed_beats
from fedapnea.shared.signals.bcg.movement import MIN_FS

_SHORTEST_S = 15.0
_MOST_CHANNELS = 256


def detect_bed_beats(bcg: ArrayLike, fs: float) -> pd.DataFrame:
    """Return a row for each beat interval in a bed sensor sampled at `fs` Hz: `time_s, interval_s, usable`.

    `bcg` is (time,) or (channel, time), in any unit and polarity. Each interval ends at its time, counted
    from the first sample. Believe only the usable rows: the others are the tracker's best guess. Flat, NaN
    and masked stretches hold no usable beats.
    """
    if not isinstance(fs, Real) or not MIN_FS <= fs < np.inf:
        raise InputError(f"Finding beats needs a BCG sampled at {MIN_FS:g} Hz or more, but fs is {fs!r}.")
    samples = _as_samples(bcg)
    if samples.shape[1] < _SHORTEST_S * fs:
        raise InputError(
            f"The BCG lasts {samples.shape[1] / fs:.3g} s ({samples.shape[1]} samples at {float(fs):g} Hz), "
            f"and finding beats needs {_SHORTEST_S:g} s."
        )
    names = tuple(f"BCG{number + 1}" for number in range(len(samples)))
    beats = bed_beats.detect_bed_beats(Signal.from_array(_standardise(samples), float(fs), names))
    return pd.DataFrame({"time_s": beats.time_s, "interval_s": beats.interval_s, "usable": beats.usable})


def _as_samples(bcg: ArrayLike) -> FloatArray:
    """Return a copy as (channel, time), with NaN for every sample that is not valid."""
    wanted = "The BCG must be numbers of shape (time,) or (channel, time)"
    try:
        given = np.asanyarray(bcg)
    except ValueError:
        raise InputError(f"{wanted}, but its channels differ in length.") from None
    if given.dtype.kind not in "iuf" or given.ndim not in (1, 2) or not given.size:
        raise InputError(f"{wanted}, not {given.dtype} of shape {given.shape}.")
    samples = np.atleast_2d(np.ma.filled(given.astype(np.float64), np.nan))
    if samples.shape[1] == 1:
        samples = samples.T
    if len(samples) > samples.shape[1]:
        raise InputError(f"{wanted}, but {given.shape} looks like (time, channel). Pass its transpose.")
    if len(samples) > _MOST_CHANNELS:
        raise InputError(f"The BCG has {len(samples)} channels, and the limit is {_MOST_CHANNELS}.")
    samples[np.isinf(samples)] = np.nan
    return samples


def _standardise(samples: FloatArray) -> FloatArray:
    """Take out each channel's offset and unit in place: single precision loses a beat on a large load."""
    for channel in samples:
        if not np.isnan(channel).all():
            channel -= np.nanmedian(channel)
            channel /= np.nanmax(np.abs(channel)) or 1
    return samples
