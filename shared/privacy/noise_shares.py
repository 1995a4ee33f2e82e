"""How sites share one helping of noise under secure aggregation."""

import math

from fedapnea.shared.privacy.masking import MaskingParameters


def own_noise_share(members: int, honest_sites: int) -> float:
    """Return the factor on a site's standard deviation of noise, in a secure sum of `members` sites.

    No sum is unmasked without a majority of the members, however many drop out, and each of them adds at
    least an equal part of the variance. A site that counts on `honest_sites` of that majority, itself
    included, adds all that the others among those leave missing.
    """
    if not members:
        return 1.0
    majority = MaskingParameters(members).threshold
    return math.sqrt(1 - (min(honest_sites, majority) - 1) / majority)
