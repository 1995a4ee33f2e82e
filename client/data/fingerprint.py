"""Recognising a night by its heartbeats, after it was renamed, copied, trimmed or saved in another format.

The method is Haitsma and Kalker's for audio. Every 4 s gives one bit: whether the beat intervals curve
upwards there. Words of 32 bits are looked up exactly, and a match counts if nearly all of the next 128 bits
agree too, so two recordings must share about 11 minutes. A fingerprint identifies a patient's night to
anyone who holds that night, so it never leaves a site.
"""

import base64
import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence, Set
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fedapnea.client.data.nights import Night
from fedapnea.shared.core.arrays import Float32Array, IntArray
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.evaluation.matching import index_pairs
from fedapnea.shared.features import heart
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.shared.storage.checksum import file_checksum

_BIT_SAMPLES = round(4 * heart.FS)
_WORD_BITS = 32
_FOLLOWING = _WORD_BITS * np.arange(1, 5)
_MOST_ERRORS = 20  # Of the 128 bits that follow.
_MARGIN = 10  # Bits, by which a stretch must fit the other night better than it fits the rest of its own.
_NEIGHBOURS = 2
_TRIES = 5
_DIGEST_LENGTH = 32
_LEAST_CURVATURE = 1e-5  # Below it, the sign is that of a rounding error.
_PLACE = np.uint64(2**_WORD_BITS - 1)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Of Fibonacci hashing.

Words = NDArray[np.uint32]
Keys = NDArray[np.uint64]
"""A word in the upper half of each, and its place in the lower."""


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
    return Fingerprint(file_checksum(recording.files[0])[:_DIGEST_LENGTH])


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
        keys = [_keys(own) + np.uint64(start) for start, own in zip(self._starts, words, strict=False)]
        self._keys = np.concatenate([np.empty(0, np.uint64), *keys])
        self._keys.sort()
        # Most words are in no known night. One look at this table says so, where a search takes twenty.
        self._occupied = np.zeros(2 ** (4 * len(self._keys)).bit_length(), bool)
        for of_night in keys:
            self._occupied[self._slots(of_night)] = True

    def find(self, night: Fingerprint) -> list[int]:
        """Return the place of each known night that is the same as this one, wholly or in part."""
        found = set(self._by_digest.get(night.digest, ()))
        phases = [_words(packed) for packed in night.bits]
        matches = sorted(row for phase, own in enumerate(phases) for row in self._match(own, phase, found))
        tries: Counter[int] = Counter()
        for errors, known, phase, place in matches:
            tries[known] += 1
            is_open = known not in found and tries[known] <= _TRIES
            if is_open and errors + _MARGIN <= _errors_elsewhere(phases, phase, place):
                found.add(known)
        return sorted(found)

    def _match(self, words: Words, phase: int, found: Set[int]) -> list[tuple[int, int, int, int]]:
        """Return the errors, the known night, `phase` and the place in `words` of each stretch that fits."""
        keys = _keys(words)
        keys = keys[self._occupied[self._slots(keys)]]
        first = self._keys.searchsorted(keys & ~_PLACE)
        is_known = (self._keys.take(first, mode="clip") ^ keys) <= _PLACE
        keys, first = keys[is_known], first[is_known]
        ours, theirs = index_pairs(first, self._keys.searchsorted(keys | _PLACE))
        ours, theirs = _places(keys[ours]), _places(self._keys[theirs])
        for same in found:  # A night fits itself everywhere.
            other = (theirs < self._starts[same]) | (theirs >= self._starts[same + 1])
            ours, theirs = ours[other], theirs[other]
        errors = _count_errors(_following(words, ours), _following(self._words, theirs))
        known = np.searchsorted(self._starts, theirs, "right") - 1
        rows = np.column_stack([errors, known, np.full(len(ours), phase), ours])
        return list(map(tuple, rows[errors <= _MOST_ERRORS].tolist()))

    def _slots(self, keys: Keys) -> IntArray:
        mixed = (keys >> _WORD_BITS) * _MIXER >> _WORD_BITS
        return mixed.astype(np.int64) & (len(self._occupied) - 1)


def find_copies(nights: Sequence[Fingerprint], compared: Collection[int] = ()) -> list[tuple[int, int]]:
    """Return each pair of places that hold the same night, the earlier place first.

    The nights at the `compared` places are not compared with one another again.
    """
    new = [place for place in range(len(nights)) if place not in compared]
    if not new:
        return []
    everyone = FingerprintIndex(nights)
    pairs = [(a, b) for a in new for b in everyone.find(nights[a])]
    if compared:
        newcomers = FingerprintIndex([nights[place] for place in new])
        pairs += [(a, new[b]) for a in compared for b in newcomers.find(nights[a])]
    return sorted({(min(a, b), max(a, b)) for a, b in pairs if a != b})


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
    if len(packed) < _WORD_BITS // 8:
        return np.empty(0, np.uint32)
    from_byte = np.ndarray(len(packed) - 3, ">u8", packed + bytes(4), strides=(1,)).astype(np.uint64)
    words = from_byte[:, None] >> np.arange(_WORD_BITS, _WORD_BITS - 8, -1, dtype=np.uint64)
    return words.astype(np.uint32).ravel()[:-7]


def _keys(words: Words) -> Keys:
    """Return the words to look up, sorted. One that recurs is a steady rhythm, which others share."""
    keys = np.sort(words.astype(np.uint64) << _WORD_BITS | np.arange(len(words), dtype=np.uint64))
    differs = np.ones(len(keys) + 1, bool)
    differs[1:-1] = (keys[1:] ^ keys[:-1]) > _PLACE
    return keys[differs[1:] & differs[:-1] & (_places(keys) + _FOLLOWING[-1] < len(words))]


def _places(keys: Keys) -> IntArray:
    return (keys & _PLACE).astype(np.int64)
