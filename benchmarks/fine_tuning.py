"""Does fine-tuning on a handful of nights help? HuGCDN2014's people: 8 to train on, the rest to test on.

Usage: python -m benchmarks.fine_tuning DATA MODEL [--choose], where MODEL never saw DATA/hugcdn.
`--choose` instead compares how much of the change to keep, and never reads a test person.
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

import fedapnea
from fedapnea.client.data.nights import Night, prepare
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.io import find_recordings, read
from fedapnea.client.site import Site
from fedapnea.server.rounds.training import TrainingPlan, train_model
from fedapnea.shared.core.numbers import decimal, percent, with_span
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.evaluation.metrics import count_scores, roc_auc
from fedapnea.shared.models.detector import THRESHOLD, Architecture, Detector, load_detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.fine_tuning import interpolate
from fedapnea.simulation.arms.training import InProcessConsortium, alone

PEOPLE = 8
SHARES = (0, 0.1, 0.25, 0.5, 1)


def split_hugcdn(data: Path, seed: int) -> tuple[list[Entry], list[Entry]]:
    """Draw as many patients as controls to train on. They come in turn."""
    entries, rng = find_recordings(data / "hugcdn"), np.random.default_rng(seed)
    groups = (
        [entry for entry in entries if entry.record.lower().startswith(kind)] for kind in ("apn", "con")
    )
    drawn = ([group[i] for i in rng.permutation(len(group))[: PEOPLE // 2]] for group in groups)
    training = [entry for pair in zip(*drawn, strict=True) for entry in pair]
    return training, [entry for entry in entries if entry.subject not in {own.subject for own in training}]


def measure(data: Path, model: Path, seed: int, scratch: Path) -> None:
    training, test = (
        _link(own, scratch / name) for own, name in zip(split_hugcdn(data, seed), ("8", "rest"), strict=True)
    )
    name = load_detector(model).architecture.name
    models = {
        "Before": model,
        "Fine-tuned": fedapnea.train(training, scratch / "tuned", init=model, seed=seed).models["ecg"],
        "Those 8 alone": fedapnea.train(training, scratch / "alone", ecg_model=name, seed=seed).models["ecg"],
    }
    print("| Model | Test people | AUC | Accuracy | Always normal |\n|---|---|---|---|---|")
    for title, file in models.items():
        results = fedapnea.evaluate(test, model=file).results
        if results.seen_people:
            raise SystemExit(results.answer)
        minutes = results.minutes
        figures = (with_span(minutes.auc, decimal), with_span(minutes.accuracy, percent))
        print(
            f"| {title} | {results.people} | {' | '.join(figures)} | {percent(minutes.always_normal.value)} |"
        )


def choose(data: Path, model: Path, seed: int, scratch: Path) -> None:
    print("| Adapted to | Always normal |", " | ".join(f"{share:g}" for share in SHARES), "|")
    print("|---" * (len(SHARES) + 2) + "|")
    for title, start, folds in _cases(data, load_detector(model), seed, scratch):
        tuned = [(_train(training, start.architecture.name, start), rest) for training, rest in folds]
        apnea = np.concatenate([night.reference.apnea for _, rest in tuned for night in rest])
        cells = []
        for share in SHARES:
            models = ((interpolate(start, own, share), rest) for own, rest in tuned)
            probability = np.concatenate([_predict(own, night) for own, rest in models for night in rest])
            accuracy = np.mean((probability >= THRESHOLD) == apnea)
            cells.append(f"{roc_auc(*count_scores(apnea, probability)):.3f}, {accuracy:.1%}")
        print(f"| {title} | {1 - apnea.mean():.1%} |", " | ".join(cells), "|", flush=True)


def _cases(
    data: Path, given: Detector, seed: int, cache: Path
) -> Iterator[tuple[str, Detector, list[tuple[list[Night], list[Night]]]]]:
    """Yield a model and folds of a hospital that it never saw: nights to train on, and to validate on."""

    def prepared(entries: Sequence[Entry]) -> list[Night]:
        """Return one night of each person."""
        reads, firsts = [given.architecture.entry.feature_set], {own.subject: own for own in entries}
        return [prepare(entry, Channels(), reads, cache) for entry in firsts.values()]

    own = prepared(split_hugcdn(data, seed)[0])
    folds = [(own[:i] + own[i + 2 :], own[i : i + 2]) for i in range(0, PEOPLE, 2)]
    yield "HuGCDN2014, 6 of the 8 in turn", given, folds
    sets = {name: prepared(find_recordings(data / name)) for name in ("ucddb", "apnea-ecg")}
    for name, other in permutations(sets):
        people = [sets[name][i] for i in np.random.default_rng(seed).permutation(len(sets[name]))]
        start = _train(sets[other], given.architecture.name)
        yield f"8 of {name}, from {other}", start, [(people[:PEOPLE], people[PEOPLE:])]


def _train(nights: Sequence[Night], name: str, start: Detector | None = None) -> Detector:
    """Return the weights as the last round leaves them."""
    site = Site("here", nights, [], "cpu")
    minutes = site.describe().training_minutes
    job = alone(JobSettings(tasks=("ecg",), ecg_model=name).suited_to(minutes))
    weights = start.weights if start else None
    plan = TrainingPlan(Architecture(name=name), [site.name], job.epochs_for(minutes), start=weights)
    return train_model(InProcessConsortium(site), plan, job).detector


def _predict(detector: Detector, night: Night) -> np.ndarray:
    prediction = Predictor(detector.architecture, detector.weights, torch.device("cpu"))(night)
    return detector.calibration.probability(prediction.minutes(night.reference.judged_start_s))


def _link(entries: Sequence[Entry], folder: Path) -> Path:
    for entry in entries:
        for file in read(entry.path).files:
            link = folder / (file.name if file.suffix != ".mat" else f"{file.parent.name}/{file.name}")
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file.resolve())
    return folder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("model", type=Path)
    parser.add_argument("--choose", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        (choose if arguments.choose else measure)(
            arguments.data, arguments.model, arguments.seed, Path(folder)
        )
