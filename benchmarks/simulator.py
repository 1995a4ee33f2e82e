"""Measure simulated hearts and beds as real ones are measured, and draw them side by side.

python benchmarks/simulator.py APNEA_ECG_FOLDER BCG_CLIP.csv PICTURE.png
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import ndimage, signal
from sklearn.metrics import roc_auc_score

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.signals.ecg.r_peaks import detect_beats
from fedapnea.simulation.synthetic import synth_night
from fedapnea.simulation.synthetic.sensors.beds import BEDS


def band(samples, low_hz, high_hz, fs):
    return signal.sosfiltfilt(signal.butter(4, [low_hz, high_hz], "band", fs=fs, output="sos"), samples)


def heart_rate(beats_s):
    """Return beats a minute at 2 Hz, without ectopic and missed beats."""
    intervals_s = np.diff(beats_s)
    normal = np.abs(intervals_s / ndimage.median_filter(intervals_s, 9) - 1) < 0.2
    return np.interp(np.arange(0, beats_s[-1], 0.5), beats_s[1:][normal], 60 / intervals_s[normal])


def measure_minutes(name, beats_s, reference):
    rate = heart_rate(beats_s)
    middles = np.minimum(2 * reference.minute_start_s + 60, len(rate) - 1).astype(int)
    bands = {"cyclic": (0.012, 0.04), "lf": (0.04, 0.15), "hf": (0.15, 0.4)}
    sizes = {
        key: np.sqrt(ndimage.uniform_filter1d(band(rate, *edges, 2) ** 2, 360))[middles]
        for key, edges in bands.items()
    }
    return pd.DataFrame({"night": name, "apnea": reference.apnea, "bpm": rate[middles], **sizes})


def beat_snr_db(bcg, fs, beats_s):
    """Return the mean beat against what it leaves unexplained, from 2 to 15 Hz, over 26 beats."""
    starts = np.round(beats_s[1:27] * fs).astype(int)
    beats = band(bcg, 2, 15, fs)[starts[:, None] + np.arange(round(0.7 * fs))]
    return 10 * np.log10(beats.mean(0).var() / (beats - beats.mean(0)).var())


def busiest_quarter_hour(beats_s, reference):
    start = 120 * np.argmax(np.convolve(reference.apnea, np.ones(15), "valid"))
    return heart_rate(beats_s)[start : start + 1800]


def main(apnea_ecg, clip_file, picture):
    real = [read(entry.path) for entry in find_recordings(Path(apnea_ecg)) if entry.record[0] in "abc"]
    hearts = {"real": [(night.name, night.beats_s, night.reference) for night in real], "simulated": []}
    for index in range(36):
        night = synth_night(index, minutes=120, bed="piezo-film", ecg_fs=100, bcg_fs=50)
        hearts["simulated"].append((night.recording.name, night.beats_s, night.recording.reference))

    figure, axes = plt.subplots(8, 2, figsize=(15, 13), layout="constrained")
    for column, (source, nights) in enumerate(hearts.items()):
        minutes = pd.concat(measure_minutes(*night) for night in nights)
        print(f"{source}: {minutes.apnea.mean():.0%} apnea; medians in bpm")
        print(minutes.groupby("apnea").median(numeric_only=True).round(2))
        print(f"AUC of cyclic variation: {roc_auc_score(minutes.apnea, minutes.cyclic):.3f}\n")
        ill = [night for night in nights if night[2].apnea.mean() > 0.35]
        for axis, (name, *night) in zip(axes[:4, column], ill, strict=False):
            axis.plot(np.arange(1800) / 2, busiest_quarter_hour(*night), linewidth=0.8)
            axis.set(title=f"{name}: {source} heart rate in apnea", ylabel="bpm", ylim=(40, 105))

    clip = pd.read_csv(clip_file)
    beats_s = detect_beats(clip.ECG, 1000) / 1000
    print(f"real clip: {beat_snr_db(clip.BCG.to_numpy(), 1000, beats_s[beats_s < 19]):.1f} dB")
    beds = [("real clip", clip.BCG.to_numpy(), 1000)]
    for bed in BEDS:
        snr_db = []
        for index in range(24):
            night = synth_night(index, minutes=1, ahi=0, bed=bed)
            bcg = night.recording.bcg
            snr_db += [beat_snr_db(channel, bcg.fs, night.beats_s) for channel in bcg.read()]
        print(f"simulated {bed}: {np.percentile(snr_db, [10, 50, 90]).round(1)} dB (10%, median, 90%)")
        beds.append((f"simulated {bed}", bcg.read()[0], bcg.fs))
    for (raw, filtered), (name, samples, fs) in zip(axes[4:], beds, strict=True):
        times_s = np.arange(15 * fs) / fs
        raw.plot(times_s, samples[: len(times_s)], linewidth=0.8)
        filtered.plot(times_s, band(samples, 2, 15, fs)[: len(times_s)], linewidth=0.8)
        raw.set_title(f"BCG, {name}")
        filtered.set_title("The same from 2 to 15 Hz")
    figure.supxlabel("Seconds")
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
