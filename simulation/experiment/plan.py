"""From prepared nights and settings to an experiment that can run, or to the reason why it cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fedapnea.client.data.nights import Night
from fedapnea.client.site import Site
from fedapnea.server.job import assign_tasks, student_architecture
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.models import Task
from fedapnea.shared.protocol.settings import UNPROTECTED, JobSettings
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.faulty_sites import with_faults
from fedapnea.simulation.experiment.methods import check_methods, method_notes
from fedapnea.simulation.experiment.protections import check_federation, protection_notes
from fedapnea.simulation.experiment.provenance import mixture_notes, reading_notes
from fedapnea.simulation.partition.leaks import excerpt, leak_notes
from fedapnea.simulation.partition.people import Person, group_people
from fedapnea.simulation.partition.subsample import keep_people
from fedapnea.simulation.partition.train_test_split import DEFAULT_FOLDS, Fold, Role, make_folds


@dataclass(frozen=True)
class Trial:
    """One fold, ready to run: its sites as the server will meet them, and its test nights."""

    fold: Fold
    job: JobSettings
    sites: tuple[Site, ...]
    test: tuple[Night, ...]
    settings: SimulationSettings
    single_site_job: JobSettings
    """For the arms with one site: the job as it would be with no protection asked for."""

    def federation(self) -> tuple[Site, ...]:
        """Return the sites of the federated arm, some of which may be faulty."""
        return with_faults(self.sites, self.settings)

    def pooled(self) -> Site:
        """Return the site that the centralized arm imagines: everyone's data in one place."""
        training = [night for site in self.sites for night in site.training]
        validation = [night for site in self.sites for night in site.validation]
        return replace(self.sites[0], name="pooled", training=training, validation=validation)


@dataclass(frozen=True)
class Experiment:
    settings: SimulationSettings
    """With every default filled in."""
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]


def plan_experiment(
    entries: Sequence[Entry], nights: Sequence[Night], held_out: frozenset[str], settings: SimulationSettings
) -> Experiment:
    notes = reading_notes(nights)
    useful = [
        night.is_scored or night.is_paired or bool(night.sensor and night.reference) for night in nights
    ]
    if left_out := [night.record for night, keep in zip(nights, useful, strict=True) if not keep]:
        notes.append(f"Left out, with neither a reference nor an ECG beside a BCG: {', '.join(left_out)}.")
    entries = [entry for entry, keep in zip(entries, useful, strict=True) if keep]
    nights = [night for night, keep in zip(nights, useful, strict=True) if keep]
    people = group_people(entries, nights)
    if not any(person.scored for person in people):
        raise InputError(
            "No recording has a reference, so nothing can be tested. Put NAME.events.csv or NAME.minutes.csv "
            "beside the recordings; `fedapnea inspect` shows what was found."
        )
    if settings.split == "official":
        held_out = _official_test(entries)
    notes += _check_overlap(people, held_out, settings)

    folds = make_folds(people, settings, held_out)
    site_count = len(folds[0].sites)
    if (settings.labelled_sites or 0) > site_count:
        raise InputError(f"--labelled-sites is {settings.labelled_sites}, but there are {site_count} sites.")
    if settings.faulty_sites >= site_count:
        raise InputError(
            f"--faulty-sites is {settings.faulty_sites}. Choose fewer than the {site_count} sites."
        )
    if settings.training_people:
        folds = [keep_people(fold, settings.training_people) for fold in folds]
    by_record = {night.record: night for night in nights}
    minutes = min(_training_minutes(fold, by_record) for fold in folds)
    settings, single_site = (
        settings.suited_to(minutes),
        settings.model_copy(update=UNPROTECTED).suited_to(minutes),
    )
    trials = [_trial(fold, by_record, settings, single_site) for fold in folds]
    tasks, skipped = _possible_tasks(trials, settings)
    scored = all(_anyone_scored(trial) for trial in trials)
    if settings.teacher == "learned" and not scored:
        raise InputError(
            "--teacher learned needs scored nights at some site in every fold. Try --teacher rules."
        )
    if "bcg" in tasks:
        student_architecture(settings.bcg_model, {night.sensor for night in nights if night.sensor})

    resolved = {"tasks": tasks, "teacher": settings.teacher or ("learned" if scored else "rules")}
    whole = {"sites": site_count, "folds": None if held_out else settings.folds or DEFAULT_FOLDS}
    settings = settings.model_copy(update=resolved | whole)
    trials = [_trial(fold, by_record, settings, single_site.model_copy(update=resolved)) for fold in folds]
    for trial in trials if "federated" in settings.arms else ():
        check_federation(trial.sites, trial.job)
    trained = assign_tasks({"pooled": trials[0].pooled().describe()}, trials[0].job).keys()
    check_methods(settings, trained, nights)
    training = {night for trial in trials for night in trial.pooled().training}
    tested = {night for trial in trials for night in trial.test}
    notes = [
        *leak_notes(settings.split, folds),
        *skipped,
        *mixture_notes(tasks, training, tested),
        *method_notes(settings, trained, nights),
        *protection_notes(settings, folds[0].sites),
        *notes,
    ]
    return Experiment(settings, tuple(trials), tuple(notes))


