"""The federated student on beds with every artefact, in minutes with and without a usable heartbeat.

    python -m benchmarks.hard_beds

The same simulated people lie in plain beds and in hard ones. Each fold trains a student on either kind,
and both are tested on the hard beds of people whom they have not seen.
"""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from sklearn.metrics import roc_auc_score

from benchmarks.student import cohort_parser, predict, simulate_trials, train_student
from fedapnea.client.inference.predictor import Predictor
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.features import bed
from fedapnea.shared.features.heart import FS


def predict_without(channels, student, night):
    features = np.array(night.features("bed"))
    features[channels] = 0
    prediction = Predictor(student.architecture, student.weights, torch.device("cpu")).predict(features)
    return student.calibration.probability(prediction.minutes(night.reference.judged_start_s))


def mostly_has(channel, night):
    spans = Events.from_mask(night.features("bed")[channel] > 0, FS)
    return spans.covered_s(night.reference.judged_start_s, MINUTE_S) >= MINUTE_S / 2


def print_table(nights, rows):
    truth = np.concatenate([night.reference.apnea for night in nights])
    beats, breathing = (
        np.concatenate([mostly_has(channel, night) for night in nights])
        for channel in (bed.HAS_BEATS, bed.HAS_BREATHING)
    )
    groups = {
        "All minutes": np.ones(len(truth), dtype=bool),
        "Heartbeat usable": beats,
        "Only breathing": ~beats & breathing,
        "Neither": ~beats & ~breathing,
    }
    groups = {name: chosen for name, chosen in groups.items() if len(set(truth[chosen])) == 2}
    print(f"| AUC, on simulated hard beds | {' | '.join(groups)} |\n|{'---|' * (len(groups) + 1)}")
    print(f"| Minutes | {' | '.join(f'{chosen.sum():,}' for chosen in groups.values())} |")
    for name, probabilities in rows.items():
        aucs = (roc_auc_score(truth, np.concatenate(probabilities), sample_weight=w) for w in groups.values())
        print(f"| {name} | {' | '.join(f'{auc:.3f}' for auc in aucs)} |")


def main():
    arguments = cohort_parser(__doc__).parse_args()
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        hard = simulate_trials(Path(folder, "hard"), arguments, artefacts="all")
        plain = simulate_trials(Path(folder, "plain"), arguments)
        nights, rows = [], defaultdict(list)
        for trial, plain_trial in zip(hard, plain, strict=True):
            teacher, student = train_student(trial)
            _, plain_student = train_student(plain_trial)
            for night in trial.test:
                nights.append(night)
                rows["ECG teacher"].append(predict(teacher, night))
                rows["Student"].append(predict(student, night))
                rows["Student, without breathing"].append(predict_without(bed.BREATHING, student, night))
                rows["Student, without the heartbeat"].append(predict_without(bed.HEART, student, night))
                rows["Student trained on plain beds"].append(predict(plain_student, night))
        print_table(nights, rows)


if __name__ == "__main__":
    main()
