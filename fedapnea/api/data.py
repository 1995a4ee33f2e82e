"""Getting, listing and opening recordings."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fedapnea.client import io
from fedapnea.client.io.inspection import summarise
from fedapnea.shared.core.recording import Channels, Recording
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

    `ecg`, `bcg` and `rr` name the channels or the column of intervals where their usual names do not find
    them. `fs` is the sampling rate in Hz of a text or MATLAB signal that has no times. `beat_detector` is
    `sleepecg` or `neurokit`. Unless `strict`, a reference that cannot be read is only a warning.
    """
    return io.read(path, make_channels(ecg, bcg, fs, rr, beat_detector), strict=strict)


def inspect(
    path: str | Path,
    *,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
) -> pd.DataFrame:
    """Return a row for each recording in a file or folder. `error` says why one cannot be read."""
    return pd.DataFrame(summarise(Path(path), make_channels(ecg, bcg, fs, rr)))


def fetch(name: str, folder: str | Path, *, url: str | None = None, force: bool = False) -> pd.DataFrame:
    """Download `apnea-ecg`, `slpdb`, `ucddb` or `mitdb`, and return a row for each checked file."""
    return pd.DataFrame(fetch_dataset(name, Path(folder), url=url, force=force))


def make_channels(
    ecg: str | None,
    bcg: str | Sequence[str],
    fs: float | None,
    rr: str | None = None,
    beat_detector: str | None = None,
) -> Channels:
    sensors = tuple(bcg.split(",") if isinstance(bcg, str) else bcg or ())
    return Channels(ecg, sensors, fs, rr=rr, beat_detector=beat_detector)
