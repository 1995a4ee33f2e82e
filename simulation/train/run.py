"""A training from start to finish: load, plan, train, fit the AHI, write."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import geometric_mean

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.ahi import AhiModel, clinical_ahi
from fedapnea.client.scoring.starting_model import StartingModel
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import count_people, plural
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.evaluation.ahi import FEWEST_PEOPLE
from fedapnea.shared.models import MODEL_TITLES, MODELS, Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.report.tensorboard import check_tensorboard, open_curve_writer
from fedapnea.shared.storage.output import check_output_folder, output_folder
from fedapnea.shared.training.fine_tuning import share_of_change
from fedapnea.simulation.arms.schedule import run_trials
from fedapnea.simulation.arms.training import alone
from fedapnea.simulation.arms.workspace import open_workspace
from fedapnea.simulation.comparison import package_versions
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.datasets.loading import Sources, find_entries, input_checksums
from fedapnea.simulation.experiment.plan import plan_trials
from fedapnea.simulation.experiment.start import (
    Starts,
    detectors,
    identify_nights,
    seen_by,
    start_notes,
    used_starts,
)
from fedapnea.simulation.experiment.trial import Trial, has_input, trains
from fedapnea.simulation.partition.folds import Partition
from fedapnea.simulation.report.model_files import ModelFiles
from fedapnea.simulation.train.ahi import AhiFitter, HeldOut
from fedapnea.simulation.train.files import write_training
from fedapnea.simulation.train.folds import everybody, stratified_folds, without
from fedapnea.simulation.train.results import TrainedModel, TrainingResults

AHI_FOLDS = 3


@dataclass(frozen=True)
class Training:
    """What `train` returns. `results` holds all that results.json does."""

    results: TrainingResults
    models: dict[str, Path]
    """The model files, by task."""


def run_training(
    sources: Sources,
    settings: SimulationSettings,
    out: Path,
    *,
    ahi_folds: int = AHI_FOLDS,
    starts: Starts | None = None,
    tensorboard: Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Training:
    """Every mistake in the data or the settings is raised before any training starts."""
    started, starts = time.monotonic(), starts or {}
    if not (isinstance(ahi_folds, int) and (ahi_folds == 0 or 2 <= ahi_folds <= 100)):
        raise InputError(f"--ahi-folds cannot be {ahi_folds!r}. Choose from 2 to 100, or 0 for no AHI fit.")
    settings = settings.resolved(has_test_folder=False).model_copy(update={"arms": ("centralized",)})
    check_tensorboard(tensorboard)
    check_output_folder(out, force=force)
    entries, _ = find_entries(sources.data, (), sources.channels)

    with open_workspace(settings, sources.cache) as workspace:
        nights = workspace.prepare(entries, sources.channels, [settings], sources.cache, progress)
        partition = everybody(entries, nights, settings)
        identities = identify_nights(entries, partition)
        seen, unchecked = seen_by(starts, identities)

        experiment = plan_trials(partition, detectors(starts))
        (final,), starts = experiment.trials, used_starts(starts, experiment.settings)
        held_out = stratified_folds(_with_clinical_ahi(partition, seen), ahi_folds)
        folds = _plan_folds(partition, held_out, final)

        with output_folder(out, force=True) as folder, open_curve_writer(tensorboard) as curves:
            finished = dict(run_trials([final, *folds], workspace, _one_arm(progress), curves=curves))
            result, *of_folds = (runs[0].result for _, runs in sorted(finished.items()))

            fitter = AhiFitter(
                {entry.record: entry for entry in entries}, sources.channels, workspace.scratch
            )
            files, models = ModelFiles("train", identities, starts), {}
            predicted = {task: _by_fold(task, of_folds, held_out) for task in result.models}
            result = _as_sure_as_the_folds(result, predicted)
            for task in result.models:
                fitted = fitter.fit(task, predicted[task])
                models[task] = _save(task, result, final, fitted, starts.get(task), files, folder)
            files.write_record(folder)

            results = TrainingResults(
                answer=" ".join(_describe(task, model, final) for task, model in models.items()),
                simulated=any(model.lineage.simulated for model in models.values()),
                notes=[
                    *experiment.notes,
                    *start_notes(starts),
                    *(unchecked if folds else ()),
                    *_ahi_notes(models, ahi_folds, has_start=bool(starts)),
                ],
                models=models,
                seconds=time.monotonic() - started,
                settings=_job(final).model_dump(mode="json") | {"ahi_folds": ahi_folds},
                versions=package_versions(),
                checksums=input_checksums(entries, nights),
            )
            write_training(folder, final.fold, results)
    for task in MODEL_TITLES.keys() - models.keys():  # An earlier run's would pass for this one's.
        (out / _file(task)).unlink(missing_ok=True)
    return Training(results, {task: out / model.file for task, model in models.items()})


def _with_clinical_ahi(partition: Partition, seen: Collection[str]) -> list[Night]:
    """A night without labels serves too. One whose person the starting weights saw does not."""
    nights = (*partition.nights.values(), *partition.left_out)
    return [night for night in nights if clinical_ahi(night) is not None and night.subject not in seen]


def _plan_folds(partition: Partition, held_out: Sequence[Sequence[Night]], final: Trial) -> list[Trial]:
    if not held_out or MODELS[final.job.ecg_model].grades_nights:
        return []
    try:
        return list(plan_trials(without(partition, held_out), final.start).trials)
    except InputError:  # The few people who train are all in one fold.
        return []


def _by_fold(task: Task, results: Sequence[JobResult], held_out: Sequence[Sequence[Night]]) -> HeldOut:
    return [
        (result.models[task].detector, [night for night in nights if has_input(night, task)])
        for result, nights in zip(results, held_out, strict=False)
        if task in result.models
    ]


def _as_sure_as_the_folds(result: JobResult, folds: Mapping[Task, HeldOut]) -> JobResult:
    """Only validation people show how sure a model may be. The folds had some, and this model has none."""

    def calibrated(detector: Detector, others: HeldOut) -> Detector:
        slope = geometric_mean(own.calibration.slope for own, _ in others or [(detector, ())])
        return replace(detector, calibration=detector.calibration.model_copy(update={"slope": slope}))

    models = {
        task: replace(trained, detector=calibrated(trained.detector, folds[task]))
        for task, trained in result.models.items()
    }
    return replace(result, models=models)


def _save(
    task: Task,
    result: JobResult,
    trial: Trial,
    fitted: AhiModel | None,
    start: StartingModel | None,
    files: ModelFiles,
    folder: Path,
) -> TrainedModel:
    site, trained = trial.pooled(), result.models[task]
    nights = [night for night in site.training if trains(night, task)]
    people = len({night.subject for night in nights})
    # A model that is still nearer its start than not is better served by that one's fit than by none.
    ahi = fitted or (start.model.ahi if start and share_of_change(people) < 0.5 else None)
    sections = {"settings": _job(trial).model_dump(mode="json")} | ({"ahi": ahi.model_dump()} if ahi else {})
    files.save(folder / _file(task), task, result, site, {"seed": trial.fold.seed}, **sections)
    return TrainedModel(
        file=_file(task),
        architecture=trained.detector.architecture.name,
        people=people,
        nights=len(nights),
        ahi_people=fitted.people if fitted else None,
        ahi_from_start=ahi is not fitted,
        seconds=trained.seconds,
        curve=[asdict(point) for point in trained.curve],
        lineage=files.lineage(task, result, site),
    )


def _describe(task: Task, model: TrainedModel, trial: Trial) -> str:
    kinds = {n.simulated for n in trial.pooled().training if (n.is_scored if task == "ecg" else n.is_paired)}
    kind = "real or simulated " if len(kinds) > 1 else "simulated " * (True in kinds)
    nights = plural(model.nights, f"{kind}night")
    learned = (
        f"The {MODEL_TITLES[task]} ({model.architecture}) learned from {nights} "
        f"of {count_people(model.people)}."
    )
    fitted = f" Its AHI and interval were fitted on {model.ahi_people} people, by models that never saw them."
    return learned + fitted * bool(model.ahi_people)


def _ahi_notes(models: Mapping[Task, TrainedModel], folds: int, *, has_start: bool) -> list[str]:
    unseen = ", whom the starting model has not seen" * has_start
    needs = f"A fit needs {FEWEST_PEOPLE} people with a clinical AHI (in subjects.csv){unseen}."
    kept = "keeps the starting model's AHI fit and interval, which were not checked on your people."
    lacking = "gives apnea minutes an hour for an AHI, with no interval."
    return [
        f"The {MODEL_TITLES[task]} {kept if model.ahi_from_start else lacking} "
        + (needs if folds else "--ahi-folds 0 left the fit out.")
        for task, model in models.items()
        if not model.ahi_people
    ]


def _one_arm(progress: Progress) -> Progress:
    return lambda _, done, total: progress("Training", done, total)


def _job(trial: Trial) -> JobSettings:
    return alone(trial.single_site_job)


def _file(task: Task) -> str:
    return f"models/{task}.safetensors"
