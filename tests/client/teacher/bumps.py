"""Synthetic indicators whose responses are known to the second."""

import numpy as np


def bumps(times_s, height, length_s=1200, width_s=8.0):
    offsets = np.arange(length_s)[:, None] - np.asarray(times_s, dtype=float)
    return (height * np.exp(-0.5 * (offsets / width_s) ** 2)).sum(axis=1)
