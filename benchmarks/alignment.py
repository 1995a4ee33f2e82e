"""How well real hearts in simulated beds are aligned, whether wrong pairs are refused, and what it costs.

    python -m benchmarks.alignment DATA/apnea-ecg DATA/hugcdn DATA/ucddb --nights 40

The beds have every artefact. Their clocks drift by up to 200 ppm, and their loggers restart up to twice.
Every fourth logger starts up to 12 hours before the sleeper comes.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from fedapnea.client.alignment.decision import align_by_heartbeats
from fedapnea.client.alignment.night import trusted_beats, usable_beats
from fedapnea.client.alignment.traces import BeatIntervals
from fedapnea.client.data.nights import prepare
from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.recording import Channels, Signal
from fedapnea.shared.features.bed_beats import detect_bed_beats
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.simulation.synthetic import synth
from fedapnea.simulation.synthetic.clocks import draw_clock
from fedapnea.simulation.synthetic.night import render
from fedapnea.simulation.synthetic.real_rhythms import plan_real_night
from fedapnea.simulation.synthetic.settings import Artefact, ClockSettings, CohortSettings

FS = 50
WRONG_PAIRS = 100


def simulate_pair(entry, number, rng):
    """Return a real heart's beats, those tracked in its simulated bed, and that bed's true clock."""
    settings = CohortSettings(None, 11, "sleep", "mixed", 100, FS, False, Artefact.parse("all"))
    plan = plan_real_night(entry, number, settings)
    names, channels = zip(*render(plan, settings).bcg, strict=True)
    clocks = ClockSettings(max_drift_ppm=200, max_stagger_s=3600, restarts=number % 3)
    clock = draw_clock(rng, plan.script.duration_s, clocks)
    if number % 4 == 1:
        early_s = int(rng.uniform(0, 12 * 3600))
        restarts = tuple(restart._replace(bed_s=restart.bed_s + early_s) for restart in clock.restarts)
        clock = replace(
            clock, offset_s=clock.offset_s - early_s, duration_s=clock.duration_s + early_s, restarts=restarts
        )
    bcg = Signal.from_array(clock.resample(channels, FS, rng), FS, names)
    heart = trusted_beats(find_heartbeats(read(entry.path)))
    return heart, usable_beats(detect_bed_beats(bcg), bcg.duration_s), clock


def measure_accuracy(entries, rng):
    pairs, errors_s, shares = [], [], []
    for number, entry in enumerate(entries):
        heart, bed, truth = simulate_pair(entry, number, rng)
        pairs.append((heart, bed))
        clock = align_by_heartbeats(heart, bed, None).clock
        bed_s = np.arange(0.5, truth.duration_s)
        bed_s = bed_s[(truth.heart_s(bed_s) > 0) & (truth.heart_s(bed_s) < heart.duration_s)]
        error_s = np.abs(clock.to_heart(bed_s) - truth.heart_s(bed_s)) if clock else np.full(1, np.inf)
        errors_s.append(np.nanmax(error_s))
        shares.append(np.isfinite(error_s).mean())
        print(f"{entry.record}: off by at most {errors_s[-1]:.2f} s, {shares[-1]:.1%} placed", flush=True)
    print(f"Within 1 s all night: {sum(error <= 1 for error in errors_s)} of {len(errors_s)} nights")
    print(
        f"Median of the largest error {np.median(errors_s):.2f} s; {np.mean(shares):.1%} of the time placed"
    )
    return pairs


def measure_refusals(pairs, rng):
    wrong = [(heart, bed) for heart, own in pairs for _, bed in pairs if bed is not own]
    drawn = [wrong[index] for index in rng.permutation(len(wrong))[:WRONG_PAIRS]]
    accepted = sum(align_by_heartbeats(heart, bed, 0.0).aligned for heart, bed in drawn)
    print(f"Wrong pairs accepted: {accepted} of {len(drawn)}")


def measure_time():
    """Time 8 hours, and 80 made of ten people's nights end to end."""
    with tempfile.TemporaryDirectory() as folder:
        synth(
            Path(folder, "data"), subjects=10, minutes=480, bed="piezo-film", separate_files=True, ecg_fs=100
        )
        entries, nights = find_recordings(Path(folder, "data")), []
        preparing_s = cpu_seconds(prepare, entries[0], Channels(), {"heart", "bed"}, Path(folder, "cache"))
        for entry in entries:
            bcg = read(entry.bcg_path).bcg
            heart = trusted_beats(find_heartbeats(read(entry.path)))
            nights.append((heart, usable_beats(detect_bed_beats(bcg), bcg.duration_s)))
    one_s = np.median([cpu_seconds(align_by_heartbeats, *night, None) for night in nights])
    hearts, beds = join([heart for heart, _ in nights], 0), join([on_one_clock(*n) for n in nights], 100)
    ten_s = cpu_seconds(align_by_heartbeats, hearts, beds, None)
    print(f"Aligning 8 hours: {one_s:.2f} s, {one_s / preparing_s:.0%} of preparing the night")
    print(f"Aligning 80 hours: {ten_s / one_s:.1f} times as long")


def on_one_clock(heart, bed):
    time_s = align_by_heartbeats(heart, bed, None).clock.to_heart(bed.time_s)
    keep = (time_s > 0) & (time_s < heart.duration_s)
    return BeatIntervals(time_s[keep], bed.interval_s[keep], heart.duration_s)


def join(nights, drift_ppm):
    each_s, rate = nights[0].duration_s, 1 + drift_ppm * 1e-6
    time_s = np.concatenate([night.time_s + number * each_s for number, night in enumerate(nights)])
    return BeatIntervals(
        time_s * rate, np.concatenate([n.interval_s for n in nights]), len(nights) * each_s * rate
    )


def cpu_seconds(function, *arguments):
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", nargs="*", type=Path, help="Without any, only the time is measured.")
    parser.add_argument("--nights", type=int, default=40)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    if entries := [entry for folder in arguments.data for entry in find_recordings(folder)]:
        # Apnea-ECG's c05 and c06 are one night, and so no wrong pair.
        entries = [entry for entry in entries if entry.record != "c06"]
        chosen = [entries[index] for index in rng.permutation(len(entries))[: arguments.nights]]
        measure_refusals(measure_accuracy(chosen, rng), rng)
    measure_time()


if __name__ == "__main__":
    main()
