"""Tracking the heartbeat through a night of bed vibration."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray
from fedapnea.shared.signals.bcg.bands import PER_SLOW, SLOW_FS, Bands
from fedapnea.shared.signals.bcg.quality import estimate_quality
from fedapnea.shared.signals.bcg.rhythm import RhythmPrior, estimate_rhythm
from fedapnea.shared.signals.bcg.stretches import MOVING
from fedapnea.shared.signals.bcg.template import Match, Matcher
from fedapnea.shared.signals.bcg.tracks import Track, follow

_COMPONENTS = 6  # A rigid bed has six ways to move. Further channels mostly repeat them.
_SECONDS_PER_COMPONENT = 30  # A template with more freedom than this finds beats in noise.
_CELL = 5  # Samples that share a gain.
_LEVELLING_CELLS = 5.0  # Slower than a beat, and quicker than a breath.
_MOST_PULSE = 2.0  # Against the vibration.
_ANY_HEART = RhythmPrior()
_OTHER_HEARTS = (RhythmPrior(usual_s=0.55), RhythmPrior(usual_s=1.4))
_BEYOND_DOUBT = 0.9  # A stretch of lower mean quality tries other templates and rhythms.
_NEARBY = 3  # Stretches.


@dataclass(frozen=True, eq=False)
class Beats:
    """The beats of one stretch. Their delay after the R peak is unknown, and differs between stretches."""

    start_s: float
    track: Track
    sizes: FloatArray
    """How strong each is, in any unit."""
    quality: FloatArray
    """For each interval, the probability that it is right."""

    @property
    def times_s(self) -> FloatArray:
        return self.start_s + self.track.times_s


class _Stretch:
    """One posture's signal, and the best track that has been found in it so far."""

    track: Track
    quality = -1.0
    """The share of the stretch in which that track is expected to be right."""

    def __init__(self, bands: Bands, axes: Float32Array, restlessness: FloatArray, span: slice) -> None:
        samples = np.s_[:, span.start * PER_SLOW : span.stop * PER_SLOW]
        self._vibration, self._pulse = bands.vibration[samples], bands.pulse[samples]
        self._axes, self._restlessness, self._start_s = axes, restlessness[span], span.start / SLOW_FS
        vibration = axes @ self._vibration
        self._gain = _levelling_gain(vibration, self._restlessness)
        self.matcher = Matcher(vibration * self._gain)

    def guess_anew(self) -> list[Match]:
        """Look for the heart in the quickest vibration, and with the pulse band added."""
        vibration = self._axes @ self._vibration
        both = _add_pulse(vibration, self._axes @ self._pulse)
        return [
            Matcher(vibration * self._gain, sharp=True).guess(),
            Matcher(both * _levelling_gain(both, self._restlessness)).guess(),
        ]

    def keep_if_better(self, track: Track) -> None:
        right_s = float(estimate_quality(track) @ np.diff(track.times_s))
        quality = right_s * SLOW_FS / len(self._restlessness)
        if quality > self.quality:
            self.track, self.quality = track, quality

    def beats(self, track: Track) -> Beats:
        sizes = track.heights / self._gain[track.samples]
        return Beats(self._start_s, track, sizes, estimate_quality(track))


def track_beats(bands: Bands, restlessness: FloatArray, spans: list[slice]) -> list[Beats]:
    """Return the likeliest beats of each stretch, even of one that holds none: judge them by `quality`."""
    axes = _principal_axes(bands.vibration, bands.any_live & (restlessness < MOVING))
    stretches = [_Stretch(bands, axes, restlessness, span) for span in spans]
    first = follow([(stretch.matcher.guess(), _ANY_HEART) for stretch in stretches])
    for stretch, track in zip(stretches, first, strict=True):
        stretch.keep_if_better(track)
    _try_other_templates(stretches)
    _try_other_rates(stretches)
    guesses = [
        (_learn_again(stretch.track), estimate_rhythm(_guide(stretches, at).times_s))
        for at, stretch in enumerate(stretches)
    ]
    return list(map(_Stretch.beats, stretches, follow(guesses)))


def _principal_axes(vibration: Float32Array, still: BoolArray) -> Float32Array:
    sample = vibration[:, ::PER_SLOW][:, still].astype(np.float64)
    count = np.clip(still.sum() // (_SECONDS_PER_COMPONENT * SLOW_FS), 1, _COMPONENTS)
    return np.linalg.eigh(sample @ sample.T)[1].T[::-1][:count].astype(np.float32)


def _add_pulse(vibration: Float32Array, pulse: Float32Array) -> Float32Array:
    """Join the two bands, turning the lower one down where sway or breathing would swamp the other."""
    usual, low = (np.median(np.abs(band[:, ::7]), axis=1, keepdims=True) for band in (vibration, pulse))
    return vibration + pulse * np.minimum(_MOST_PULSE * usual / (low + 1e-9), 1)


def _levelling_gain(vibration: Float32Array, restlessness: FloatArray) -> Float32Array:
    """Even out the beats, whose size can swing fourfold with each breath, and turn movement down further."""
    cells = vibration.reshape(len(vibration), -1, _CELL)
    size = np.sqrt(ndimage.gaussian_filter1d(np.einsum("cts,cts->t", cells, cells), _LEVELLING_CELLS))
    size = np.maximum(size, 0.3 * np.median(size) + 1e-3)
    size *= np.maximum(restlessness / 2, 1).repeat(PER_SLOW // _CELL)
    return (1 / size).repeat(_CELL)


def _guide(stretches: list[_Stretch], at: int) -> Track:
    """Return a stretch's own track if it is more likely right than wrong, or else the best one nearby."""
    if stretches[at].quality > 0.5:
        return stretches[at].track
    return max(stretches[max(at - _NEARBY, 0) : at + _NEARBY + 1], key=lambda other: other.quality).track


def _try_other_templates(stretches: list[_Stretch]) -> None:
    """Guess anew, and borrow a template that may be of the same posture."""
    rivals: list[tuple[_Stretch, Match]] = []
    for at, stretch in enumerate(stretches):
        if stretch.quality < _BEYOND_DOUBT:
            rivals += [(stretch, match) for match in stretch.guess_anew()]
            if (guide := _guide(stretches, at)) is not stretch.track:
                rivals.append((stretch, stretch.matcher.match(guide.match.template)))
    found = follow([(match, _ANY_HEART) for _, match in rivals])
    found = follow([(_learn_again(track), _ANY_HEART) for track in found])
    for (stretch, _), track in zip(rivals, found, strict=True):
        stretch.keep_if_better(track)


def _try_other_rates(stretches: list[_Stretch]) -> None:
    """Faint beats are pulled towards the expected rate: a fast heart is halved, and a slow one doubled."""
    rivals = list(product((each for each in stretches if each.quality < _BEYOND_DOUBT), _OTHER_HEARTS))
    found = follow([(stretch.track.match, rhythm) for stretch, rhythm in rivals])
    for (stretch, _), track in zip(rivals, found, strict=True):
        stretch.keep_if_better(track)


def _learn_again(track: Track) -> Match:
    return track.match.matcher.learn(track.samples, np.minimum(track.heights, 3))
