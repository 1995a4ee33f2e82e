"""The features of thousands of nights, of which only a few are open at a time."""

import resource
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fedapnea.shared.core.arrays import Float32Array

_OPEN_FILES = 65_536


class LazyFeatures:
    """Stands for a mapped array, and opens it only to be read: what is mapped counts as memory in use."""

    def __init__(self, path: Path) -> None:
        self._path, self.shape = path, _shape(path)

    def __getitem__(self, index: Any) -> Float32Array:
        return map_features(self._path)[index]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Float32Array:
        return np.array(map_features(self._path), dtype, copy=copy)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(map_features(self._path), name)


@lru_cache(maxsize=128)  # Each holds a file open.
def map_features(path: Path) -> Float32Array:
    # A plug-in's sampler is given all of a site's nights at once, and the usual limit is 1,024 open files.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):  # The system allows no more.
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _OPEN_FILES)), hard))
    return np.asarray(np.load(path, mmap_mode="r"))


def release_features() -> None:
    """Close the feature files. A deleted one stays on the disk for as long as it is open."""
    map_features.cache_clear()
    _shape.cache_clear()


@lru_cache(maxsize=_OPEN_FILES)
def _shape(path: Path) -> tuple[int, ...]:
    return map_features(path).shape
