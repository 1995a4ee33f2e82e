"""From two recordings' heartbeats to the bed's clock, or to none if they are not of one heart."""

from collections.abc import Sequence

import numpy as np

from fedapnea.client.alignment.clock import Clock, Segment
from fedapnea.client.alignment.search import Candidate, find_candidates, significance
from fedapnea.client.alignment.traces import FS, BeatIntervals, RateTrace, rate_trace
from fedapnea.client.alignment.tracking import BLOCK, LagMatch, track_lag
from fedapnea.shared.core.arrays import FloatArray

_SUPPORTED, _SIGNIFICANT, _CERTAIN = 6.0, 8.0, 11.0
"""The `significance` needed by each segment, by the best one, and by that if little else matches."""
_SEARCHES = 3  # Each looks again at what the ones before left unmatched.
_SMALLEST_JUMP_S = 1.0
_FIRST_GUESSES_PPM = (0.0, 5000.0, -5000.0)  # A logger's stated sampling rate may be a rough one.
_CRYSTAL_DRIFT, _ROUGH_DRIFT, _LARGEST_DRIFT = 100e-6, 1000e-6, 6000e-6
_BLURRING_PPM = 500.0
_LAG_ERROR_S = 0.02  # At the least, of one match.
_LONGEST_UNMATCHED = 6 * BLOCK
_SURE_EVIDENCE = 7.0  # A log-likelihood ratio.
_LEAST_MATCHED_SHARE = 0.25


def fit_clock(heart: BeatIntervals, bed: BeatIntervals, stamp_offset_s: float | None = None) -> Clock | None:
    """`stamp_offset_s` is the offset that the files' time stamps give, in any time zone."""
    heart_trace = rate_trace(heart)

    def fit_from(drift_ppm: float) -> Clock | None:
        rate = 1 + drift_ppm * 1e-6
        slowed = BeatIntervals(bed.time_s / rate, bed.interval_s, bed.duration_s / rate)
        clock = _fit_traces(heart_trace, rate_trace(slowed), stamp_offset_s)
        return clock and clock.stretched(rate)

    for guess_ppm in _FIRST_GUESSES_PPM:
        if clock := fit_from(guess_ppm):
            is_blurred = abs(clock.drift_ppm - guess_ppm) > _BLURRING_PPM
            return (is_blurred and fit_from(clock.drift_ppm)) or clock
    return None


def _fit_traces(heart: RateTrace, bed: RateTrace, stamp_offset_s: float | None) -> Clock | None:
    candidates: list[Candidate] = []
    groups: list[list[LagMatch]] = []
    slope = 0.0
    for _ in range(_SEARCHES):
        found = find_candidates(heart, bed, _unmatched(groups, len(bed)), stamp_offset_s)
        if not {c.lag for c in found} - {c.lag for c in candidates}:
            break
        candidates += found
        groups, slope = _fit_lines(track_lag(heart, bed, candidates))
        groups = [group for group in groups if _significance(heart, bed, group, slope) >= _SUPPORTED]
        groups, slope = _fit_lines([match for group in groups for match in group])
    best = max((_significance(heart, bed, group, slope) for group in groups), default=0.0)
    if best < _SIGNIFICANT:
        return None
    longest = max(groups, key=len)
    matched = sum(bed.known[match.start : match.stop].sum() for group in groups for match in group)
    if best < _CERTAIN and matched < _LEAST_MATCHED_SHARE * _comparable(heart, bed, 0, len(bed), longest[0]):
        return None
    return _clock(heart, bed, groups, slope)


def _comparable(heart: RateTrace, bed: RateTrace, start: int, stop: int, match: LagMatch) -> int:
    """Count the samples of a part of the bed's trace that have beats on both sides, at a match's lag."""
    known, first = bed.known[start:stop], start + round(match.lag)
    return int((known & (heart.span(first, first + len(known)) != 0)).sum())


def _unmatched(groups: Sequence[Sequence[LagMatch]], length: int) -> list[slice]:
    edges = [0, *(edge for group in groups for edge in (group[0].start, group[-1].stop)), length]
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]


