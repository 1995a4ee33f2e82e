"""The few shapes that every simulated signal is built from.

Slow things (breathing, heart rate, movement) are curves at `CURVE_FS` that include the night's last instant.
Only the sensors work at a recording's own rate. Long products use `einsum`, because BLAS would start threads
that cost more than they save on a busy machine.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from fedapnea.shared.core.arrays import Float32Array, FloatArray

CURVE_FS = 10
PHASES = 16
"""A beat's shape is drawn this many times finer than the samples, so that beats fall between them."""


def curve_times(duration_s: int) -> FloatArray:
    return np.arange(duration_s * CURVE_FS + 1) / CURVE_FS


def sample_curve(curve: FloatArray, times_s: FloatArray) -> FloatArray:
    return np.interp(times_s * CURVE_FS, np.arange(len(curve)), curve)


def wander(rng: Generator, duration_s: int, scale_s: float) -> FloatArray:
    """Return a smooth random curve of about unit variance, which forgets its value within `scale_s`."""
    knots_s = (np.arange(duration_s / scale_s + 3) - rng.random()) * scale_s
    return CubicSpline(knots_s, rng.standard_normal(len(knots_s)))(curve_times(duration_s))


def log_uniform(rng: Generator, span: tuple[float, float], count: int) -> FloatArray:
    return np.exp(rng.uniform(np.log(span[0]), np.log(span[1]), count))


def add_shape(curve: FloatArray, times_s: ArrayLike, values: ArrayLike) -> None:
    """Add straight lines through the given points to a curve. What lies outside the night is dropped."""
    points = np.asarray(times_s) * CURVE_FS
    first, last = np.clip(np.ceil(points[[0, -1]]).astype(int), 0, len(curve))
    curve[first:last] += np.interp(np.arange(first, last), points, np.asarray(values))


def upsample(curve: FloatArray, fs: int) -> Float32Array:
    """Return a curve at `fs` samples a second, by linear interpolation."""
    seconds = sliding_window_view(curve, CURVE_FS + 1)[::CURVE_FS].astype(np.float32)
    distances = np.arange(CURVE_FS + 1)[:, None] - np.arange(fs) * CURVE_FS / fs
    weights = np.maximum(1 - np.abs(distances), 0).astype(np.float32)
    return np.einsum("sk,kt->st", seconds, weights).ravel()


def draw_shape(waves: ArrayLike, length_s: float, fs: int) -> FloatArray:
    """Return a beat's shape for `add_beats`: a sum of Gaussians, each a row of (time_s, width_s, height)."""
    centres_s, widths_s, heights = np.asarray(waves).T
    times_s = np.arange(round(length_s * fs) * PHASES)[:, None] / (fs * PHASES)
    return np.exp(-0.5 * ((times_s - centres_s) / widths_s) ** 2) @ heights


def add_beats(
    samples: Float32Array, fs: int, shape: FloatArray, starts_s: FloatArray, sizes: FloatArray
) -> None:
    """Add a scaled copy of `shape` at each start. Copies may overlap, and run over either end."""
    by_phase = np.ascontiguousarray(shape.reshape(-1, PHASES).T, dtype=np.float32)
    fine_starts = np.round(starts_s * fs * PHASES).astype(np.int64)
    phases = -fine_starts % PHASES
    firsts = (fine_starts + phases) // PHASES
    for block in np.array_split(np.arange(len(firsts)), len(firsts) // 512 + 1):  # Keeps the tables small.
        indices = firsts[block, None] + np.arange(by_phase.shape[1])
        values = by_phase[phases[block]] * sizes[block, None].astype(np.float32)
        inside = (indices >= 0) & (indices < len(samples))
        np.add.at(samples, indices[inside], values[inside])
