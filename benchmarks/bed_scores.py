"""Compare what the shipped model finds in a bed sensor with what it finds in the same night's ECG.

Usage, from the repository's root: python -m benchmarks.bed_scores COHORT
COHORT holds nights with both signals, as `fedapnea synth` writes them.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from fedapnea.client.scoring.listing import find_nights
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.sensors import score_entry
from fedapnea.client.scoring.summary import summarise
from fedapnea.shared.core.recording import Channels


def compare(night):
    """Return a night's two AHIs, and both results for each minute of its reference."""
    reference, summary = night.recording.reference, summarise(night)
    minutes = pd.DataFrame({"apnea": reference.apnea, "bed_usable": False})
    for name, own in (("ecg", night), ("bed", night.bed)):
        if own:
            minutes[name] = own.probability_at(reference.judged_start_s)
            minutes[f"{name}_usable"] = own.usable_at(reference.minute_start_s)
    bed = summary.bed
    same = bed and bed.severity == summary.severity
    return {"ecg": summary.ahi, "bed": bed and bed.ahi, "same": same, "matched": bool(bed)}, minutes


def main(cohort):
    model, channels = load_model(), Channels()
    results = [
        compare(score_entry(entry, model, channels)) for entry in find_nights([Path(cohort)], channels)
    ]
    nights, minutes = pd.DataFrame(row for row, _ in results), pd.concat(table for _, table in results)
    print(f"{len(nights)} nights, {nights.matched.sum()} with a bed that matches")
    usable = minutes.groupby("apnea").bed_usable.mean()
    print(f"Usable in the bed: {usable[False]:.0%} of normal minutes, {usable[True]:.0%} of apnea minutes")

    both = minutes[minutes.ecg_usable & minutes.bed_usable]
    ecg, bed = both.ecg >= 0.5, both.bed >= 0.5
    print(f"{len(both)} minutes usable in both: {np.mean(ecg == bed):.1%} get the same call", end=", ")
    print(f"kappa {cohen_kappa_score(ecg, bed):.2f}")
    for name in ("ecg", "bed"):
        print(f"AUC of the {name} against the reference: {roc_auc_score(both.apnea, both[name]):.3f}")

    given = nights.dropna(subset=["ecg", "bed"])
    error = given.bed - given.ecg
    print(f"{len(given)} nights with both AHIs, {given.same.sum()} of the same severity")
    print(f"Bed less ECG: mean {error.mean():.1f}, mean absolute {error.abs().mean():.1f}", end=", ")
    print(f"from {error.min():.1f} to {error.max():.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