def _trial(
    fold: Fold, nights: Mapping[str, Night], settings: SimulationSettings, single_site: SimulationSettings
) -> Trial:
    labelled = fold.sites[: settings.labelled_sites]

    def having(role: Role, site: str | None = None) -> list[Night]:
        whole = [nights[record] for record in fold.records(role, site)]
        if settings.split == "segment":
            return [excerpt(night, role, fold, settings.folds or DEFAULT_FOLDS) for night in whole]
        return whole

    def held(site: str, role: Role) -> list[Night]:
        own = having(role, site)
        return own if site in labelled else [replace(night, reference=None) for night in own]

    sites = tuple(
        Site(
            name,
            held(name, "train"),
            held(name, "validation"),
            settings.device,
            label_transform=settings.label_noise(fold.seed),
        )
        for name in fold.sites
    )
    test = having("test")
    scored = tuple(night for night in test if night.reference is not None and len(night.reference.apnea))
    if not scored:
        raise InputError(
            "No test recording has a reference, so nothing can be tested. See `fedapnea inspect`."
        )
    minutes = _training_minutes(fold, nights)
    return Trial(
        fold, settings.job(fold.seed, minutes), sites, scored, settings, single_site.job(fold.seed, minutes)
    )


def _training_minutes(fold: Fold, nights: Mapping[str, Night]) -> float:
    return sum(nights[record].duration_s // MINUTE_S for record in fold.records("train"))


def _anyone_scored(trial: Trial) -> bool:
    return any(night.is_scored for night in trial.pooled().training)


def _possible_tasks(
    trials: Sequence[Trial], settings: SimulationSettings
) -> tuple[tuple[Task, ...], list[str]]:
    tested = [night for trial in trials for night in trial.test]
    obstacles: dict[Task, str] = {}
    if not all(_anyone_scored(trial) for trial in trials):
        obstacles["ecg"] = "no site has heartbeats with a reference to train on"
    elif not any(night.has_heartbeats for night in tested):
        obstacles["ecg"] = "no test night has an ECG or beat times"
    if not all(any(night.is_paired for night in trial.pooled().training) for trial in trials):
        obstacles["bcg"] = "there is no bed sensor (BCG) recorded beside an ECG to train on"
    elif not any(night.sensor for night in tested):
        obstacles["bcg"] = "no test night has a bed sensor (BCG)"
    elif settings.split == "segment":
        obstacles["bcg"] = (
            "--split segment divides a reference's minutes, and a student learns from whole nights"
        )
    wanted = sorted(set(settings.tasks), reverse=True)
    skipped = [
        f"The {task.upper()} task was skipped: {obstacles[task]}." for task in wanted if task in obstacles
    ]
    if len(skipped) == len(wanted):
        raise InputError(f"Nothing is left to train. {' '.join(skipped)} See `fedapnea inspect`.")
    return tuple(task for task in wanted if task not in obstacles), skipped


def _official_test(entries: Sequence[Entry]) -> frozenset[str]:
    test = frozenset(entry.record for entry in entries if entry.record.startswith("x"))
    if {entry.dataset for entry in entries} != {"apnea-ecg"} or len(test) in (0, len(entries)):
        raise InputError(
            "--split official needs Apnea-ECG alone, with its a, b, c and x records. Use --folds."
        )
    return test


def _check_overlap(
    people: Sequence[Person], held_out: frozenset[str], settings: SimulationSettings
) -> list[str]:
    both = [person for person in people if held_out & set(person.records) and set(person.records) - held_out]
    if not both:
        return []
    if settings.split != "official":
        raise InputError(
            f"{both[0].subject} has nights in both the training and the test folder. Remove one side or, if "
            "these are two people, give them different names in subjects.csv."
        )
    shared_nights = sum(len(held_out.intersection(person.records)) for person in both)
    return [
        f"The official split is not by person: {shared_nights} of its {len(held_out)} test nights are of "
        "people with a night on the training side. It serves comparison with papers, and flatters every arm."
    ]
