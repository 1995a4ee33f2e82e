"""From folds to trials that can run, or to the reason why they cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fedapnea.client.data.nights import Night
from fedapnea.client.site import Site
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.settings import UNPROTECTED
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.checks import check_site_counts, check_trials
from fedapnea.simulation.experiment.notes import experiment_notes
from fedapnea.simulation.experiment.trial import Trial as Trial
from fedapnea.simulation.experiment.trial import has_input, pool, trains
from fedapnea.simulation.partition.folds import Partition, partition_nights
from fedapnea.simulation.partition.train_test_split import Fold, Role

_NOTHING_TO_TRAIN_ON: dict[Task, str] = {
    "ecg": "no site has heartbeats with a reference to train on",
    "bcg": "there is no bed sensor (BCG) recorded beside an ECG to train on",
}
_NOTHING_TO_TEST_ON: dict[Task, str] = {
    "ecg": "no test night has an ECG or beat times",
    "bcg": "no test night has a bed sensor (BCG)",
}


@dataclass(frozen=True)
class Experiment:
    settings: SimulationSettings
    """With every default filled in."""
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]


def plan_trials(partition: Partition, start: Mapping[Task, Detector] | None = None) -> Experiment:
    """Give each fold its sites and test nights, fill in the settings that depend on them, and check all."""
    asked, folds, start = partition.settings, partition.folds, start or {}
    check_site_counts(asked, len(folds[0].sites))
    sites = [_sites(partition, fold) for fold in folds]
    tests = [_test_nights(partition, fold) for fold in folds]

    training = [pool(own).training for own in sites]
    tasks, skipped = _possible_tasks(asked, training, [night for own in tests for night in own])
    resolved = {"tasks": tasks, "teacher": _choose_teacher(asked, training, given="ecg" in start)}
    minutes = [partition.training_minutes(fold) for fold in folds]
    settings = asked.suited_to(min(minutes)).model_copy(update=resolved)
    single_site = asked.model_copy(update=UNPROTECTED).suited_to(min(minutes)).model_copy(update=resolved)

    trials = tuple(
        Trial(
            fold=fold,
            job=settings.job(fold.seed, size),
            sites=own,
            test=test,
            settings=settings,
            single_site_job=single_site.job(fold.seed, size),
            start=start,
            real_sites=partition.real_sites,
        )
        for fold, own, test, size in zip(folds, sites, tests, minutes, strict=True)
    )
    trained = check_trials(trials, list(partition.nights.values()))
    return Experiment(settings, trials, tuple(experiment_notes(partition, trials, trained, skipped)))


def plan_experiment(
    entries: Sequence[Entry],
    nights: Sequence[Night],
    held_out: frozenset[str],
    settings: SimulationSettings,
    start: Mapping[Task, Detector] | None = None,
) -> Experiment:
    """Partition and plan in one call, for those who plan many experiments on the same nights."""
    return plan_trials(partition_nights(entries, nights, held_out, settings), start)


def _sites(partition: Partition, fold: Fold) -> tuple[Site, ...]:
    settings = partition.settings
    labelled = set(fold.sites[: settings.labelled_sites])

    def held(site: str, role: Role) -> list[Night]:
        own = partition.select(fold, role, site)
        return own if site in labelled else [replace(night, reference=None, hypnogram=None) for night in own]

    noise = settings.label_noise(fold.seed)
    return tuple(
        Site(
            name,
            held(name, "train"),
            held(name, "validation"),
            settings.device,
            deterministic=settings.deterministic,
            label_transform=noise,
            honest_sites=len(fold.sites),
        )
        for name in fold.sites
    )


def _test_nights(partition: Partition, fold: Fold) -> tuple[Night, ...]:
    test = partition.select(fold, "test")
    scored = tuple(night for night in test if night.reference is not None and len(night.reference.apnea))
    if test and not scored:
        raise InputError(
            "No test recording has a reference, so nothing can be tested. See `fedapnea inspect`."
        )
    return scored


def _always_trainable(task: Task, training: Sequence[Sequence[Night]]) -> bool:
    return all(any(trains(night, task) for night in of_fold) for of_fold in training)


def _possible_tasks(
    settings: SimulationSettings, training: Sequence[Sequence[Night]], tested: Sequence[Night]
) -> tuple[tuple[Task, ...], list[str]]:
    """Return the tasks that every fold has the data for, and why each other one is skipped."""
    wanted = sorted(set(settings.tasks), reverse=True)
    obstacles: dict[Task, str] = {}
    for task in wanted:
        if not _always_trainable(task, training):
            obstacles[task] = _NOTHING_TO_TRAIN_ON[task]
        elif tested and not any(has_input(night, task) for night in tested):
            obstacles[task] = _NOTHING_TO_TEST_ON[task]
        elif task == "bcg" and settings.split == "segment":
            obstacles[task] = (
                "--split segment divides a reference's minutes, and a student learns from whole nights"
            )
    skipped = [f"The {task.upper()} task was skipped: {obstacle}." for task, obstacle in obstacles.items()]
    if len(skipped) == len(wanted):
        raise InputError(f"Nothing is left to train. {' '.join(skipped)} See `fedapnea inspect`.")
    return tuple(task for task in wanted if task not in obstacles), skipped


def _choose_teacher(settings: SimulationSettings, training: Sequence[Sequence[Night]], *, given: bool) -> str:
    """`given` says whether there is an ECG model to start from, which can teach as it is."""
    scored = given or _always_trainable("ecg", training)
    if settings.teacher == "learned" and not scored:
        raise InputError(
            "--teacher learned needs scored nights at some site in every fold. Try --teacher rules."
        )
    return settings.teacher or ("learned" if scored else "rules")
