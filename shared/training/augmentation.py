"""The augmentations of Ryu, Koh and Jeong (2025, Table 4), on segments as (segment, channel, time).

Lengths are shares of the segment, and sizes are shares of its standard deviation.
"""

from collections.abc import Callable

import numpy as np

from fedapnea.shared.core.arrays import Float32Array, FloatArray

Span = tuple[float, float]
_Change = Callable[[Float32Array, np.random.Generator, Span], FloatArray | Float32Array]

_OFFLINE_CHANCE = 0.55  # The paper gives only a range, 0.4 to 0.7.
_DRIFT_CYCLES = (3.0, 18.0)  # 0.05 to 0.3 Hz in a minute. The paper gives no rate and no size.


def offline(inputs: Float32Array, rng: np.random.Generator) -> Float32Array:
    """Return a variant of each segment, to add to the scarce class. Each change is made or not by chance."""
    changes: list[tuple[_Change, Span]] = [
        (_warp, (0.99, 1.01)),
        (_shift, (-0.02, 0.02)),
        (_scale, (0.95, 1.05)),
        (_add_noise, (0.005, 0.015)),
        (_add_drift, (0.01, 0.05)),
        (_mask, (0.005, 0.01)),
    ]
    varied = inputs.astype(np.float32)
    for change, span in changes:
        chosen = rng.random(len(varied)) < _OFFLINE_CHANCE
        varied[chosen] = change(varied[chosen], rng, span)
    return varied


def on_the_fly(inputs: Float32Array, rng: np.random.Generator) -> Float32Array:
    """Return a training batch with every segment shifted, scaled, made noisy and partly masked."""
    scaled = _scale(_shift(inputs, rng, (-0.03, 0.03)), rng, (0.9, 1.1))
    return _mask(_add_noise(scaled, rng, (0.02, 0.02)), rng, (0.01, 0.03))


def _draw(inputs: Float32Array, rng: np.random.Generator, span: Span) -> Float32Array:
    """Return one number for each segment."""
    return rng.uniform(*span, size=(len(inputs), 1, 1)).astype(np.float32)


def _shift(inputs: Float32Array, rng: np.random.Generator, span: Span) -> Float32Array:
    length = inputs.shape[-1]
    samples = np.rint(_draw(inputs, rng, span) * length).astype(np.int64)
    return np.take_along_axis(inputs, (np.arange(length) - samples) % length, axis=-1)


def _warp(inputs: Float32Array, rng: np.random.Generator, span: Span) -> FloatArray:
    last = inputs.shape[-1] - 1
    places = (last / 2 + (np.arange(last + 1) - last / 2) * _draw(inputs, rng, span)).clip(0, last)
    before, after = (
        np.take_along_axis(inputs, rounded(places).astype(np.int64), axis=-1)
        for rounded in (np.floor, np.ceil)
    )
    return before + (after - before) * (places % 1)


def _scale(inputs: Float32Array, rng: np.random.Generator, span: Span) -> Float32Array:
    return inputs * _draw(inputs, rng, span)


def _add_noise(inputs: Float32Array, rng: np.random.Generator, span: Span) -> Float32Array:
    size = _draw(inputs, rng, span) * inputs.std(axis=-1, keepdims=True)
    return inputs + size * rng.standard_normal(inputs.shape, dtype=np.float32)


def _add_drift(inputs: Float32Array, rng: np.random.Generator, span: Span) -> FloatArray:
    turns = _draw(inputs, rng, _DRIFT_CYCLES) * np.linspace(0, 1, inputs.shape[-1])
    wave = np.sin(2 * np.pi * (turns + _draw(inputs, rng, (0, 1))))
    return inputs + _draw(inputs, rng, span) * inputs.std(axis=-1, keepdims=True) * wave


def _mask(inputs: Float32Array, rng: np.random.Generator, span: Span) -> Float32Array:
    share = _draw(inputs, rng, span)
    since_start = np.linspace(0, 1, inputs.shape[-1]) - _draw(inputs, rng, (0, 1)) * (1 - share)
    return inputs * ((since_start < 0) | (since_start >= share))
