"""Averages that a few faulty sites cannot drag away, and a cap on one site's update.

Each site has one vote, because a site that lies about its update can lie about its examples too.
Flower is imported late: the process that only plans a simulation has no other use for it.
"""

from collections.abc import Sequence

import numpy as np

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.models.detector import Weights

FEWEST_SITES = 3
"""Of two sites, neither can outvote the other."""
_SITES_FOR_EACH_SUSPECT = 5


def median(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    from flwr.server.strategy.aggregate import aggregate_median

    return aggregate_median([([array], 1) for array in _votes(arrays, examples)])[0]


def trimmed_mean(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    """For each weight, drop the highest and the lowest values (Yin et al., 2018)."""
    from flwr.serverapp.strategy.fedtrimmedavg import trim_mean

    votes = _votes(arrays, examples)
    return trim_mean(votes, (_suspects(len(votes)) + 0.25) / len(votes))  # Flower rounds down to whole sites.


def multi_krum(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    """Drop the sites whose arrays lie furthest from their neighbours' (Blanchard et al., 2017).

    The rest are averaged whole, so their noise cancels as it does in a mean.
    """
    from flwr.server.strategy.aggregate import aggregate_krum

    votes = _votes(arrays, examples)
    suspects = _suspects(len(votes))
    return aggregate_krum([([vote], 1) for vote in votes], suspects, len(votes) - suspects)[0]


def cap_update(current: Weights, update: Weights, max_norm: float | None) -> Weights:
    """Return a site's weights, drawn back until they lie within `max_norm` of the round's starting ones."""
    if max_norm is None:
        return update
    from flwr.supercore.differential_privacy import clip_inputs_inplace, get_norm

    names = [name for name, array in current.items() if np.issubdtype(array.dtype, np.floating)]
    change = [np.array(update[name].astype(np.float64) - current[name]) for name in names]
    if get_norm(change) <= max_norm:
        return update
    clip_inputs_inplace(change, max_norm)
    moved = zip(names, change, strict=True)
    return {**update, **{name: np.asarray(current[name] + by, current[name].dtype) for name, by in moved}}


def _votes(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    """A site with nothing to train on sends the weights back unchanged, which is no opinion."""
    return np.array([array for array, count in zip(arrays, examples, strict=True) if count], np.float64)


def _suspects(sites: int) -> int:
    """A fifth of the sites, and never fewer than one where it can be outvoted."""
    return max(1, sites // _SITES_FOR_EACH_SUSPECT) if sites >= FEWEST_SITES else 0
