"""Long simulated recordings. They repeat a short one, since the cost does not depend on what they hold."""

from pathlib import Path

import edfio
import numpy as np

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.simulation.synthetic import synth_night

ECG_FS = 250
_RECORD_COUNT = slice(236, 244)  # Of an EDF header.


def write_ecg(path: Path, hours: int, fs: int = ECG_FS) -> Path:
    hour = synth_night(minutes=60, ahi=30, ecg_fs=fs, bed="piezo-film").recording.ecg.read()
    return write_repeated(path, hour, fs, "ECG", hours)


def write_repeated(path: Path, channels: FloatArray, fs: int, label: str, times: int) -> Path:
    signals = [
        edfio.EdfSignal(samples.astype(np.float64), fs, label=f"{label}{number}")
        for number, samples in enumerate(channels, start=1)
    ]
    edf = edfio.Edf(signals)
    content = edf.to_bytes()
    header, records = bytearray(content[: edf.bytes_in_header_record]), content[edf.bytes_in_header_record :]
    header[_RECORD_COUNT] = f"{edf.num_data_records * times:<8}".encode()
    with path.open("wb") as file:
        file.writelines([header, *[records] * times])
    return path
