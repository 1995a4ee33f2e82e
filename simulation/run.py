"""A simulation from start to finish: prepare, plan, train the arms, compare, write."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from server.results import JobResult
from shared.errors import InputError
from shared.output import output_folder
from shared.progress import Progress, no_progress
from shared.recording import Channels
from shared.training.device import choose_device
from simulation.arms.bench import Bench, open_bench
from simulation.arms.harvest import Harvest, gather_outcome, input_checksums, reap
from simulation.arms.schedule import run_trials
from simulation.arms.testing import example_night
from simulation.comparison import Results, compare, summary_frame
from simulation.files import write_files
from simulation.plan.experiment import Trial, plan_experiment
from simulation.plan.people import find_entries
from simulation.plan.settings import SimulationSettings
from simulation.shelf import Plan, Shelf, check_resumable_folder, open_shelf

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
    settings = settle(settings, sources)
    if out:
        check_resumable_folder(out, force=force)
    entries, held_out = find_entries(sources.data, sources.test, sources.channels)

    with open_bench(settings, sources.cache) as bench:
        nights = bench.prepare(entries, sources.channels, [settings], sources.cache, progress)
        experiment = plan_experiment(entries, nights, held_out, settings)
        plan = Plan.of("simulate", {_NAME: experiment}, sources.channels, input_checksums(entries, nights))
        with open_shelf(out or bench.scratch / "out", plan, force=force) as shelf:
            harvests, models = _finish_trials(experiment.trials, shelf, bench, progress)
            federated = models.get("federated")
            example = example_night(experiment.trials[0], federated.teacher) if federated else None
            seconds = time.monotonic() - started
            outcome = gather_outcome(experiment, entries, nights, harvests, seconds=seconds, example=example)
            results = compare(outcome)
            if out:
                with output_folder(out, force=True) as folder:
                    write_files(folder, experiment, models, outcome, results)
    return Simulation(results, outcome.predictions, outcome.splits)


def _finish_trials(
    trials: Sequence[Trial], shelf: Shelf, bench: Bench, progress: Progress
) -> tuple[list[Harvest], dict[str, JobResult]]:
    """Return every trial's harvest, and the first one's models. Only what the shelf lacks is trained."""
    models = shelf.load_models() or {}
    numbers = range(len(trials))
    done = {number: harvest for number in numbers[not models :] if (harvest := shelf.load(_NAME, number))}
    due = [number for number in numbers if number not in done]
    progress("Folds finished", len(done), len(trials))
    for place, runs in run_trials([trials[number] for number in due], bench, progress):
        if (number := due[place]) == 0:
            models = {run.arm: run.result for run in runs}
            shelf.save_models(models)
        done[number] = reap(trials[number], runs)
        shelf.save(_NAME, number, done[number])
        progress("Folds finished", len(done), len(trials))
    return [done[number] for number in numbers], models


def settle(settings: SimulationSettings, sources: Sources) -> SimulationSettings:
    """Check the settings against the folders, and choose the device."""
    if sources.test and (settings.folds or settings.split):
        raise InputError("--test says who is tested, and so do --folds and --split. Give one of them.")
    return settings.model_copy(update={"device": choose_device(settings.device).type})
