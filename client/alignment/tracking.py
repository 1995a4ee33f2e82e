"""The lag between two traces through the night, by the Viterbi algorithm over the candidate lags."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from fedapnea.client.alignment.search import Candidate
from fedapnea.client.alignment.traces import FS, RateTrace
from fedapnea.shared.core.arrays import FloatArray, IntArray

BLOCK = 30 * FS
_REACH, _WIDEST_GAP = 3 * FS, 15 * FS
_CHANCE_VARIANCE = 0.1  # Of the correlation of one block of unrelated traces.
_STEP_COST, _JUMP_COST = 3.0, 12.0  # In log-likelihood: to the next lag, and to any other or none.
_FEWEST_BLOCKS, _MOST_BLOCKS = 3, 10


@dataclass(frozen=True)
class LagMatch:
    """A few minutes of the bed's trace that fit the heart's at one lag. All in samples of the traces."""

    start: int
    stop: int
    lag: float
    weight: float
    evidence: tuple[tuple[int, float], ...]
    """The start of each block that fits, and its log-likelihood ratio against chance."""


def track_lag(heart: RateTrace, bed: RateTrace, candidates: Sequence[Candidate]) -> list[LagMatch]:
    """Return matches in order of time. Where no candidate fits, there is none."""
    lags = _lags_to_try(candidates)
    blocks = -(-len(bed) // BLOCK)
    values = bed.span(0, blocks * BLOCK)
    bed_known, heart_known = (
        RateTrace(trace.known.astype(np.float64), trace.known) for trace in (bed, heart)
    )
    known = bed_known.span(0, len(values))
    sums = np.empty((blocks, len(lags)))
    overlap = np.empty_like(sums)
    for column, lag in enumerate(lags.tolist()):
        sums[:, column] = _block_means(values, heart.span(lag, lag + len(values)))
        overlap[:, column] = _block_means(known, heart_known.span(lag, lag + len(values)))
    expected = float(np.clip(np.median([c.correlation for c in candidates]), 0.2, 0.6))
    evidence = expected * (sums - expected / 2 * overlap) / _CHANCE_VARIANCE
    return list(_matches(_best_path(evidence, lags), evidence, sums, lags))


def _lags_to_try(candidates: Sequence[Candidate]) -> IntArray:
    """The clocks drift between excerpts, so the lags near a candidate and between close ones count too."""
    found = sorted({candidate.lag for candidate in candidates})
    near = [range(lag - _REACH, lag + _REACH + 1) for lag in found]
    between = [range(low, high) for low, high in pairwise(found) if high - low <= _WIDEST_GAP]
    return np.unique(np.concatenate(near + between, dtype=np.int64, casting="unsafe"))


def _block_means(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.einsum("bs,bs->b", first.reshape(-1, BLOCK), second.reshape(-1, BLOCK)) / BLOCK


def _best_path(evidence: FloatArray, lags: IntArray) -> IntArray:
    """Return a column of `evidence` for each block, or `len(lags)` where none fits."""
    evidence = np.pad(evidence, ((0, 0), (0, 1)))
    step_cost = np.r_[np.where(np.diff(lags) == 1, _STEP_COST, np.inf), np.inf]
    states = np.arange(evidence.shape[1])
    sources = np.array([states, states - 1, states + 1, states])
    options = np.full(sources.shape, -np.inf)
    came_from = np.empty(evidence.shape, dtype=np.int64)
    score = np.zeros(len(states))
    for block, gains in enumerate(evidence):
        sources[3] = best = score.argmax()
        options[0], options[3] = score, score[best] - _JUMP_COST
        options[1, 1:], options[2, :-1] = score[:-1] - step_cost, score[1:] - step_cost
        choice = options.argmax(axis=0)
        came_from[block], score = sources[choice, states], options[choice, states] + gains
    path = np.empty(len(evidence), dtype=np.int64)
    state = score.argmax()
    for block in reversed(range(len(path))):
        path[block], state = state, came_from[block, state]
    return path


def _matches(path: IntArray, evidence: FloatArray, sums: FloatArray, lags: IntArray) -> Iterator[LagMatch]:
    for column, run in groupby(range(len(path)), key=path.__getitem__):
        blocks = [block for block in run if column < len(lags) and evidence[block, column] > 0]
        if len(blocks) < _FEWEST_BLOCKS:
            continue
        near = np.flatnonzero(np.abs(lags - lags[column]) <= 2)
        edges = np.linspace(0, len(blocks), -(-len(blocks) // _MOST_BLOCKS) + 1).astype(int)
        for first, last in pairwise(edges):
            curve = sums[blocks[first:last]][:, near].sum(axis=0)
            lag = lags[near[0]] + _peak(curve)
            fits = tuple((block * BLOCK, float(evidence[block, column])) for block in blocks[first:last])
            yield LagMatch(fits[0][0], fits[-1][0] + BLOCK, lag, float(curve.max()), fits)


def _peak(curve: FloatArray) -> float:
    """Return the place of the maximum between samples, from a parabola through three."""
    top = int(curve.argmax())
    if top in (0, len(curve) - 1):
        return top
    before, at, after = curve[top - 1 : top + 2]
    return top + (before - after) / (2 * (before - 2 * at + after))
