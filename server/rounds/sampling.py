"""Which sites train in a round."""

import math
from collections.abc import Sequence

import numpy as np

from fedapnea.server.rounds.protection import fewest_sites
from fedapnea.shared.protocol.settings import JobSettings


def draw_sites(sites: Sequence[str], settings: JobSettings, round_number: int) -> list[str]:
    """Return `settings.fraction` of the sites, in their order, and never too few for the job's protections.

    The draw follows from the seed and the round, so a resumed run makes the same one.
    """
    count = max(math.ceil(round(settings.fraction * len(sites), 9)), fewest_sites(settings))
    drawn = np.random.default_rng([settings.seed, round_number]).permutation(len(sites))[:count]
    return [sites[index] for index in sorted(drawn)]
