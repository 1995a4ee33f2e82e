"""Which sites train in a round."""

import math
from collections.abc import Sequence

import numpy as np

from fedapnea.server.strategies import find_strategy
from fedapnea.server.strategies.robust import FEWEST_SITES
from fedapnea.shared.protocol.messages import MIN_SECURE_SITES
from fedapnea.shared.protocol.settings import JobSettings


def draw_sites(sites: Sequence[str], settings: JobSettings, round_number: int) -> list[str]:
    """Return `settings.fraction` of the sites, in their order, and never too few for the job's protections.

    The draw follows from the seed and the round, so a resumed run makes the same one.
    """
    fewest = max(
        MIN_SECURE_SITES if settings.secure_aggregation else 1,
        FEWEST_SITES if find_strategy(settings.strategy).needs_single_updates else 1,
    )
    count = max(math.ceil(round(settings.fraction * len(sites), 9)), fewest)
    drawn = np.random.default_rng([settings.seed, round_number]).permutation(len(sites))[:count]
    return [sites[index] for index in sorted(drawn)]
