"""Recognising a night by its heartbeats, after it was renamed, copied, trimmed or saved in another format.

The method is Haitsma and Kalker's for audio. Every 4 s gives one bit: whether the beat intervals curve
upwards there. Words of 32 bits are looked up exactly, and a match counts if nearly all of the next 128 bits
agree too, so two recordings must share about 11 minutes. A fingerprint identifies a patient's night to
anyone who holds that night, so it never leaves a site.
"""

import base64
import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fedapnea.client.data.nights import Night
from fedapnea.shared.core.arrays import Float32Array, IntArray
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.evaluation.matching import index_pairs
from fedapnea.shared.features import heart
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats

_BIT_SAMPLES = round(4 * heart.FS)
_WORD_BITS = 32
_FOLLOWING = _WORD_BITS * np.arange(1, 5)
_MOST_ERRORS = 20  # Of the 128 bits that follow.
_MARGIN = 10  # Bits, by which a stretch must fit the other night better than it fits the rest of its own.
_NEIGHBOURS = 2
_TRIES = 5
_DIGEST_LENGTH = 32
_LEAST_CURVATURE = 1e-5  # Below it, the sign is that of a rounding error.

Words = NDArray[np.uint32]


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    """Equal for exact copies. It is all that a short night has, or one without heartbeats."""
    bits: tuple[bytes, ...] = ()
    """Packed, once for each sample at which the first bit may begin."""

    def to_text(self) -> str:
        """Return about 1 kB: enough to be found by another night, and not to find a trimmed one."""
        return f"{self.digest}:{base64.b64encode(b''.join(self.bits[:1])).decode()}"

    @classmethod
    def from_text(cls, text: str) -> Self:
        digest, _, bits = text.partition(":")
        return cls(digest, (base64.b64decode(bits, validate=True),))


def fingerprint_night(night: Night) -> Fingerprint:
    found = fingerprint_features(night.features("heart")) if night.has_heartbeats else None
    return found or Fingerprint(next(iter(night.checksums.values()))[:_DIGEST_LENGTH])


def fingerprint_recording(recording: Recording) -> Fingerprint:
    """Return what `fingerprint_night` gives once the recording's files are prepared."""
    if recording.has_heartbeats and (
        found := fingerprint_features(heart.heart_features(find_heartbeats(recording)))
    ):
        return found
    with recording.files[0].open("rb") as file:
        return Fingerprint(hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH])


def fingerprint_features(features: Float32Array) -> Fingerprint | None:
    """Return the fingerprint of a night's heart features, or None if its heart rate never varies."""
    trace, usable = features[heart.INTERVAL].astype(np.float64), features[heart.USABLE] > 0
    # A second difference leaves out the slow cycles of apnea, in which many hearts are alike.
    kernel = np.repeat([1, -2, 1], _BIT_SAMPLES) / _BIT_SAMPLES
    curvature = np.convolve(trace, kernel, "valid")
    known = (np.convolve(~usable, np.ones(len(kernel)), "valid") == 0) & (abs(curvature) > _LEAST_CURVATURE)
    if not known.any():
        return None
    digest = hashlib.sha256(np.packbits(known & (curvature > 0)).tobytes()).hexdigest()[:_DIGEST_LENGTH]
    # Where nothing is known the bits are random, so that two gaps are no more alike than two hearts.
    bits = np.where(known, curvature > 0, np.random.default_rng(int(digest, 16)).random(len(known)) < 0.5)
    phases = (np.packbits(bits[first::_BIT_SAMPLES]).tobytes() for first in range(_BIT_SAMPLES))
    return Fingerprint(digest, tuple(phases))


class FingerprintIndex:
    """Known nights, among which another is looked up in milliseconds."""

    def __init__(self, known: Sequence[Fingerprint]) -> None:
        self._by_digest = defaultdict(set)
        for number, own in enumerate(known):
            self._by_digest[own.digest].add(number)
        words = [_words(b"".join(own.bits[:1])) for own in known]
        self._starts = np.cumsum([0, *map(len, words)])
        self._words = np.concatenate([np.empty(0, np.uint32), *words])
        places = [start + _keys(own) for start, own in zip(self._starts, words, strict=False)]
        self._places = np.concatenate([np.empty(0, np.int64), *places])
        self._places = self._places[np.argsort(self._words[self._places])]
        self._sorted = self._words[self._places]

    def find(self, night: Fingerprint) -> list[int]:
        """Return the place of each known night that is the same as this one, wholly or in part."""
        found = set(self._by_digest.get(night.digest, ()))
        phases = [_words(packed) for packed in night.bits]
        matches = sorted(match for phase, words in enumerate(phases) for match in self._match(words, phase))
        tries: Counter[int] = Counter()
        for errors, known, phase, place in matches:
            tries[known] += 1
            is_open = known not in found and tries[known] <= _TRIES
            if is_open and errors + _MARGIN <= _errors_elsewhere(phases, phase, place):
                found.add(known)
        return sorted(found)

    def _match(self, words: Words, phase: int) -> list[tuple[int, int, int, int]]:
        """Return the errors, the known night, `phase` and the place in `words` of each stretch that fits."""
        keys = _keys(words)
        first, stop = (np.searchsorted(self._sorted, words[keys], side) for side in ("left", "right"))
        ours, theirs = index_pairs(first, stop)
        ours, theirs = keys[ours], self._places[theirs]
        errors = _count_errors(_following(words, ours), _following(self._words, theirs))
        known = np.searchsorted(self._starts, theirs, "right") - 1
        rows = np.column_stack([errors, known, np.full(len(ours), phase), ours])
        return list(map(tuple, rows[errors <= _MOST_ERRORS].tolist()))


def find_copies(nights: Sequence[Fingerprint]) -> list[tuple[int, int]]:
    """Return each pair of places that hold the same night, the earlier place first."""
    index = FingerprintIndex(nights)
    pairs = {(min(a, b), max(a, b)) for a, night in enumerate(nights) for b in index.find(night) if a != b}
    return sorted(pairs)


def _errors_elsewhere(phases: Sequence[Words], phase: int, place: int) -> int:
    """Return how well a stretch fits the rest of its own night. One that recurs there identifies nobody."""
    stretch, fewest = _following(phases[phase], np.array([place])), _WORD_BITS * len(_FOLLOWING)
    for words in phases:
        places = np.arange(len(words) - _FOLLOWING[-1])
        others = _following(words, places[abs(places - place) > _NEIGHBOURS])
        fewest = _count_errors(stretch, others).min(initial=fewest)
    return fewest


def _following(words: Words, places: IntArray) -> Words:
    return words[places[:, None] + _FOLLOWING]


def _count_errors(ours: Words, theirs: Words) -> IntArray:
    return np.bitwise_count(ours ^ theirs).sum(axis=1, dtype=np.int64)


def _words(packed: bytes) -> Words:
    """Return the word that begins at each bit."""
    bits = np.unpackbits(np.frombuffer(packed, np.uint8))
    if len(bits) < _WORD_BITS:
        return np.empty(0, np.uint32)
    return np.packbits(sliding_window_view(bits, _WORD_BITS).ravel()).view(np.uint32)


def _keys(words: Words) -> IntArray:
    """Return the places of the words to look up. One that recurs is a steady rhythm, which others share."""
    _, first, counts = np.unique(words, return_index=True, return_counts=True)
    return first[(counts == 1) & (first + _FOLLOWING[-1] < len(words))]
