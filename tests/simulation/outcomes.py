"""Synthetic outcomes with the shape and the rough figures of real ones, for testing what reads them."""

import hashlib

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from fedapnea.shared.core.events import Events
from fedapnea.simulation.arms.outcome import CurvePoint, ExampleNight, FoldTraining, Outcome

SKILL = {"federated": 1.9, "centralized": 2.0, "local": 1.4, "finetuned": 1.9, "rules": 0.8, "learned": 1.9}


def make_outcome(
    *,
    people=12,
    minutes=40,
    sites=("north", "south", "east"),
    seeds=(0,),
    folds=2,
    tasks=("ecg", "teacher"),
    simulated=False,
    finetuned=False,
    unlabelled=(),
    validated=True,
    prefix="night",
    notes=(),
):
    """Return an outcome in which every third person has two nights, and people differ in difficulty."""
    rng = np.random.default_rng(7)
    person = np.repeat(np.arange(people), [1 + (index % 3 == 0) for index in range(people)])
    burden = rng.uniform(-1.8, 1.2, people)[person]
    apnea = 3 * gaussian_filter1d(rng.normal(size=(len(person), minutes)), 3) + burden[:, None] > 0
    nights = pd.DataFrame(
        {
            "record": [f"{prefix}{index:02}" for index in range(len(person))],
            "subject": [f"person{index}" for index in person],
            "dataset": "cohort",
            "simulated": simulated,
            "ahi": (65 * apnea.mean(axis=1) * rng.uniform(0.7, 1.3, len(person))).round(1),
        }
    )
    rows = pd.DataFrame(
        {
            "fold": np.repeat(person % folds, minutes),
            "record": np.repeat(nights["record"].to_numpy(), minutes),
            "subject": np.repeat(nights["subject"].to_numpy(), minutes),
            "start_s": np.tile(60.0 * np.arange(minutes), len(person)),
            "duration_s": 60.0,
            "reference": apnea.ravel().astype(int),
        }
    )
    shared_error = (rng.normal(0, 0.9, people)[person, None] + rng.normal(size=apnea.shape)).ravel()

    predictions, trainings = [], []
    for task in tasks:
        for arm in _arms(task, sites, finetuned, unlabelled):
            skill = SKILL[arm.partition(":")[0]] * (0.8 if task.startswith("bcg") else 1)
            for seed in seeds:
                evidence = skill * (2 * rows["reference"] - 1) + shared_error + rng.normal(size=len(rows))
                teacher = rows["reference"] ^ (shared_error > 1.6) if task.startswith("bcg") else None
                predicted = {"probability": expit(evidence), "predicted": (evidence > 0).astype(int)}
                predictions.append(rows.assign(task=task, arm=arm, seed=seed, teacher=teacher, **predicted))
                if task in ("ecg", "bcg"):
                    trainings += [_training(task, arm, seed, fold, validated, rng) for fold in range(folds)]

    splits = [
        nights[["record", "subject"]].assign(
            seed=seed,
            fold=fold,
            site=np.array(sites)[(person // folds + seed * (person % 2)) % len(sites)],
            role=np.where(person % folds == fold, "test", "train"),
        )
        for seed in seeds
        for fold in range(folds)
    ]
    events = apnea.sum(axis=1)
    teacher_events = [
        nights[["record", "subject"]].assign(
            arm=arm, seed=seed, reference=events, matched=found, detected=found + rng.poisson(3, len(person))
        )
        for arm, found in (("rules", rng.binomial(events, 0.5)), ("learned", rng.binomial(events, 0.8)))
        for seed in seeds
    ]
    example = int(np.argmin(np.abs(apnea.mean(axis=1) - 0.4)))
    return Outcome(
        settings={"sites": len(sites), "folds": folds, "strategy": "fedavg", "tasks": list(tasks)},
        predictions=pd.concat(predictions, ignore_index=True).astype({"teacher": "Int8"}),
        splits=pd.concat(splits, ignore_index=True),
        nights=nights,
        teacher_events=pd.concat(teacher_events, ignore_index=True),
        trainings=tuple(trainings),
        notes=tuple(notes),
        example=_example(nights["record"][example], apnea[example], rng),
        checksums={
            f"cohort/{name}.edf": hashlib.sha256(name.encode()).hexdigest() for name in nights["record"]
        },
        seconds=412.0,
    )


def _arms(task, sites, finetuned, unlabelled):
    if task == "teacher":
        return ["rules", "learned"]
    trained = [site for site in sites if task != "ecg" or site not in unlabelled]
    kinds = ("local", "finetuned") if finetuned else ("local",)
    return ["federated", "centralized", *(f"{kind}:{site}" for kind in kinds for site in trained)]


def _training(task, arm, seed, fold, validated, rng):
    best = 0.65 + SKILL[arm.partition(":")[0]] / 10
    accuracy = best - 0.25 * np.exp(-np.arange(10) / 2.5) + rng.normal(0, 0.01, 10)
    curve = tuple(
        CurvePoint(index + 1, 1.2 - value, *((1.3 - value, value) if validated else (None, None)))
        for index, value in enumerate(accuracy.tolist())
    )
    return FoldTraining(
        task, arm, seed, fold, rng.uniform(10, 30), 12_800_000 * (arm == "federated"), 0.5, curve
    )


def _example(record, apnea, rng):
    seconds = np.arange(60 * len(apnea))
    reference = Events.of(60.0 * np.flatnonzero(apnea) + 15, 25.0)
    found = reference[rng.random(len(reference)) < 0.8]
    ends = np.isin(seconds, found.end_s).astype(float)
    indicators = {
        name: np.abs(gaussian_filter1d(20 * ends + rng.normal(size=len(seconds)), width))
        for name, width in (("dhr", 3), ("lfhf", 20), ("edr", 6))
    }
    for values in indicators.values():
        values[100:160] = np.nan
    return ExampleNight(record, indicators, found, reference, gaussian_filter1d(ends, 5))
