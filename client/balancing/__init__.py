"""Evening out a site's classes and varying its examples. Only its own training nights are ever seen here."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from client.balancing.layouts import Perturbed, Resampled
from client.balancing.pools import Pool, fill_pool
from shared.balancing import ON_THE_FLY
from shared.settings import Regimen
from shared.training.examples import LabelledNight, Layout

_pools: dict[str, tuple[Hashable, Pool]] = {}
"""Each site's latest, with what it was made from. Every round asks for it, and it is slow to make."""


def weigh_classes(nights: Sequence[LabelledNight]) -> list[LabelledNight]:
    """Give both classes the same weight in all, and leave the sum of the weights as it was."""
    apnea = sum(float(night.weight @ night.target) for night in nights)
    normal = sum(float(night.weight @ (1 - night.target)) for night in nights)
    if not (apnea and normal):
        return list(nights)
    half = (apnea + normal) / 2
    return [
        replace(night, weight=night.weight * np.interp(night.target, (0, 1), (half / normal, half / apnea)))
        for night in nights
    ]


def resample(
    layout: Layout, nights: Sequence[LabelledNight], regimen: Regimen, seed: int, site: str, source: Hashable
) -> Layout:
    """Return a layout that draws from evened classes. `source` stands for the nights and the model."""
    identity = (
        source,
        regimen,
        seed,
        hash(b"".join(n.centre_s.tobytes() + n.target.tobytes() for n in nights)),
    )
    if site not in _pools or _pools[site][0] != identity:
        _pools.pop(site, None)  # Before the next one takes as much memory again.
        _pools[site] = identity, fill_pool(layout, nights, regimen, seed)
    return Resampled(layout, _pools[site][1])


def perturb(layout: Layout, regimen: Regimen) -> Layout:
    return Perturbed(layout) if regimen.augment in ON_THE_FLY else layout


def forget_pools() -> None:
    _pools.clear()
