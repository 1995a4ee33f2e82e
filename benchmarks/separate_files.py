"""The federated student when the bed has a file and a clock of its own, against the same nights in one file.

    python -m benchmarks.separate_files
    python -m benchmarks.separate_files --rhythm-from DATA/apnea-ecg --subjects 14

Headers are up to 12 hours wrong and clocks drift by up to 200 ppm. Every labelled minute counts, including
those that the bed's file misses, and a night that was not aligned gets an even chance throughout.
"""

import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from benchmarks.student import cohort_parser, predict, print_table, simulate_trials, train_student
from fedapnea.shared.core.events import MINUTE_S


def bed_records(night):
    starts_s = night.reference.judged_start_s
    if not night.sensor:
        return np.ones(len(starts_s), dtype=bool)  # A refusal is no excuse.
    return night.alignment.clock.uncovered(night.duration_s).covered_s(starts_s, MINUTE_S) == 0


def keep(night, probability, minutes):
    chosen, reference = minutes[night.record], night.reference
    reference = replace(
        reference, minute_start_s=reference.minute_start_s[chosen], apnea=reference.apnea[chosen]
    )
    return replace(night, reference=reference), probability[chosen]


def main():
    parser = cohort_parser(__doc__)
    parser.add_argument("--artefacts", default="")
    parser.add_argument("--restarts", type=int, default=0)
    parser.add_argument("--max-stagger-s", type=float)
    arguments = parser.parse_args()
    separate = {"restarts": arguments.restarts, "max_stagger_s": arguments.max_stagger_s}
    forms = {"One file": {}, "Separate files": {"separate_files": True, "max_drift_ppm": 200, **separate}}
    torch.set_num_threads(1)
    rows, teachers = defaultdict(list), {}
    with tempfile.TemporaryDirectory() as folder:
        for name, form in forms.items():
            for trial in simulate_trials(
                Path(folder, name), arguments, artefacts=arguments.artefacts, **form
            ):
                people = frozenset(night.subject for night in trial.test)  # Both forms have the same ECG.
                teachers[people], student = train_student(trial, teachers.get(people))
                for night in trial.test:
                    unknown = np.full(len(night.reference.apnea), 0.5)
                    rows[name].append((night, predict(student, night) if night.sensor else unknown))
    aligned = [night.is_paired for night, _ in rows["Separate files"]]
    print(f"{sum(aligned)} of {len(aligned)} nights aligned")
    print_table(rows, "One file")
    recorded = {night.record: bed_records(night) for night, _ in rows["Separate files"]}
    print("\nOnly the minutes that the bed's file holds in full:")
    print_table({name: [keep(*row, recorded) for row in own] for name, own in rows.items()}, "One file")


if __name__ == "__main__":
    main()
