"""The federated student on real hearts in simulated beds, against the real reference.

    fedapnea synth hearts --rhythm-from DATA/apnea-ecg --heartbeat-only --bed pneumatic-mat --ecg-fs 100
    fedapnea synth other --rhythm-from DATA/apnea-ecg --heartbeat-only --bed piezo-film --ecg-fs 100
    python benchmarks/student.py hearts other

Each fold's teacher and students are trained on the first folder, without its test people. Further folders
hold the same people in other beds, and are only tested on. The sites run in this process, which gives the
weights that Flower's engine does.
"""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from sklearn.metrics import roc_auc_score

from fedapnea.client.data.nights import prepare
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.io import find_recordings
from fedapnea.server.job import student_architecture
from fedapnea.server.rounds.training import TrainingPlan, train_model
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.models.detector import Architecture
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import plan_experiment
from fedapnea.simulation.synthetic import synth

PAPERS_EPOCHS = 15


def predict(detector, night):
    prediction = Predictor(detector.architecture, detector.weights, torch.device("cpu"))(night)
    return detector.calibration.probability(prediction.minutes(night.reference.judged_start_s))


def cohort_parser(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    for flag, default in (("--subjects", 48), ("--minutes", 40), ("--seed", 0), ("--folds", 2)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--bed", default="mixed")
    parser.add_argument("--rhythm-from", type=Path)
    parser.add_argument("--heartbeat-only", action="store_true")
    return parser


def simulate_trials(folder, arguments, **form):
    """Write the cohort that `cohort_parser`'s flags ask for, and return its folds."""
    flags = ("subjects", "minutes", "seed", "bed", "rhythm_from", "heartbeat_only")
    synth(
        folder / "data", ecg_fs=100, bcg_fs=50, **{flag: getattr(arguments, flag) for flag in flags}, **form
    )
    entries = find_recordings(folder / "data")
    nights = [prepare(entry, Channels(), ["bed"], folder / "cache") for entry in entries]
    settings = SimulationSettings(folds=arguments.folds, device="cpu")
    return plan_experiment(entries, nights, frozenset(), settings).trials


def train_student(trial, teacher=None):
    """Return a fold's federated teacher, unless one is given, and the student that it taught."""
    sites, names, job = InProcessConsortium(*trial.sites), trial.fold.sites, trial.job
    plan = TrainingPlan(Architecture(name=job.ecg_model), names, job.epochs)
    teacher = teacher or train_model(sites, plan, job).detector
    plan = TrainingPlan(Architecture(name=job.bcg_model), names, job.epochs, teacher)
    return teacher, train_model(sites, plan, job).detector


def run_fold(trial, other_beds, baselines):
    """Yield a row's name, a test night and its probabilities."""
    sites, names, job = InProcessConsortium(*trial.sites), trial.fold.sites, trial.job
    teacher, student = train_student(trial)
    models = {"ECG teacher": teacher, "Student": student}
    for name in baselines:
        plan = TrainingPlan(student_architecture(name, {trial.test[0].sensor}), names, job.epochs, teacher)
        settings = job
        if name == "paper":
            plan = replace(plan, epochs=1)
            settings = job.model_copy(update={"strategy": "fedavg", "rounds": PAPERS_EPOCHS})
        models[f"`{name}`"] = train_model(sites, plan, settings).detector
    for night in trial.test:
        for name, model in models.items():
            yield name, night, predict(model, night)
        for folder, nights in other_beds.items():
            yield f"Student, on {folder}", night, predict(student, nights[night.record])


def print_table(rows, baseline="Student"):
    """Every row gets the same resamples of people, so the differences are paired."""
    people = sorted({night.subject for night, _ in rows[baseline]})
    draws = np.random.default_rng(0).multinomial(len(people), [1 / len(people)] * len(people), size=300)
    aucs = {}
    for name, tested in rows.items():
        truth = np.concatenate([night.reference.apnea for night, _ in tested])
        person = np.concatenate([[people.index(night.subject)] * len(own) for night, own in tested])
        probability = np.concatenate([own for _, own in tested])
        counts = [np.ones(len(people)), *draws]
        aucs[name] = np.array([roc_auc_score(truth, probability, sample_weight=n[person]) for n in counts])

    def cell(values, sign=""):
        low, high = np.percentile(values[1:], [2.5, 97.5])
        return f"{values[0]:{sign}.3f} ({low:{sign}.3f} to {high:{sign}.3f})"

    print(f"{len(people)} people, {len(truth):,} minutes\n")
    print("| Simulated signals | AUC | Difference |\n|---|---|---|")
    for name, auc in aucs.items():
        print(f"| {name} | {cell(auc)} | {'' if name == baseline else cell(auc - aucs[baseline], '+')} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--baselines", nargs="*", choices=["any-bed", "paper"], default=[])
    parser.add_argument("--epochs", type=float, help="in each round")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as cache:

        def load(entries, *feature_sets):
            return {entry.record: prepare(entry, Channels(), feature_sets, Path(cache)) for entry in entries}

        entries = find_recordings(arguments.folders[0])
        nights = list(load(entries, "bed", *["raw-bcg"] * ("paper" in arguments.baselines)).values())
        others = {folder.name: load(find_recordings(folder), "bed") for folder in arguments.folders[1:]}
        settings = SimulationSettings(
            folds=arguments.folds, device="cpu", strategy="fedadam", epochs=arguments.epochs
        )
        rows = defaultdict(list)
        for trial in plan_experiment(entries, nights, frozenset(), settings).trials:
            for name, night, probability in run_fold(trial, others, arguments.baselines):
                rows[name].append((night, probability))
    print_table(rows)


if __name__ == "__main__":
    main()
