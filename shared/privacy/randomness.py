"""Draws from the operating system's randomness. No seed exists from which they could be worked out."""

import os

import numpy as np
from scipy.special import ndtri

from fedapnea.shared.core.arrays import BoolArray, FloatArray

_BITS = 52


def poisson_sample(size: int, rate: float) -> BoolArray:
    """Return who is drawn: each with the chance `rate`, whoever else is."""
    return _uniform(size) < rate


def standard_normal(size: int) -> FloatArray:
    return ndtri(_uniform(size))


def _uniform(size: int) -> FloatArray:
    """Strictly between 0 and 1."""
    whole = np.frombuffer(os.urandom(8 * size), np.uint64) >> np.uint64(64 - _BITS)
    return (whole + 0.5) / 2**_BITS
