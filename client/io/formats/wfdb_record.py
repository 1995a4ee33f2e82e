"""PhysioNet's WFDB records: a header with waveforms, beat times or both."""

from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import choose_signals, no_signal_error
from fedapnea.client.io.formats import Contents, gap_warnings
from fedapnea.client.io.formats.wfdb_annotations import BEAT_CODES, read_annotations
from fedapnea.client.io.formats.wfdb_signals import named_files, open_waveforms, read_header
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
    fs = float(header.fs)
    beats_file = next((file for file in map(path.with_suffix, _BEAT_SUFFIXES) if file.exists()), None)
    beats_s = _read_beats(beats_file, fs) if beats_file else None
    signal_files = named_files(path, header)
    missing = [file for file in signal_files if not file.exists()]

    ecg = bcg = None
    gaps = Events.of()
    warnings: tuple[str, ...] = ()
    if signal_files and not missing:
        waveforms = open_waveforms(path, header)
        signal_files, gaps, duration_s = list(waveforms.files), waveforms.gaps, waveforms.frames / fs
        check_duration(path, duration_s)
        ecg, bcg, warnings = choose_signals(path, waveforms.channels, channels, waveforms.load)
        if ecg is None and bcg is None and beats_s is None:
            raise no_signal_error(path, list(waveforms.per_frame))
        warnings += gap_warnings(gaps)
    elif beats_s is not None:
        signal_files = []
        duration_s = header.sig_len / fs if header.sig_len else float(beats_s[-1]) + 1 / fs
    else:
        cause = f"names {missing[0].name}, which is missing," if missing else "names no signal,"
        raise InputError(f"{path} {cause} and has no beat times (.qrs) beside it. Copy the whole record.")
    check_duration(path, duration_s)

    if beats_s is not None and (late := int((beats_s > duration_s).sum())):
        warnings += (f"{late} beats lie after the end of the recording and are left out.",)
        beats_s = beats_s[:-late]
    files = (path, *signal_files, *([beats_file] if beats_file else []))
    recording = Recording(
        path.stem, duration_s, ecg, beats_s, bcg, invalid=gaps, files=files, warnings=warnings
    )
    clock = header.base_time
    clock_s = None if clock is None else 3600 * clock.hour + 60 * clock.minute + clock.second
    return Contents(recording, fs, clock_s, unscored=gaps)


def _read_beats(path: Path, fs: float) -> FloatArray:
    annotations = read_annotations(path, fs)
    beats_s = np.unique(annotations.times_s[np.isin(annotations.codes, BEAT_CODES)])
    if not len(beats_s) or beats_s[0] < 0:
        raise InputError(f"{path} holds no usable beat times. Download it again, or remove it.")
    return beats_s
