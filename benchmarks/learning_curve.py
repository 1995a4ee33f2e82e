"""Where `multitask-large` overtakes `multitask`, as the people to learn from grow in number.

    python -m benchmarks.learning_curve DATA/apnea-ecg DATA/hugcdn DATA/slpdb DATA/ucddb --people 10 30 64
    fedapnea synth cohort --subjects 1500 --minutes 480 --ecg-fs 100
    python -m benchmarks.learning_curve cohort --people 10 100 1000 --device cuda

A third of each folder's people are the test. Both models are pooled, and take the same number of steps on
the same people. Each size holds the people of the smaller ones.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from fedapnea.client.data.nights import prepare
from fedapnea.client.io import find_recordings
from fedapnea.client.site import Site
from fedapnea.server.rounds.training import TrainingPlan, train_model
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.evaluation.metrics import count_scores, roc_auc
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.shipped.held_out import predict_held_out
from fedapnea.simulation.shipped.training import HeldOutNights, split

MODELS = ("multitask", "multitask-large")


def measure(model, training, test, arguments):
    """Return the mean of the folders' AUCs, the event F1, and the CPU seconds of the training."""
    started, site = time.process_time(), Site("pooled", training, (), arguments.device)
    plan = TrainingPlan(Architecture(name=model), [site.name], arguments.epochs / arguments.rounds)
    settings = JobSettings(strategy="fedadam", rounds=arguments.rounds, seed=arguments.seed)
    detector = train_model(InProcessConsortium(site), plan, settings).detector
    seconds = time.process_time() - started
    held_out = predict_held_out(
        HeldOutNights(model, name, 1, detector, nights) for name, nights in test.items()
    )
    aucs = [
        roc_auc(*count_scores(own["reference"].to_numpy(), own["probability"].to_numpy()))
        for _, own in held_out.minutes.groupby("dataset")
    ]
    detected, timed, matched = held_out.nights[["detected", "timed", "matched"]].sum()
    return np.mean(aucs), 2 * matched / (detected + timed) if timed else np.nan, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--people", nargs="+", type=int, required=True)
    parser.add_argument("--epochs", type=float, default=12, help="in all")
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--cache", type=Path, help="keeps the prepared nights")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cache, hospitals = arguments.cache or Path(scratch), {}
        for folder in arguments.folders:
            nights = [prepare(entry, Channels(), ["heart"], cache) for entry in find_recordings(folder)]
            hospitals[str(folder)] = [night for night in nights if night.is_scored]
        training, test = split(hospitals, 1)
        nights = [night for own in training.values() for night in own]
        people = np.random.default_rng(arguments.seed).permutation(sorted({n.subject for n in nights}))
        if max(arguments.people) > len(people):
            parser.error(f"There are {len(people)} people to train on.")
        print("Simulated signals\n" if any(night.simulated for night in nights) else "Real nights\n")
        print("| People | Model | AUC | Event F1 | CPU seconds |\n|---|---|---|---|---|")
        for count in arguments.people:
            own = [night for night in nights if night.subject in people[:count]]
            for model in MODELS:
                auc, f1, seconds = measure(model, own, test, arguments)
                print(f"| {count} | `{model}` | {auc:.3f} | {f1:.2f} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
