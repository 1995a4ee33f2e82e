"""Getting, listing and opening recordings."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fedapnea.api.arguments import as_channels
from fedapnea.client import io
from fedapnea.client.io.inspection import summarise
from fedapnea.shared.core.recording import Recording
from fedapnea.simulation.datasets.fetch import fetch_dataset


def read(
    path: str | Path,
    *,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
    strict: bool = True,
) -> Recording:
    """Open one recording, with the reference and sleep stages beside it.

    Args:
        path: The file, or a WFDB record's name.
        ecg: The electrocardiogram's channel, if not found by name.
        bcg: The bed sensor's channels, if not found by name.
        fs: The sampling rate in Hz of a text or MATLAB signal that has no times.
        rr: The column of beat intervals, if not found by name.
        beat_detector: `sleepecg` (the default) or `neurokit`.
        strict: If false, a reference that cannot be read is only a warning.
    """
    return io.read(path, as_channels(ecg, bcg, fs, rr, beat_detector), strict=strict)


def inspect(
    path: str | Path,
    *,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
) -> pd.DataFrame:
    """Return a row for each recording in a file or folder. `error` says why one cannot be read.

    The keywords are those of `read`.
    """
    return pd.DataFrame(summarise(Path(path), as_channels(ecg, bcg, fs, rr)))


def fetch(name: str, folder: str | Path, *, url: str | None = None, force: bool = False) -> pd.DataFrame:
    """Download `apnea-ecg`, `slpdb`, `ucddb` or `mitdb`, and return a row for each checked file.

    They come from PhysioNet, or from the mirror at `url`. A second call carries on after an interruption.
    """
    return pd.DataFrame(fetch_dataset(name, Path(folder), url=url, force=force))
