"""Intervals from resampling people.

A figure is carried as *draws*: its value on the people as they are, then on each resample. Arms
share their resamples, so a difference of draws is a paired difference.

`scipy.stats.bootstrap` would call a function for each resample of rows. Here it is one matrix of weights.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.evaluation.metrics import ranked_pairs, ratio
from fedapnea.simulation.comparison.results import BootstrapSettings, Estimate

INTERVALS = BootstrapSettings(level=0.95, resamples=2000, seed=0)
_FEW_PEOPLE = 10


def resample_people(subjects: ArrayLike) -> FloatArray:
    """Return how often each night counts, as (draw, night). A person's nights are drawn together."""
    people, person = np.unique(subjects, return_inverse=True)
    rng = np.random.default_rng(INTERVALS.seed)
    drawn = rng.multinomial(len(people), np.full(len(people), 1 / len(people)), INTERVALS.resamples)
    return np.vstack([np.ones(len(people)), drawn])[:, person]


def estimate(draws: FloatArray, people: int) -> Estimate:
    """Return a figure with its percentile interval. One person says nothing of how people differ."""
    resampled = draws[1:][np.isfinite(draws[1:])]
    if people < 2 or not len(resampled):
        return Estimate(value=defined(draws[0]))
    low, high = np.quantile(resampled, [(1 - INTERVALS.level) / 2, (1 + INTERVALS.level) / 2])
    return Estimate(value=defined(draws[0]), low=low, high=high)


def weighted_auc(weights: FloatArray, negatives: FloatArray, positives: FloatArray) -> FloatArray:
    """Return the AUC of each draw, from histograms over rising scores with a row for each night or person.

    A pair of examples counts as often as the product of their rows' weights: a quadratic form.
    """
    in_order = (weights @ ranked_pairs(negatives, positives) * weights).sum(axis=1)
    return ratio(in_order, (weights @ negatives.sum(axis=1)) * (weights @ positives.sum(axis=1)))


def interval_cautions(people: int) -> list[str]:
    if people == 1:
        return ["A figure that rests on one test person has no interval, and says little of others."]
    few = f"With only {people} test people, the intervals are rough and likely too narrow."
    return [few] if people < _FEW_PEOPLE else []


def mean_defined(arrays: Sequence[FloatArray]) -> FloatArray:
    """Average arrays of one shape, leaving out what is NaN."""
    return ratio(np.nansum(arrays, axis=0), np.isfinite(arrays).sum(axis=0))


def defined(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
