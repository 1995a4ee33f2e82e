"""Averages that a few faulty sites cannot drag away, and a cap on one site's update.

Each site has one vote, because a site that lies about its update can lie about its examples too.
Flower has these only among its internals, and the tests compare the two.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.models.detector import Weights

FEWEST_SITES = 3
"""Of two sites, neither can outvote the other."""
FEWEST_FOR_KRUM = 5
"""Its guarantee against f faulty sites needs more than 2f + 2."""
_SITES_FOR_EACH_SUSPECT = 5


def median(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    return np.median(_votes(arrays, examples), axis=0)


def trimmed_mean(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    """For each weight, drop the highest and the lowest values (Yin et al., 2018)."""
    votes = _votes(arrays, examples)
    suspects = _suspects(len(votes))
    return np.sort(votes, axis=0)[suspects : len(votes) - suspects].mean(axis=0)


def multi_krum(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    """Drop the sites whose arrays lie furthest from their neighbours' (Blanchard et al., 2017).

    Of n sites with f suspects, each is scored by its n - f - 2 nearest, and the best n - f are averaged.
    """
    votes = _votes(arrays, examples)
    suspects = _suspects(len(votes))
    flat = votes.reshape(len(votes), -1)
    distances = np.sort(cdist(flat, flat, "sqeuclidean"))[:, 1:]  # The nearest is the site itself.
    scores = distances[:, : max(1, len(votes) - suspects - 2)].sum(axis=1)
    return votes[np.argsort(scores)[: len(votes) - suspects]].mean(axis=0)


def cap_update(current: Weights, update: Weights, max_norm: float | None) -> Weights:
    """Return a site's weights, drawn back until they lie within `max_norm` of the round's starting ones."""
    if max_norm is None or (norm := update_norm(current, update)) <= max_norm:
        return update
    capped = {
        name: np.asarray(current[name] + change * (max_norm / norm), current[name].dtype)
        for name, change in _changes(current, update).items()
    }
    return {**update, **capped}


def update_norm(current: Weights, update: Weights) -> float:
    return math.hypot(*map(np.linalg.norm, _changes(current, update).values()))


def _changes(current: Weights, update: Weights) -> Weights:
    """Counters, such as BatchNorm's, are left out."""
    return {
        name: update[name].astype(np.float64) - array
        for name, array in current.items()
        if np.issubdtype(array.dtype, np.floating)
    }


def _votes(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    """A site with nothing to train on sends the weights back unchanged, which is no opinion."""
    return np.array([array for array, count in zip(arrays, examples, strict=True) if count], np.float64)


def _suspects(sites: int) -> int:
    """A fifth of the sites, and never fewer than one where it can be outvoted."""
    return max(1, sites // _SITES_FOR_EACH_SUSPECT) if sites >= FEWEST_SITES else 0
