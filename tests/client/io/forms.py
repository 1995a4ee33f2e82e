"""One ECG, saved in each form that people have it in.

`FORMS[name](ecg_mv, fs, folder)` writes into `folder`, and returns what to give `read`. Every form keeps
the ECG's clock. Those in `LOSSES_S` lack a span of it, and those that start with `rr` hold only its beats.
"""

import datetime
from fractions import Fraction
from functools import partial

import edfio
import numpy as np
import pandas as pd
import wfdb
from scipy import io, signal

from fedapnea.shared.core.recording import Channels
from fedapnea.shared.signals.ecg.r_peaks import find_r_peaks
from tests.client.io.files import cut, patch

START = pd.Timestamp("2024-03-01 23:59:30")  # Midnight falls inside every form.
GAP_S = (70, 80)
EDF_DATE, EDF_RESERVED, EDF_RECORDS = 168, 192, 236


def noise(ecg):
    return np.random.default_rng(0).normal(0, ecg.std(), len(ecg))


def resample(ecg, fs, to):
    ratio = Fraction(to / fs).limit_denominator(1000)
    return signal.resample_poly(ecg, ratio.numerator, ratio.denominator, padtype="line")


def edf(
    ecg, fs, folder, *, name="night.edf", label="ECG", unit="mV", scale=1, offset=0, rate=None, beside=()
):
    """`beside` are (label, function of the ECG, rate or None) for channels that come before the ECG."""
    ecg = ecg[: int(len(ecg) // fs * fs)]
    ecg, fs = (resample(ecg, fs, rate), rate) if rate else (ecg, fs)
    file_type, signal_type = (
        (edfio.Bdf, edfio.BdfSignal) if name.endswith(".bdf") else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [
        signal_type(make(ecg)[: round(len(ecg) / fs * (own_fs or fs))], own_fs or fs, label=other)
        for other, make, own_fs in beside
    ]
    signals.append(signal_type(ecg * scale + offset, fs, label=label, physical_dimension=unit))
    notes = [edfio.EdfAnnotation(1, None, "Lights off")]
    file_type(signals, starttime=datetime.time(23, 59, 30), annotations=notes).write(folder / name)
    return folder / name, Channels()


def edf_then(damage):
    def save(ecg, fs, folder):
        path, channels = edf(ecg, fs, folder)
        damage(path)
        return path, channels

    return save


def drop_records(path):
    raw = path.read_bytes()
    header_bytes = int(raw[184:192])
    records = int(raw[EDF_RECORDS : EDF_RECORDS + 8])
    first, last = (header_bytes + second * (len(raw) - header_bytes) // records for second in GAP_S)
    path.write_bytes(raw[:first] + raw[last:])
    patch(patch(path, EDF_RESERVED, "EDF+D"), EDF_RECORDS, f"{records - GAP_S[1] + GAP_S[0]:<8}")


def write_record(folder, name, fs, signals, fmt="16"):
    count = len(signals)
    samples = np.column_stack(list(signals.values()))
    wfdb.wrsamp(name, fs, ["mV"] * count, list(signals), samples, fmt=[fmt] * count, write_dir=str(folder))


def record(ecg, fs, folder, *, suffix=".hea", fmt="16"):
    write_record(folder, "night", fs, {"ECG": ecg}, fmt)
    return folder / f"night{suffix}", Channels()


def record_at_two_rates(ecg, fs, folder):
    ecg = ecg[: len(ecg) // 4 * 4]
    frames = np.c_[np.zeros(len(ecg) // 4), np.round(ecg * 1000).reshape(-1, 4)]
    frames.astype("<i2").tofile(folder / "night.dat")
    lines = [f"night 2 {fs / 4:g} {len(frames)}", "night.dat 16 1 16 0 0 0 0 Resp"]
    (folder / "night.hea").write_text("\n".join([*lines, "night.dat 16x4 1000 16 0 0 0 0 ECG\n"]))
    return folder / "night.hea", Channels()


def record_in_segments(ecg, fs, folder, *, varied=False):
    """A varied record has a layout, a gap, and a second channel in its last segment only."""
    first, gap, last = np.split(ecg, [round(second * fs) for second in GAP_S])
    write_record(folder, "part1", fs, {"ECG": first})
    if varied:
        write_record(folder, "part3", fs, {"Resp": noise(last), "ECG": last})
        layout = [f"layout 2 {fs:g} 0", "~ 0 1/mV 16 0 0 0 0 ECG", "~ 0 1/mV 16 0 0 0 0 Resp\n"]
        (folder / "layout.hea").write_text("\n".join(layout))
    else:
        write_record(folder, "part2", fs, {"ECG": gap})
        write_record(folder, "part3", fs, {"ECG": last})
    parts = ["layout 0"] * varied + [f"part1 {len(first)}", f"{'~' if varied else 'part2'} {len(gap)}"]
    lines = [f"night/{len(parts) + 1} {1 + varied} {fs:g} {len(ecg)}", *parts, f"part3 {len(last)}\n"]
    (folder / "night.hea").write_text("\n".join(lines))
    return folder / "night.hea", Channels()


def moments(times_s, pattern):
    """Return clock times, with %f cut to milliseconds."""
    texts = (START + pd.to_timedelta(np.round(times_s, 3), unit="s")).round("ms").strftime(pattern)
    return texts.str[:-3] if pattern.endswith("%f") else texts


def write_table(path, columns, *, title="", encoding="utf-8", **style):
    text = pd.DataFrame(columns).to_csv(index=False, float_format="%.4f", **style)
    path.write_bytes((title + text).encode(encoding))
    return path


def table(
    ecg, fs, folder, *, time=("time_s", lambda t: t), label="ECG", gap=False, name="night.csv", **style
):
    times_s = np.arange(len(ecg)) / fs
    kept = ~(gap & (times_s >= GAP_S[0]) & (times_s < GAP_S[1]))
    columns = {time[0]: time[1](times_s[kept])} if time else {}
    return write_table(folder / name, columns | {label: ecg[kept]}, **style), Channels(
        fs=None if time else fs
    )


def raw_counts(ecg, fs, folder):
    """Counts near 1,000 without a header are as large as RR intervals in milliseconds."""
    np.savetxt(folder / "night.txt", np.round(ecg * 200 + 1024), fmt="%d")
    return folder / "night.txt", Channels(fs=fs)


def rate_in_subjects(ecg, fs, folder):
    (folder / "subjects.csv").write_text(f"record,subject,fs\nnight,anna,{fs:g}\n")
    return table(ecg, fs, folder, time=None)[0], Channels()


def polar_ecg(ecg, fs, folder):
    """Polar Sensor Logger: the phone stamps packets of 73 samples, and the strap each sample."""
    ecg = resample(ecg, fs, 130)
    times_s = np.arange(len(ecg)) / 130
    columns = {
        "Phone timestamp": moments(np.arange(len(ecg)) // 73 * 73 / 130, "%Y-%m-%dT%H:%M:%S.%f"),
        "sensor timestamp [ns]": 599_616_050_941_733_632 + np.round(times_s * 1e9).astype(np.int64),
        "timestamp [ms]": times_s * 1000,
        "ecg [uV]": np.round(ecg * 1000).astype(int),
    }
    return write_table(folder / "night.txt", columns, sep=";"), Channels()


def intervals(ecg, fs, folder, *, label="RR", scale=1000, time=None, name="night.csv", **style):
    """An export starts at a beat, so a beat is put at 0 to keep the clock."""
    beats_s = np.round(find_r_peaks(ecg, fs).times_s, 3)
    values = np.diff(beats_s, prepend=0) * scale
    columns = {time[0]: time[1](beats_s)} if time else {}
    columns[label] = values if scale == 1 else np.round(values).astype(int)
    return write_table(folder / name, columns, **style), Channels()


def mat(ecg, fs, folder, *, variables, give_fs=False, **options):
    io.savemat(folder / "night.mat", variables(ecg, fs), **options)
    return folder / "night.mat", Channels(fs=fs if give_fs else None)


def jittered(times_s):
    return times_s + np.random.default_rng(0).uniform(0, 0.02, len(times_s))


def clock(pattern, name="Time"):
    return name, partial(moments, pattern=pattern)


FORMS = {
    "edf": edf,
    "inverted": partial(edf, scale=-1),
    "offset": partial(edf, offset=300),
    "volts": partial(edf, unit="V", scale=1e-3),
    "microvolts": partial(edf, unit="uV", scale=1e3),
    **{f"{rate}-hz": partial(edf, rate=rate) for rate in (100, 128, 256, 500, 2000)},
    "edf-mixed-rates": partial(edf, beside=[("SpO2", noise, 1), ("Flow", noise, 25)]),
    "edf-gap": edf_then(drop_records),
    "edf-record-count-unknown": edf_then(lambda path: patch(path, EDF_RECORDS, "-1      ")),
    "edf-last-record-cut": edf_then(lambda path: cut(path, -9)),
    "edf-latin-1": edf_then(lambda path: patch(path, 8, "X F X Zoë_Müller")),
    "edf-sloppy-date": edf_then(lambda path: patch(path, EDF_DATE, "1/3/24  23:59:3 ")),
    "edf-as-rec": partial(edf, name="night.rec"),
    "edf-upper-case": partial(edf, name="NIGHT.EDF"),
    "bdf": partial(edf, name="night.bdf", beside=[("Flow", noise, 25)]),
    **{f"named-{label}": partial(edf, label=label) for label in ("EKG", "ECG1", "ECG II", "ecg", "MLII")},
    "same-name-twice": partial(edf, beside=[("ECG", noise, None)]),
    "lead-ii-is-noise": partial(edf, label="V5", beside=[("I", np.zeros_like, None), ("II", noise, None)]),
    "wfdb": record,
    "wfdb-by-dat": partial(record, suffix=".dat", fmt="212"),
    "wfdb-by-stem": partial(record, suffix=""),
    "wfdb-two-rates": record_at_two_rates,
    "wfdb-segments": record_in_segments,
    "wfdb-varied-segments": partial(record_in_segments, varied=True),
    "csv-seconds": table,
    "csv-milliseconds": partial(table, time=("Time (ms)", lambda t: np.round(t * 1000).astype(int))),
    "csv-epoch": partial(table, time=("timestamp", lambda t: 1_709_337_570 + t)),
    "csv-epoch-ms": partial(table, time=("timestamp", lambda t: 1_709_337_570_000 + np.round(t * 1000))),
    "csv-clock": partial(table, time=clock("%H:%M:%S.%f")),
    "csv-clock-to-the-second": partial(table, time=clock("%m/%d/%Y %I:%M:%S %p")),
    "csv-iso-date": partial(table, time=clock("%Y-%m-%d %H:%M:%S.%f")),
    "csv-jitter": partial(table, time=("time", jittered)),
    "csv-gap": partial(table, gap=True),
    "csv-with-fs": partial(table, time=None),
    "csv-fs-in-subjects": rate_in_subjects,
    "csv-polar": polar_ecg,
    "csv-byte-order-mark": partial(table, encoding="utf-8-sig", lineterminator="\r\n"),
    "csv-utf-16": partial(table, encoding="utf-16", sep="\t", name="night.tsv"),
    "csv-windows": partial(table, encoding="cp1252", label="EKG (µV)", sep=";", decimal=","),
    "csv-title": partial(table, title="ECG of bed 3, ward 2\n\n", lineterminator="\n\n"),
    "text-without-header": partial(table, name="night.txt", sep=" ", header=False),
    "text-one-column": partial(table, name="night.txt", time=None, header=False),
    "text-decimal-commas": partial(table, name="night.txt", time=None, header=False, sep=";", decimal=","),
    "text-raw-counts": raw_counts,
    "rr-milliseconds": partial(intervals, name="night.txt", header=False),
    "rr-seconds": partial(intervals, name="night.txt", scale=1, header=False),
    "rr-polar": partial(
        intervals, label="RR-interval [ms]", time=clock("%Y-%m-%dT%H:%M:%S.%f", "Phone timestamp"), sep=";"
    ),
    "rr-hrv-logger": partial(intervals, label=" rr", time=clock("%Y-%m-%d %H:%M:%S +0000", "date")),
    "matlab": partial(mat, variables=lambda ecg, fs: {"ecg": ecg, "Fs": fs}, do_compression=True),
    "matlab-v4-with-fs": partial(mat, variables=lambda ecg, fs: {"val": ecg}, give_fs=True, format="4"),
    "matlab-struct": partial(
        mat,
        variables=lambda ecg, fs: {"night": {"t": np.arange(len(ecg)) / fs, "ECG": ecg}},
        oned_as="column",
    ),
    "matlab-matrix": partial(
        mat,
        variables=lambda ecg, fs: {"data": np.c_[noise(ecg), ecg], "labels": ["Resp", "ECG "], "srate": fs},
    ),
}

LOSSES_S = dict.fromkeys(("edf-gap", "wfdb-varied-segments", "csv-gap"), GAP_S)
