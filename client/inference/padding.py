"""Giving a model minutes to read on both sides of every usable moment.

Left empty, a loss of signal looks like calm sleep and pulls the good minutes next to it towards normal. The
two ends of a recording are losses too. So all are filled by reflecting the signal beside them.
"""

import numpy as np
from scipy import fft, ndimage

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.events import STEP_S, Events
from fedapnea.shared.features.heart import FS

_LONG_LOSS_S = 20.0  # Models meet shorter ones in every night that they learn from.
MARGIN_S = 900.0  # As far as a model looks.


def pad_by_reflection(features: Float32Array, unusable: Events) -> Float32Array:
    """Return the features with losses filled, and padded by `MARGIN_S` or a little more at each end."""
    margin, step = round(MARGIN_S * FS), round(STEP_S * FS)
    # The Fourier transform of an awkward length takes several times as long.
    length = step * fft.next_fast_len(-(-(features.shape[1] + 2 * margin) // step), real=True)
    return np.pad(
        fill_gaps(features, unusable), ((0, 0), (margin, length - margin - features.shape[1])), mode="reflect"
    )


def fill_gaps(features: Float32Array, unusable: Events) -> Float32Array:
    """Fill each long loss from both sides. A scrap of signal between two of them is filled over."""
    losses = unusable[unusable.duration_s >= _LONG_LOSS_S]
    if not len(losses):
        return features
    times = np.arange(features.shape[1])
    lost = losses.covered_s(times / FS, 1 / FS) > 0
    lost |= ndimage.binary_closing(lost, np.ones(round(_LONG_LOSS_S * FS) + 1))
    if lost.all() or not lost.any():
        return features
    kept = np.flatnonzero(~lost)
    (nearest,) = ndimage.distance_transform_edt(lost, return_distances=False, return_indices=True)
    sources = np.searchsorted(kept, nearest) + nearest - times
    return features[:, kept.take(sources, mode="wrap")]
