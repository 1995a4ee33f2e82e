"""The `raw-bcg` features: the bed sensor at its own rate, with each channel brought to a common scale."""

from pathlib import Path

import numpy as np

from fedapnea.shared.core.recording import Signal

_CHUNK_S = 30.0
_LIMIT = 1000.0  # Keeps a jolt within half precision.


def write_raw_features(bcg: Signal, path: Path) -> None:
    """Write (channel, time) as a `.npy` file, a chunk at a time: a night at 1 kHz is over a gigabyte."""
    chunk = round(_CHUNK_S * bcg.fs)
    starts = range(0, bcg.length, chunk)
    moments = np.ma.stack([_moments(bcg, start, start + chunk) for start in starts])
    centre, spread = np.ma.median(moments, axis=0).filled(0)[..., None]
    features = np.lib.format.open_memmap(path, "w+", np.float16, (len(bcg.channels), bcg.length))
    for start in starts:
        scaled = (bcg.read(start, start + chunk) - centre) / np.where(spread > 0, spread, np.inf)
        features[:, start : start + chunk] = np.nan_to_num(scaled).clip(-_LIMIT, _LIMIT)
    features.flush()


def _moments(bcg: Signal, start: int, stop: int) -> np.ma.MaskedArray:
    samples = bcg.read(start, stop)
    return np.ma.masked_invalid(
        [samples.mean(axis=1, dtype=np.float64), samples.std(axis=1, dtype=np.float64)]
    )
