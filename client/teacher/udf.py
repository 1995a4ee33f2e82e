"""The user-defined function (UDF): from apneas to a label for each window of the bed sensor."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fedapnea.shared.core.arrays import FloatArray, IntArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.evaluation.matching import index_pairs

Shape = Callable[[FloatArray], FloatArray]
"""The UDF's height, in any scale, at each time in seconds from an event's end. Read within `REACH_S`."""

ONSET_S = 10.0  # A shorter pause is not yet an apnea.
SIGMA_S = 5.0
REACH_S = 60.0
LEFT_OUT = -1
_OFFSETS_S = np.linspace(-REACH_S, REACH_S, 12_001)


@dataclass(frozen=True, eq=False)
class WindowLabels:
    """The windows of one night. Every array has one value for each."""

    start_s: FloatArray
    udf: FloatArray
    label: IntArray
    """The basket that `udf` falls in, from 0, or `LEFT_OUT`."""


def gaussian(from_end_s: FloatArray) -> FloatArray:
    return np.exp(-0.5 * (from_end_s / SIGMA_S) ** 2)


def integrate_udf(
    events: Events, starts_s: FloatArray, window_s: float = 30.0, shape: Shape = gaussian
) -> FloatArray:
    """Return the share of an apnea that each window holds, from 0 to 1."""
    return _integrate(events, starts_s, window_s, shape).clip(0, 1)


def udf_curve(events: Events, duration_s: float, shape: Shape = gaussian) -> FloatArray:
    """Return the sum of all UDFs at 1 Hz: value `t` is its mean over the second centred on `t`."""
    starts_s = np.arange(math.ceil(round(duration_s, 3)), dtype=np.float64) - 0.5
    return _integrate(events, starts_s, 1.0, shape)


def to_baskets(udf: FloatArray, baskets: int = 2) -> IntArray:
    """Return which of `baskets` equal parts of 0 to 1 each value is in. An edge belongs to the upper one."""
    if baskets < 2:
        raise InputError(f"Labels need at least 2 baskets, not {baskets}.")
    return np.minimum(np.floor(np.round(udf * baskets, 6)), baskets - 1).astype(np.int64)


def label_windows(
    events: Events,
    duration_s: float,
    excluded: Events,
    *,
    window_s: float = 30.0,
    stride_s: float = 15.0,
    baskets: int = 2,
    shape: Shape = gaussian,
) -> WindowLabels:
    """Label every whole window of a night. One that touches `excluded` is left out, never called normal."""
    if not (0 < window_s < math.inf and 0 < stride_s < math.inf):
        raise InputError(f"The window and its stride must be above 0 s, not {window_s:g} and {stride_s:g}.")
    count = math.floor(round((duration_s - window_s) / stride_s, 6)) + 1
    starts_s = np.arange(count, dtype=np.float64) * stride_s
    udf = integrate_udf(events, starts_s, window_s, shape)
    left_out = excluded.covered_s(starts_s, window_s) > 0
    return WindowLabels(starts_s, udf, np.where(left_out, LEFT_OUT, to_baskets(udf, baskets)))


def _integrate(events: Events, starts_s: FloatArray, window_s: float, shape: Shape) -> FloatArray:
    area = _running_area(shape)
    # An event of under 10 s has its onset at its end.
    cut = np.interp(np.minimum(ONSET_S - events.duration_s, 0), _OFFSETS_S, area)
    if (cut >= area[-1]).any():
        raise InputError(
            "The UDF's shape has no area after an event's onset. Let it reach past the event's end."
        )

    order = np.argsort(starts_s)
    event, rank = index_pairs(
        np.searchsorted(starts_s[order], events.end_s - REACH_S - window_s),
        np.searchsorted(starts_s[order], events.end_s + REACH_S),
    )
    window = order[rank]
    from_end_s = starts_s[window] - events.end_s[event]
    before, after = (
        np.maximum(np.interp(t, _OFFSETS_S, area), cut[event]) for t in (from_end_s, from_end_s + window_s)
    )
    shares = (after - before) / (area[-1] - cut[event])
    return np.bincount(window, shares, minlength=len(starts_s)).astype(np.float64)


def _running_area(shape: Shape) -> FloatArray:
    heights = np.asarray(shape(_OFFSETS_S.copy()), dtype=np.float64)
    if heights.shape != _OFFSETS_S.shape or not (np.isfinite(heights) & (heights >= 0)).all():
        raise InputError(
            "The UDF's shape must return one finite height, 0 or more, for each time it is given."
        )
    return cumulative_trapezoid(heights, _OFFSETS_S, initial=0)
