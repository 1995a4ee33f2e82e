"""A simulation from start to finish: prepare, plan, train the arms, compare, write."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from shared.errors import InputError
from shared.output import output_folder
from shared.progress import Progress, no_progress
from shared.recording import Channels
from shared.training.device import choose_device
from simulation.arms.bench import open_bench
from simulation.arms.harvest import gather_outcome, reap
from simulation.arms.schedule import run_trials
from simulation.arms.testing import example_night
from simulation.comparison import Results, compare, summary_frame
from simulation.files import write_files
from simulation.plan.experiment import plan_experiment
from simulation.plan.people import find_entries
from simulation.plan.settings import SimulationSettings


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
    """Every mistake in the data or the settings is raised before any training starts."""
    started = time.monotonic()
    settings = settle(settings, sources)
    entries, held_out = find_entries(sources.data, sources.test, sources.channels)

    with output_folder(out, force=force) if out else nullcontext() as folder:
        with open_bench() as bench:
            nights = bench.prepare(entries, sources.channels, [settings], sources.cache, progress)
            experiment = plan_experiment(entries, nights, held_out, settings)
            finished = dict(run_trials(experiment.trials, bench, progress))
            done = [(trial, finished[number]) for number, trial in enumerate(experiment.trials)]
            examples = (
                example_night(trial, run.result.teacher)
                for trial, runs in done
                for run in runs
                if run.arm == "federated"
            )
            example = next(filter(None, examples), None)
        harvests = [reap(trial, runs) for trial, runs in done]
        seconds = time.monotonic() - started
        outcome = gather_outcome(experiment, entries, nights, harvests, seconds=seconds, example=example)
        results = compare(outcome)
        if folder:
            write_files(folder, experiment, finished[0], outcome, results)
    return Simulation(results, outcome.predictions, outcome.splits)


def settle(settings: SimulationSettings, sources: Sources) -> SimulationSettings:
    """Check the settings against the folders, and choose the device."""
    if sources.test and (settings.folds or settings.split):
        raise InputError("--test says who is tested, and so do --folds and --split. Give one of them.")
    return settings.model_copy(update={"device": choose_device(settings.device).type})
