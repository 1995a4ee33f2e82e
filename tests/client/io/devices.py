"""A waveform or a night's intervals, as each device's program would save it."""

import json

import h5py
import numpy as np

FS = 100
WAVE = np.round(np.sin(np.arange(2500) / 7) * 3, 3)
RR_MS = np.random.default_rng(0).integers(700, 1100, 200)
ENDS_S = np.cumsum(RR_MS) / 1000


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def opensignals(kept=slice(None)):
    device = {"sensor": ["EDA", "ECGBIT"], "label": ["A1", "A2"], "column": ["nSeq", "DI", "A1", "A2"]}
    header = json.dumps({"00:01": device | {"sampling rate": FS, "time": "23:5:1.0"}})
    rows = lines("{}\t0\t9\t{}\t", (np.arange(len(WAVE)) % 16)[kept], WAVE[kept])
    return f"# OpenSignals Text File Format. Version 1\n# {header}\n# EndOfHeader\n{rows}"


_TIMES_S = np.arange(len(WAVE)) / FS
_LABCHART = "Interval=\t0.01 s\nDateFormat=\nChannelTitle=\tResp\tEKG\nRange=\t10.000 V\t2.000 mV\n"
_BIOPAC = "a.acq\n10 msec/sample\n2 channels\nRSP100C\nVolts\nECG (.5 - 35 Hz)\nmV\n"
_WATCH = "Name,\nVersion,1.90\nMessrate,100 Hertz\n\n\nAbleitung,Ableitung I\nEinheit,µV\n\n"

WAVEFORMS = {
    "opensignals": opensignals(),
    "labchart": _LABCHART + lines("{:g}\t1\t{}", _TIMES_S, WAVE).replace("\n", "\t#* Lights off\n", 1),
    "labchart-commas": (_LABCHART + lines("1\t{}", WAVE)).replace(".", ","),
    "biopac": _BIOPAC
    + "min,CH1,CH2,\n,2500 samples,2500 samples,\n"
    + lines("{:.6g},1,{},", _TIMES_S / 60, WAVE),
    "biopac-without-times": _BIOPAC + "CH1\tCH2\t\n2500\t2500\t\n" + lines("1\t{}\t", WAVE),
    "apple-watch": _WATCH + lines("{}", WAVE),
    "apple-watch-commas": _WATCH + lines("{}", WAVE).replace(".", ","),
    "biosppy": "# Simple Text Format\n# Sampling Rate (Hz):= 100.00\n# Labels:= ECG\n" + lines("{}", WAVE),
    "rate-in-the-title": "Sample Rate: 100\nfilteredECG\n" + lines("{}", WAVE),
    "double-spaced": "fs = 100 Hz\n\nECG\n\n" + lines("{}\n", WAVE),
}
INTERVALS = {
    "IBI.csv": "1600000000.000000, IBI\n" + lines("{:.6f},{:.6f}", ENDS_S + 12, RR_MS / 1000),
    "polar.hrm": "[Params]\nStartTime=23:00:00.0\nInterval=238\n\n[Trip]\n5\n7\n\n[HRData]\n"
    + lines("{}", RR_MS),
    "ppi.txt": "Phone Data RX timestamp;PP-interval [ms];blocker;contact;contact\n"
    + lines("2024-03-01T01:{:02.0f}:{:02.0f}.000;{};0;1;1", *divmod(np.ceil(ENDS_S), 60), RR_MS),
    "kubios.ibi": lines("{:.3f}\t{}", ENDS_S, RR_MS / 1000),
    "biosppy.txt": "# Units:= ms\n# Labels:= RRI\n" + lines("{}", RR_MS),
    "one-line.txt": ", ".join(map(str, RR_MS)),
    "beats.txt": lines("{:.3f}", np.r_[0, ENDS_S]),
    "peaks.csv": "R peaks (ms)\n0\n" + lines("{}", np.cumsum(RR_MS)),
    "exponents.csv": "Timestamp,Heart Rate,RR Interval in seconds\n"
    + lines("2024/3/1 1:{:02.0f}:{:02.0f},70,{:.3E}", *divmod(np.ceil(ENDS_S), 60), RR_MS / 1000).replace(
        "1.040E+00", "10.40E-01"
    ),
}


def write_matlab_7_3(path, **variables):
    """HDF5 behind MATLAB's own header, with every array transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            data = file.create_dataset(name.replace("__", "/"), data=np.atleast_2d(value).astype(float).T)
            data.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path