def _fit_lines(matches: Sequence[LagMatch]) -> tuple[list[list[LagMatch]], float]:
    """Return the matches in groups, between which the clock jumps, and the slope of the lag within them."""
    if not matches:
        return [], 0.0
    centre, lag, _ = _columns(matches)
    slopes = np.diff(lag) / np.diff(centre)
    slopes = slopes[np.abs(slopes) < _LARGEST_DRIFT]
    slope = float(np.median(slopes)) if len(slopes) else 0.0
    for _ in range(3):  # A better slope tells drift from jumps across a long gap, and that betters the slope.
        jumps = np.flatnonzero(np.abs(np.diff(lag - slope * centre)) > _SMALLEST_JUMP_S * FS) + 1
        groups = [[matches[at] for at in part] for part in np.split(np.arange(len(matches)), jumps)]
        slope = _common_slope(groups)
    return groups, slope


def _common_slope(groups: Sequence[Sequence[LagMatch]]) -> float:
    """Weighted least squares, shrunk towards the drift of two crystals unless it is clearly larger."""
    centred = []
    for centre, lag, weight in map(_columns, groups):
        means = (np.average(values, weights=weight) for values in (centre, lag))
        centred.append([centre - next(means), lag - next(means), weight])
    centre, lag, weight = np.concatenate(centred, axis=1)
    weight = weight / weight.mean()
    spread, product = weight @ centre**2, weight @ (centre * lag)
    residuals = lag - centre * product / (spread or 1)
    variance = max(weight @ residuals**2 / max(len(lag) - len(groups) - 1, 1), (_LAG_ERROR_S * FS) ** 2)
    # Neighbouring matches err together, so that a whole night's are worth only a few independent ones.
    variance *= len(lag) / 4
    is_clear = product**2 > 9 * (variance + spread * _CRYSTAL_DRIFT**2) * spread
    return float(product / (spread + variance / (_ROUGH_DRIFT if is_clear else _CRYSTAL_DRIFT) ** 2))


def _columns(matches: Sequence[LagMatch]) -> FloatArray:
    return np.array([((match.start + match.stop) / 2, match.lag, match.weight) for match in matches]).T


def _intercept(group: Sequence[LagMatch], slope: float) -> float:
    centre, lag, weight = _columns(group)
    return float(np.average(lag - slope * centre, weights=weight))


def _significance(heart: RateTrace, bed: RateTrace, group: Sequence[LagMatch], slope: float) -> float:
    intercept = _intercept(group, slope)
    start, stop = (round(intercept + edge * (1 + slope)) for edge in (group[0].start, group[-1].stop))
    places = (np.arange(start, stop) - intercept) / (1 + slope)
    return significance(heart, np.interp(places, np.arange(len(bed)), bed.values), start)


def _clock(heart: RateTrace, bed: RateTrace, groups: Sequence[Sequence[LagMatch]], slope: float) -> Clock:
    """A jump lies somewhere between two groups, so that time is left out.

    The first and the last group reach to the recording's ends, unless the heartbeats there say otherwise.
    A logger that has restarted may have done so again, so its ends are not taken on trust for long.
    """
    edges = [_sure_edges(group) for group in groups]
    first, last = groups[0][0], groups[-1][-1]
    for side, start, stop, match in (
        (0, 0, first.start, first),
        (-1, min(last.stop, len(bed)), len(bed), last),
    ):
        beside = heart.span(start + round(match.lag), stop + round(match.lag))
        is_doubtful = len(groups) > 1 and np.count_nonzero(beside) > _LONGEST_UNMATCHED
        if not is_doubtful and _comparable(heart, bed, start, stop, match) <= _LONGEST_UNMATCHED:
            edges[side][side] = len(bed) if side else 0
    segments = (
        Segment(bed_start_s=start / FS, bed_stop_s=stop / FS, offset_s=_intercept(group, slope) / FS)
        for group, (start, stop) in zip(groups, edges, strict=True)
    )
    return Clock(segments=tuple(segments), drift_ppm=(1 / (1 + slope) - 1) * 1e6)


def _sure_edges(group: Sequence[LagMatch]) -> list[int]:
    """A block beyond a jump may fit by chance, so each edge is drawn in to leave evidence outside it."""
    starts, evidence = np.array([block for match in group for block in match.evidence]).T
    before, after = (
        min(int(np.searchsorted(np.cumsum(ratios), _SURE_EVIDENCE)), (len(starts) - 3) // 2)
        for ratios in (evidence, evidence[::-1])
    )
    return [int(starts[before]) + BLOCK, int(starts[-1 - after])]
