"""A simulation from start to finish: prepare, plan, train the arms, compare, write."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.storage.output import output_folder
from fedapnea.shared.training.device import choose_device
from fedapnea.simulation.arms.fold_result import (
    FoldResult,
    collect_fold_result,
    gather_outcome,
    input_checksums,
)
from fedapnea.simulation.arms.result_cache import (
    ResultCache,
    RunManifest,
    check_resumable_folder,
    open_result_cache,
)
from fedapnea.simulation.arms.schedule import run_trials
from fedapnea.simulation.arms.testing import example_night
from fedapnea.simulation.arms.workspace import Workspace, open_workspace
from fedapnea.simulation.comparison import Results, compare, summary_frame
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import Trial, plan_experiment
from fedapnea.simulation.partition.people import find_entries
from fedapnea.simulation.report.files import write_files

_NAME = "fold"


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` returns. `results` holds all that results.json does."""

    results: Results
    predictions: pd.DataFrame
    splits: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """The table at the top of the report, as numbers."""
        return summary_frame(self.results)


@dataclass(frozen=True)
class Sources:
    data: Sequence[Path]
    test: Sequence[Path] = ()
    channels: Channels = Channels()  # noqa: RUF009 (It is frozen.)
    cache: Path | None = None
    """Where prepared nights are kept for the next run. By default they go when the run ends."""


def run_simulation(
    sources: Sources,
    settings: SimulationSettings,
    out: Path | None,
    *,
    force: bool = False,
    progress: Progress = no_progress,
) -> Simulation:
    """Every mistake in the data or the settings is raised before any training starts.

    A run that was stopped goes on from the folds that it had finished in `out`.
    """
    started = time.monotonic()
    settings = resolve_settings(settings, sources)
    if out:
        check_resumable_folder(out, force=force)
    entries, held_out = find_entries(sources.data, sources.test, sources.channels)

    with open_workspace(settings, sources.cache) as workspace:
        nights = workspace.prepare(entries, sources.channels, [settings], sources.cache, progress)
        experiment = plan_experiment(entries, nights, held_out, settings)
        plan = RunManifest.of(
            "simulate", {_NAME: experiment}, sources.channels, input_checksums(entries, nights)
        )
        with open_result_cache(out or workspace.scratch / "out", plan, force=force) as result_cache:
            fold_results, models = _finish_trials(experiment.trials, result_cache, workspace, progress)
            federated = models.get("federated")
            example = example_night(experiment.trials[0], federated.teacher) if federated else None
            seconds = time.monotonic() - started
            outcome = gather_outcome(
                experiment, entries, nights, fold_results, seconds=seconds, example=example
            )
            results = compare(outcome)
            if out:
                with output_folder(out, force=True) as folder:
                    write_files(folder, experiment, models, outcome, results)
    return Simulation(results, outcome.predictions, outcome.splits)


def _finish_trials(
    trials: Sequence[Trial], result_cache: ResultCache, workspace: Workspace, progress: Progress
) -> tuple[list[FoldResult], dict[str, JobResult]]:
    """Return every trial's result, and the first one's models. Only what the cache lacks is trained."""
    models = result_cache.load_models() or {}
    numbers = range(len(trials))
    done = {
        number: fold_result
        for number in numbers[not models :]
        if (fold_result := result_cache.load(_NAME, number))
    }
    due = [number for number in numbers if number not in done]
    progress("Folds finished", len(done), len(trials))
    for place, runs in run_trials([trials[number] for number in due], workspace, progress):
        if (number := due[place]) == 0:
            models = {run.arm: run.result for run in runs}
            result_cache.save_models(models)
        done[number] = collect_fold_result(trials[number], runs)
        result_cache.save(_NAME, number, done[number])
        progress("Folds finished", len(done), len(trials))
    return [done[number] for number in numbers], models


def resolve_settings(settings: SimulationSettings, sources: Sources) -> SimulationSettings:
    """Check the settings against the folders, and choose the device."""
    if sources.test and (settings.folds or settings.split):
        raise InputError("--test says who is tested, and so do --folds and --split. Give one of them.")
    return settings.model_copy(update={"device": choose_device(settings.device).type})
