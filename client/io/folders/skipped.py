"""The files in a data folder that look like data, and that no night was read from."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from fedapnea.client.io.folders.datasets import APNEA_ECG_TABLE, is_extra_channels
from fedapnea.shared.core.numbers import some_names

_DATA = re.compile(
    r".*\.(csv|tsv|txt|mat|edf|bdf|rec|dat|xml|rml|xlsx?|h5|hdf5|acq|adicht|fit|npy|npz|parquet|eeg|ecg|ndf|zip|gz)"
)
_ABOUT_DATA = re.compile(r"(readme|licen[cs]e|sha\d+sums|notes?|subjects?(details)?|clocks)\b.*")
_NAMES_SHOWN = 8


def skipped_files(folder: Path, used: Iterable[Path]) -> list[Path]:
    taken = {file.absolute() for file in used}
    skipped = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            file, key = Path(parent, name), name.casefold()
            is_known = _ABOUT_DATA.fullmatch(key) or key == APNEA_ECG_TABLE or name.startswith(".")
            is_extra = is_extra_channels(file) or is_extra_channels(file.with_suffix(".hea"))
            if _DATA.fullmatch(key) and not is_known and not is_extra and file.absolute() not in taken:
                skipped.append(file)
    return sorted(skipped)


def describe_skipped(folder: Path, files: Sequence[Path]) -> str:
    if not files:
        return ""
    names = some_names([str(file.relative_to(folder)) for file in files], _NAMES_SHOWN)
    return f"Skipped, as neither a night nor its reference: {names}. Inspect one by itself to see why."
