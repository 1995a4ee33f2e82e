"""Pairing detected events with reference events."""

import numpy as np

from fedapnea.shared.core.arrays import IntArray
from fedapnea.shared.core.events import Events

TOLERANCE_S = 30.0


def match_events(detected: Events, reference: Events, tolerance_s: float = TOLERANCE_S) -> IntArray:
    """Return a row (detected index, reference index) for each match, using no event twice.

    Two events may match if they overlap, or end within `tolerance_s` of each other. The closest go first.
    """
    longest_s = reference.duration_s.max(initial=0.0)
    ours, theirs = index_pairs(
        np.searchsorted(reference.start_s, detected.start_s - tolerance_s - longest_s),
        np.searchsorted(reference.start_s, detected.end_s + tolerance_s, side="right"),
    )
    our_end_s, their_end_s = detected.end_s[ours], reference.end_s[theirs]
    apart_s = np.abs(our_end_s - their_end_s)
    overlap = (detected.start_s[ours] < their_end_s) & (reference.start_s[theirs] < our_end_s)
    allowed = np.flatnonzero(overlap | (apart_s <= tolerance_s))
    closest_first = allowed[np.argsort(apart_s[allowed], kind="stable")]

    partners: dict[int, int] = {}
    taken: set[int] = set()
    for our, their in zip(ours[closest_first].tolist(), theirs[closest_first].tolist(), strict=True):
        if our not in partners and their not in taken:
            partners[our] = their
            taken.add(their)
    pairs = np.array([list(partners), list(partners.values())], dtype=np.int64).T
    return pairs[np.argsort(pairs[:, 0])]


def index_pairs(first: IntArray, stop: IntArray) -> tuple[IntArray, IntArray]:
    """Return every (i, j) with `first[i] <= j < stop[i]`, as two arrays: neighbours without a full matrix."""
    counts = stop - first
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (stop - np.cumsum(counts))[rows]
