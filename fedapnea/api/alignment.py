"""Putting bed recordings on the clock of their heart recordings."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from fedapnea.api.arguments import as_channels
from fedapnea.client.alignment.align_files import align_folder
from fedapnea.client.io import find_recordings
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import no_progress
from fedapnea.shared.storage.output import output_folder


def align(
    path: str | Path,
    *,
    out: str | Path | None = None,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """Return a row for each night with a bed sensor: `record, aligned, offset_s, drift_ppm, agreement`.

    `offset_s` is where the BCG's first sample lies on the heart recording's clock, and `drift_ppm` is
    positive when the bed's clock runs fast. `reason` says why a pair does not match.
    """
    channels = as_channels(ecg, bcg, fs, rr, beat_detector)
    entries = find_recordings(Path(path), channels)
    with output_folder(Path(out), force=force) if out else nullcontext() as staging:
        aligned = align_folder(entries, channels, staging, no_progress)
    if aligned.errors:
        raise InputError("\n".join(aligned.errors))
    return aligned.table()
