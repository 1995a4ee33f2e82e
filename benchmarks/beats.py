"""Beat detection against the cardiologists' labels of the MIT-BIH Arrhythmia Database.

Usage: python benchmarks/beats.py DATA/mitdb
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import sleepecg
import wfdb

from fedapnea.shared.protocol.rules import f1_score
from fedapnea.shared.signals.ecg.r_peaks import detect_beats

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
TOLERANCE_S = 0.15
DETECTORS = {
    "fedapnea": detect_beats,
    "fedapnea with NeuroKit2": partial(detect_beats, detector="neurokit"),
    "SleepECG alone": sleepecg.detect_heartbeats,
}


def load(header: Path) -> tuple[np.ndarray, float, np.ndarray]:
    """Return a record's first lead, its rate, and the sample of each labelled beat."""
    stem = str(header.with_suffix(""))
    record, labels = wfdb.rdrecord(stem, channels=[0]), wfdb.rdann(stem, "atr")
    return record.p_signal[:, 0], record.fs, labels.sample[np.isin(labels.symbol, BEAT_SYMBOLS)]


def count(detected: np.ndarray, labelled: np.ndarray, fs: float) -> np.ndarray:
    """Return hits, false alarms and misses, matched one to one by WFDB's comparator."""
    from wfdb.processing import compare_annotations

    result = compare_annotations(labelled, detected, round(TOLERANCE_S * fs))
    return np.array([result.tp, result.fp, result.fn])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("mitdb", type=Path)
    records = [load(header) for header in sorted(parser.parse_args().mitdb.glob("*.hea"))]
    if not records:
        parser.error("that folder holds no WFDB record. Get them with: fedapnea fetch mitdb DIR")
    hours = sum(len(ecg) / fs for ecg, fs, _ in records) / 3600
    print(f"{len(records)} records, {sum(len(labelled) for *_, labelled in records):,} beats\n")
    print("| Detector | F1 | F1, lead inverted | Lowest F1 of a record | CPU seconds for an hour |")
    print("|---|---|---|---|---|")
    for name, detect in DETECTORS.items():
        started = time.process_time()
        detected = [detect(ecg, fs) for ecg, fs, _ in records]
        seconds = time.process_time() - started
        upright = np.array(
            [count(d, labelled, fs) for d, (_, fs, labelled) in zip(detected, records, strict=True)]
        )
        inverted = sum(count(detect(-ecg, fs), labelled, fs) for ecg, fs, labelled in records)
        scores = (f1_score(upright.sum(axis=0)), f1_score(inverted), f1_score(upright).min())
        print(f"| {name} | {' | '.join(f'{score:.3f}' for score in scores)} | {seconds / hours:.2f} |")


if __name__ == "__main__":
    main()
