"""PhysioNet's WFDB records: a header with waveforms, beat times or both."""

from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import choose_signals, no_signal_error
from fedapnea.client.io.formats import Contents, gap_warnings
from fedapnea.client.io.formats.wfdb_annotations import BEAT_CODES, read_annotations
from fedapnea.client.io.formats.wfdb_header import read_header
from fedapnea.client.io.formats.wfdb_signals import open_waveforms
from fedapnea.client.io.limits import check_duration
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Channels, Recording

_BEAT_SUFFIXES = (".atr", ".qrs", ".ecg")  # Checked by people before made by machines.


def locate(path: Path) -> Path | None:
    if path.suffix == ".hea":
        return path
    header = path.with_suffix(".hea")
    if path.suffix in {".dat", ".mat", ".apn", ".st", *_BEAT_SUFFIXES} and header.exists():
        return header
    # Labels beside beats or samples are a record that has lost its header. A lone .dat could be anything.
    labelled = path.suffix in {".dat", *_BEAT_SUFFIXES} and any(
        path.with_suffix(suffix).exists() for suffix in (".apn", ".st")
    )
    return header if labelled else None


def load(path: Path, channels: Channels) -> Contents:
    header = read_header(path)
    fs = header.fs
    beats_file, beats_s, faults = _find_beats(path, fs)
    signal_files = [path.with_name(file.name) for file in header.files]
    missing = [file for file in signal_files if not file.exists()]

    ecg = bcg = None
    gaps = Events.of()
    warnings: tuple[str, ...] = ()
    if signal_files and not missing:
        waveforms = open_waveforms(header)
        signal_files = [path.with_name(file.name) for file in waveforms.files]
        gaps, duration_s = waveforms.gaps, waveforms.frames / fs
        check_duration(path, duration_s)
        ecg, bcg, warnings = choose_signals(path, waveforms.channels, channels, waveforms.load)
        if ecg is None and bcg is None and beats_s is None:
            raise no_signal_error(path, list(waveforms.per_frame))
        warnings += gap_warnings(gaps)
    elif beats_s is not None:
        signal_files = []
        duration_s = header.frames / fs if header.frames else float(beats_s[-1]) + 1 / fs
    elif faults:
        raise InputError(faults[0])
    else:
        cause = f"names {missing[0].name}, which is missing," if missing else "names no signal,"
        raise InputError(f"{path} {cause} and has no beat times (.qrs) beside it. Copy the whole record.")
    check_duration(path, duration_s)

    warnings += tuple(f"A file of beats is not used. {fault}" for fault in faults)
    if beats_s is not None and (late := int((beats_s > duration_s).sum())):
        warnings += (f"{late} beats lie after the end of the recording and are left out.",)
        beats_s = beats_s[:-late]
    files = (path, *signal_files, *([beats_file] if beats_file else []))
    recording = Recording(
        path.stem, duration_s, ecg, beats_s, bcg, invalid=gaps, files=files, warnings=warnings
    )
    return Contents(recording, fs, header.start_clock_s, unscored=gaps)


def _find_beats(header: Path, fs: float) -> tuple[Path | None, FloatArray | None, list[str]]:
    """Return the first file that has beats, their times, and what is wrong with the files before it."""
    faults = []
    for file in filter(Path.exists, map(header.with_suffix, _BEAT_SUFFIXES)):
        try:
            annotations = read_annotations(file, fs)
        except InputError as error:
            faults.append(str(error))
            continue
        beats_s = np.unique(annotations.times_s[np.isin(annotations.codes, BEAT_CODES)])
        if len(beats_s) and beats_s[0] < 0:
            faults.append(f"{file} is damaged: it has beats before the recording starts. Copy it again.")
        elif len(beats_s):  # Some files mark only rhythms.
            return file, beats_s, faults
    return None, None, faults
