"""Evening out a site's classes and varying its examples. Only its own training nights are ever seen here."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fedapnea.client.balancing.pools import fill_pool
from fedapnea.client.balancing.samplers import Perturbed, Resampled
from fedapnea.client.data.nights import Night
from fedapnea.shared.protocol.balancing import ON_THE_FLY
from fedapnea.shared.protocol.messages import TaskConfig
from fedapnea.shared.protocol.settings import SamplingConfig
from fedapnea.shared.samplers.examples import LabelledNight, Sampler

_FOLDER = "made-up"
"""In the cache. It is nobody's own night, so a site deletes it whenever anyone withdraws."""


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
    sampler: Sampler,
    nights: Sequence[LabelledNight],
    sources: Sequence[Night],
    task_config: TaskConfig,
    seed: int,
) -> Sampler:
    """Return a sampler that draws from evened classes. What it synthesizes is cached for later rounds."""
    identity = hashlib.sha256(f"{task_config.model_dump_json()} {seed}".encode())
    for night, source in zip(nights, sources, strict=True):
        identity.update(f"{source.folder.name} {source.traits}".encode())
        identity.update(night.centre_s.tobytes() + night.target.tobytes())
    file = sources[0].folder.with_name(_FOLDER) / f"{identity.hexdigest()[:32]}.npy"
    return Resampled(sampler, fill_pool(sampler, nights, task_config.sampling, seed, file))


def perturb(sampler: Sampler, sampling: SamplingConfig) -> Sampler:
    return Perturbed(sampler) if sampling.augment in ON_THE_FLY else sampler
