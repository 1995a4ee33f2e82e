"""Stretching a secret into a mask, in place of Flower's way of doing it.

Flower folds the secret into 32 bits and seeds a Mersenne Twister. A server could try every such seed against
the numbers that it knows a vector to hold, and take the masks off.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from fedapnea.shared.privacy.masking import MASKED


def expand(secret: bytes, modulus: int, shapes: list[tuple[int, ...]]) -> list[NDArray[np.int64]]:
    """Return the output of SHAKE-256 as arrays of these shapes. The modulus is a power of two."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    stream = np.frombuffer(hashlib.shake_256(secret).digest(int(ends[-1]) * MASKED.itemsize), MASKED)
    parts = np.split(stream.astype(np.int64) % modulus, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
