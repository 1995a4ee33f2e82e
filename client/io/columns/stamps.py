"""Keeping RR intervals on the clock of their time stamps, which are coarse and often late."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fedapnea.shared.core.arrays import BoolArray, FloatArray

CATCH_UP_BEATS = 30
"""A delay that is made up within this many beats was a late packet, not a gap."""

_ROUNDING_S = 0.5  # Stamps to the second cannot show a smaller error.
_JUMP_S = 1.5  # Stamps to the second, of packets sent once a second, wander by less.
_MOST_DRIFT = 1e-3  # More than any two crystals differ by, and a millisecond of an interval.


def follow_stamps(stamps_s: FloatArray, rr_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each interval on the stamps' clock, and the time that was lost before it.

    Every beat is compared with its own stamp, so no error adds up. Drift between the two clocks stretches the
    intervals. Time that they lack is lost time. An interval for which the stamps have no time was sent twice,
    and becomes 0. So do those of a late first packet, since the recording starts at the first stamp.
    """
    packets_s = _packet_delays(stamps_s, rr_s)
    delays_s = _lasting(packets_s)
    fitted_s, lost_s = rr_s.copy(), np.zeros(len(rr_s))
    lead_s = stamps_s[0] - delays_s[0] - float(np.median(packets_s - delays_s))
    repeating = lead_s - rr_s[0] > max(_resolution_s(stamps_s), 1.0)
    added_s = float(delays_s[0] + lead_s * repeating)
    for beat, (delay_s, interval_s) in enumerate(zip(delays_s.tolist(), rr_s.tolist(), strict=True)):
        early_s = delay_s - added_s
        repeating = early_s < -interval_s / 2 and (repeating or early_s < -_JUMP_S)
        if repeating:
            fitted_s[beat] = 0.0
            added_s -= interval_s
        elif early_s > _JUMP_S:
            lost_s[beat] = early_s
            added_s = delay_s
        elif abs(early_s) > _ROUNDING_S:
            stretch_s = _MOST_DRIFT * (interval_s if early_s > 0 else -interval_s)
            fitted_s[beat] += stretch_s
            added_s += stretch_s
    return fitted_s, lost_s


def missing_rows_take_time(stamps_s: FloatArray, rr_s: FloatArray, missing: BoolArray) -> bool:
    """Tell intervals that a filter removed from packets that held no beat. `rr_s` has estimates for both."""
    elapsed_s, known_s, estimated_s = (
        total[CATCH_UP_BEATS:] - total[:-CATCH_UP_BEATS]
        for total in (stamps_s, np.cumsum(rr_s * ~missing), np.cumsum(rr_s * missing))
    )
    some = estimated_s > 0
    return bool(some.any() and np.median((elapsed_s - known_s)[some] / estimated_s[some]) > 0.5)


def _packet_delays(stamps_s: FloatArray, rr_s: FloatArray) -> FloatArray:
    """Return for each beat how far the stamps are ahead of the summed intervals."""
    # Beats that arrive together are stamped together, and only the last of them is on time.
    last = np.flatnonzero(np.r_[np.abs(np.diff(stamps_s)) > rr_s[1:] / 10, True])
    packets_s = (stamps_s - np.cumsum(rr_s))[last]
    if len(last) > 1 and packets_s[-1] - packets_s[-2] < _resolution_s(stamps_s):
        packets_s[-1] = min(packets_s[-2:])  # Stamps to the minute: the last minute is cut short.
    return np.repeat(packets_s, np.diff(last, prepend=-1))


def _resolution_s(stamps_s: FloatArray) -> float:
    steps_s = np.diff(stamps_s)
    return float(np.median(steps_s[steps_s > 0]))


def _lasting(delays_s: FloatArray) -> FloatArray:
    """Remove stray stamps and delays that are made up. A step stays where it is."""
    delays_s = np.median(_windows(delays_s, 2, 2), axis=1)
    ahead_s = _windows(delays_s, 0, CATCH_UP_BEATS - 1).min(axis=1)
    lasting_s: FloatArray = _windows(ahead_s, CATCH_UP_BEATS - 1, 0).max(axis=1)
    return lasting_s


def _windows(values: FloatArray, before: int, after: int) -> FloatArray:
    return sliding_window_view(np.pad(values, (before, after), mode="edge"), before + after + 1)
