"""Evening out a site's classes and varying its examples. Only its own training nights are ever seen here."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from client.balancing.layouts import Perturbed, Resampled
from client.balancing.pools import fill_pool
from client.nights import Night
from shared.balancing import ON_THE_FLY
from shared.messages import Lesson
from shared.settings import Regimen
from shared.training.examples import LabelledNight, Layout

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
    layout: Layout, nights: Sequence[LabelledNight], sources: Sequence[Night], lesson: Lesson, seed: int
) -> Layout:
    """Return a layout that draws from evened classes. What it makes up is kept on disk for later rounds."""
    identity = hashlib.sha256(f"{lesson.model_dump_json()} {seed}".encode())
    for night, source in zip(nights, sources, strict=True):
        identity.update(f"{source.folder.name} {source.traits}".encode())
        identity.update(night.centre_s.tobytes() + night.target.tobytes())
    file = sources[0].folder.with_name(_FOLDER) / f"{identity.hexdigest()[:32]}.npy"
    return Resampled(layout, fill_pool(layout, nights, lesson.regimen, seed, file))


def perturb(layout: Layout, regimen: Regimen) -> Layout:
    return Perturbed(layout) if regimen.augment in ON_THE_FLY else layout
