"""The variables of a MATLAB file, through SciPy or, from v7.3 on, through pymatreader."""

import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedapnea.client.io.limits import check_value_count
from fedapnea.shared.core.errors import InputError

Variables = dict[str, NDArray[Any]]


def read_variables(path: Path) -> Variables:
    """Return every array by its name, with those inside structs as `outer.inner`."""
    from scipy.io import matlab

    with path.open("rb") as file, warnings.catch_warnings(action="error"):
        try:
            if matlab.matfile_version(file)[0] == 2:
                return dict(_flatten(_read_hdf5(path)))
            check_value_count(path, sum(math.prod(shape) for _, shape, _ in matlab.whosmat(file)))
            return dict(_flatten(matlab.loadmat(file, simplify_cells=True)))
        except InputError:
            raise
        except Exception as error:  # Both meet a damaged file with errors of nearly every kind.
            raise InputError(f"{path} is damaged or not a MATLAB file ({error}). Save it again.") from error


def _read_hdf5(path: Path) -> Mapping[str, object]:
    import h5py
    from pymatreader import read_mat

    links: dict[str, object] = {}
    with h5py.File(path, "r") as file:
        file.visititems_links(links.__setitem__)
        items = [file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)]
        arrays = [item for item in items if isinstance(item, h5py.Dataset)]
        if len(items) < len(links) or any(array.external or array.is_virtual for array in arrays):
            raise InputError(f"{path} links to data elsewhere, which is not read. Save it again in MATLAB.")
        check_value_count(path, sum(array.size or 0 for array in arrays))
    with warnings.catch_warnings(action="ignore"):  # It remarks on objects, which are of no use here.
        return read_mat(path)


def _flatten(struct: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, list):  # A cell array.
            yield prefix + name, np.fromiter(value, dtype=object, count=len(value))
        elif isinstance(value, np.ndarray | np.number | int | float | str) and not name.startswith("__"):
            yield prefix + name, np.asarray(value)
