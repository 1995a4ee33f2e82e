"""Measure the beat intervals that are tracked in a BCG against those of the ECG beside it.

python benchmarks/bed_beats.py DATA

DATA holds bcg-clip/bcg-with-ecg.csv, and bed/night31_BCG.csv with its chest strap, bed/night31_RR.csv.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from fedapnea.shared.core.recording import Recording, Signal
from fedapnea.shared.features import bed, heart
from fedapnea.shared.features.bed_beats import detect_bed_beats
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.simulation.synthetic import synth_night
from fedapnea.simulation.synthetic.sensors.beds import BEDS

PEOPLE, MINUTES, SEED = 16, 30, 7
DELAY_S = 0.3  # Roughly from the R peak to the body's recoil.
RIGHT_MS = 30
STRAP_LAG_S = 132  # Behind the bed's clock, once its time zone is allowed for.
WINDOW_S, RIGHT_BPM = 10, 5


def measure(recording):
    """Compare each interval that is marked usable, and the bed's trace with the heart's."""
    heartbeats = find_heartbeats(recording)
    (features, beats), truth = bed.analyse_bed(recording.bcg), heart.heart_features(heartbeats)
    ends_s, rr_s, usable = beats.time_s, beats.interval_s, beats.usable
    nearest = np.searchsorted((heartbeats.times_s[1:] + heartbeats.times_s[:-1]) / 2, ends_s - DELAY_S)
    error_ms = 1000 * np.abs(rr_s - heartbeats.rr_s[nearest])[usable]
    smooth = gaussian_filter1d([features[bed.INTERVAL], truth[heart.INTERVAL]], 2 * heart.FS)
    return {
        "coverage": features[bed.HAS_BEATS].mean(),
        "median error, ms": np.median(error_ms) if usable.any() else np.nan,
        f"within {RIGHT_MS} ms": np.mean(error_ms < RIGHT_MS) if usable.any() else np.nan,
        "trace correlation": np.corrcoef(smooth)[0, 1],
    }


def compare_with_strap(folder):
    """Return a row for each 10 s of the real pair. A window is usable if at least half of its beats are."""
    bcg, strap = (pd.read_csv(folder / f"night31_{side}.csv") for side in ("BCG", "RR"))
    stamps = pd.to_datetime(strap.Timestamp).dt.tz_localize("Etc/GMT-8")  # That is, UTC+8.
    strap_s = (stamps - pd.Timestamp(bcg.Timestamp[0], unit="ms", tz="UTC")).dt.total_seconds() + STRAP_LAG_S
    beats = pd.DataFrame(vars(detect_bed_beats(Signal.from_array(bcg.BCG, 50, ("BCG",)))))
    start_s = beats.time_s // WINDOW_S * WINDOW_S
    windows = pd.DataFrame(
        {
            "usable": beats.usable.groupby(start_s).mean(),
            "bed_bpm": 60 / beats.interval_s[beats.usable].groupby(start_s).mean(),
            "strap_bpm": 60 / strap["RR Interval in seconds"].groupby(strap_s // WINDOW_S * WINDOW_S).mean(),
        }
    ).reindex(np.arange(0.0, len(bcg) / 50, WINDOW_S))
    return windows.assign(
        usable=windows.usable >= 0.5, off=(windows.bed_bpm - windows.strap_bpm).abs() > RIGHT_BPM
    )


def main(data):
    clip_file = data  # The clip may be named alone.
    if data.is_dir():
        clip_file, windows = data / "bcg-clip" / "bcg-with-ecg.csv", compare_with_strap(data / "bed")
        parts = {"all": windows, "first 20 minutes": windows.loc[:1199], "after the turn": windows.loc[1270:]}
        for name, part in parts.items():
            off = part.off[part.usable].mean()
            print(
                f"real, {name}: {part.usable.mean():.1%} usable, {off:.1%} of them over {RIGHT_BPM} bpm off"
            )

    rows = {}
    for kind in BEDS:
        nights = (synth_night(index, minutes=MINUTES, seed=SEED, bed=kind) for index in range(PEOPLE))
        people = pd.DataFrame(measure(night.recording) for night in nights)
        rows[f"simulated {kind}, median"] = people.median()
        rows[f"simulated {kind}, worst"] = people.min().where(
            people.columns != "median error, ms", people.max()
        )

    clip = pd.read_csv(clip_file)
    ecg, bcg = (Signal.from_array(clip[name], 1000, (name,)) for name in ("ECG", "BCG"))
    rows["real clip"] = pd.Series(measure(Recording("clip", bcg.duration_s, ecg=ecg, bcg=bcg)))
    print(pd.DataFrame(rows).T.round(2).to_string())

    night = synth_night(minutes=480, seed=SEED, bed="pneumatic-mat", ecg_fs=100).recording
    started = time.process_time()
    bed.bed_features(night.bcg)
    print(f"8 hours of 4 channels at 50 Hz: {time.process_time() - started:.1f} s of CPU")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
