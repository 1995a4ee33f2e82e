"""Which sites train in a round."""

import math
from collections.abc import Sequence

import numpy as np

from server.strategies import find_strategy
from server.strategies.robust import FEWEST_SITES
from shared.messages import FEWEST_TO_MASK
from shared.settings import JobSettings


def draw_sites(sites: Sequence[str], settings: JobSettings, round_number: int) -> list[str]:
    """Return `settings.fraction` of the sites, in their order, and never too few for the job's protections.

    The draw follows from the seed and the round, so a resumed run makes the same one.
    """
    fewest = max(
        FEWEST_TO_MASK if settings.secure_aggregation else 1,
        FEWEST_SITES if find_strategy(settings.strategy).needs_single_updates else 1,
    )
    count = max(math.ceil(round(settings.fraction * len(sites), 9)), fewest)
    drawn = np.random.default_rng([settings.seed, round_number]).permutation(len(sites))[:count]
    return [sites[index] for index in sorted(drawn)]
