"""Small recordings, written by edfio and wfdb so that our readers are checked against other people's code."""

import edfio
import numpy as np
import wfdb


def write_edf(path, labels=("ECG",), seconds=300, fs=20, notes=None, **header):
    """`fs` may map labels to rates; `notes` are (start, duration, text)."""
    rng = np.random.default_rng(0)
    rates = [fs[label] if isinstance(fs, dict) else fs for label in labels]
    signals = [
        edfio.EdfSignal(rng.normal(3, 1, round(seconds * rate)), rate, label=label)
        for label, rate in zip(labels, rates, strict=True)
    ]
    annotations = None if notes is None else [edfio.EdfAnnotation(*note) for note in notes]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, annotations=annotations, **header).write(path)
    return path


def patch(path, at, text):
    raw = path.read_bytes()
    path.write_bytes(raw[:at] + text.encode("latin-1") + raw[at + len(text) :])
    return path


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])
    return path


def write_wfdb(folder, name, labels=("ECG",), seconds=300, fs=100, fmt="16"):
    samples = np.random.default_rng(0).normal(size=(seconds * fs, len(labels)))
    folder.mkdir(parents=True, exist_ok=True)
    count = len(labels)
    wfdb.wrsamp(name, fs, ["mV"] * count, list(labels), samples, fmt=[fmt] * count, write_dir=str(folder))
    return folder / f"{name}.hea"


def annotate(header, suffix, samples, symbols, **more):
    wfdb.wrann(header.stem, suffix, np.array(samples), list(symbols), write_dir=str(header.parent), **more)
    return header.with_suffix(f".{suffix}")


def spans(events):
    return list(zip(events.start_s.tolist(), events.duration_s.tolist(), strict=True))


def labels(recording):
    """Return the reference as {minute: label}."""
    reference = recording.reference
    return dict(zip((reference.minute_start_s / 60).tolist(), reference.apnea.tolist(), strict=True))
