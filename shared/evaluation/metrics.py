"""Figures of a detector, worked out from counts.

Counts add up, so a site can send them in place of rows, and resampling people is a matrix product.
A figure that is undefined, such as sensitivity where there is no apnea, is NaN.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fedapnea.shared.core.arrays import BoolArray, FloatArray, IntArray

RELIABILITY_BINS = 10


def ratio(part: ArrayLike, whole: ArrayLike) -> FloatArray:
    """Divide, with NaN where there is nothing to divide by."""
    return np.divide(part, np.where(np.equal(whole, 0), np.nan, whole))


def count_pairs(
    row: IntArray | BoolArray, column: IntArray | BoolArray, shape: tuple[int, int]
) -> FloatArray:
    """Return how often each (row, column) occurs."""
    cells = np.bincount(row * shape[1] + column, minlength=shape[0] * shape[1])
    return cells.reshape(shape).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Confusion:
    """Predictions against a reference. Any leading axes of `counts` carry over to every figure."""

    counts: FloatArray
    """Along the last axis: true negatives, false positives, false negatives, true positives."""

    @classmethod
    def of(cls, reference: BoolArray, predicted: BoolArray) -> Confusion:
        return cls(count_pairs(reference, predicted, (2, 2)).ravel())

    @classmethod
    def by_group(cls, reference: BoolArray, predicted: BoolArray, group: IntArray, groups: int) -> Confusion:
        """Count each of the groups 0, 1, ... apart."""
        return cls(count_pairs(group, 2 * reference + predicted, (groups, 4)))

    @property
    def total(self) -> FloatArray:
        return self.counts.sum(axis=-1)

    @property
    def positives(self) -> FloatArray:
        """How many the reference calls apnea."""
        return self.counts[..., 2] + self.counts[..., 3]

    @property
    def predicted_positives(self) -> FloatArray:
        """How many the detector calls apnea."""
        return self.counts[..., 1] + self.counts[..., 3]

    @property
    def accuracy(self) -> FloatArray:
        return ratio(self.counts[..., 0] + self.counts[..., 3], self.total)

    @property
    def sensitivity(self) -> FloatArray:
        return ratio(self.counts[..., 3], self.positives)

    @property
    def specificity(self) -> FloatArray:
        return ratio(self.counts[..., 0], self.total - self.positives)

    @property
    def precision(self) -> FloatArray:
        return ratio(self.counts[..., 3], self.predicted_positives)

    @property
    def f1(self) -> FloatArray:
        return ratio(2 * self.counts[..., 3], self.positives + self.predicted_positives)


def count_scores(reference: BoolArray, score: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the number of normal and of apnea examples at each distinct score, lowest first."""
    distinct, rank = np.unique(score, return_inverse=True)
    normal, apnea = count_pairs(reference, rank, (2, len(distinct)))
    return normal, apnea


def ranked_pairs(normal: FloatArray, apnea: FloatArray) -> FloatArray:
    """Count the pairs in which the apnea example scores above the normal one. A tie is a half.

    The arguments are histograms over the same rising scores. With a row for each group, the
    result has a row for the apnea example's group and a column for the normal one's.
    """
    return apnea @ (np.cumsum(normal, axis=-1) - normal / 2).T


def roc_auc(normal: FloatArray, apnea: FloatArray) -> float:
    """Return the area under the ROC curve, from two histograms over the same rising scores."""
    return float(ratio(ranked_pairs(normal, apnea), normal.sum() * apnea.sum()))


def roc_curve(normal: FloatArray, apnea: FloatArray, false_positive_rate: FloatArray) -> FloatArray:
    """Return the sensitivity at each false positive rate. Curves on one grid can be averaged."""
    if not normal.any() or not apnea.any():
        return np.full(len(false_positive_rate), np.nan)
    false, true = (np.r_[0.0, np.cumsum(counts[::-1])] / counts.sum() for counts in (normal, apnea))
    return np.interp(false_positive_rate, false, true)


@dataclass(frozen=True, eq=False)
class Reliability:
    """Probabilities against what happened, in equal bins from 0 to 1."""

    examples: FloatArray
    expected: FloatArray
    """The sum of the probabilities in each bin."""
    observed: FloatArray
    """The apnea examples in each bin."""

    @classmethod
    def of(cls, reference: BoolArray, probability: FloatArray) -> Reliability:
        bins = np.clip((probability * RELIABILITY_BINS).astype(np.int64), 0, RELIABILITY_BINS - 1)
        normal, apnea = count_pairs(reference, bins, (2, RELIABILITY_BINS))
        expected = np.bincount(bins, probability, RELIABILITY_BINS).astype(np.float64)
        return cls(normal + apnea, expected, apnea)

    @property
    def calibration_error(self) -> float:
        """Expected calibration error: the gap between probability and frequency, weighted by examples."""
        return float(ratio(np.abs(self.expected - self.observed).sum(), self.examples.sum()))
