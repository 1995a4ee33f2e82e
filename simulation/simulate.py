"""A simulation from start to finish: load, partition, train, test, compare, report."""

import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.report.tensorboard import check_tensorboard, open_curve_writer
from fedapnea.shared.storage.output import output_folder
from fedapnea.simulation.arms.fold_result import (
    as_left_out,
    gather_outcome,
)
from fedapnea.simulation.arms.outcome import LEFT_OUT
from fedapnea.simulation.arms.result_cache import (
    RunManifest,
    check_resumable_folder,
    open_result_cache,
    with_earlier_defaults,
)
from fedapnea.simulation.arms.resume import finish_trials
from fedapnea.simulation.arms.testing import example_night
from fedapnea.simulation.arms.workspace import open_workspace
from fedapnea.simulation.comparison import Results, compare, summary_frame
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.datasets.loading import Sources, find_entries, input_checksums
from fedapnea.simulation.experiment.plan import plan_trials
from fedapnea.simulation.experiment.start import (
    Starts,
    check_test_people,
    detectors,
    identify_nights,
    seen_by,
    start_notes,
    used_starts,
)
from fedapnea.simulation.partition.folds import leave_sites_out, partition_nights
from fedapnea.simulation.report.files import models_note, write_files, write_models
from fedapnea.simulation.report.model_files import ModelFiles

_FOLDS = "fold"


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` returns. `results` holds all that results.json does."""

    results: Results
    predictions: pd.DataFrame
    """predictions.csv: a row for each test minute, arm and seed."""
    splits: pd.DataFrame
    """splits.csv: each night's site and role in each fold."""

    @property
    def summary(self) -> pd.DataFrame:
        """The table at the top of the report, as numbers."""
        return summary_frame(self.results)


def run_simulation(
    sources: Sources,
    settings: SimulationSettings,
    out: Path | None,
    *,
    starts: Starts | None = None,
    tensorboard: Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Simulation:
    """Every mistake in the data or the settings is raised before any training starts.

    A run that was stopped goes on from the folds that it had finished in `out`.
    """
    started, starts = time.monotonic(), starts or {}
    settings = settings.resolved(has_test_folder=bool(sources.test))
    check_tensorboard(tensorboard)
    if out:
        check_resumable_folder(out, force=force)
        settings = settings if force else with_earlier_defaults(out, settings)
    entries, held_out = find_entries(sources.data, sources.test, sources.channels)

    with open_workspace(settings, sources.cache) as workspace:
        nights = workspace.prepare(entries, sources.channels, [settings], sources.cache, progress)

        partition = partition_nights(entries, nights, held_out, settings)
        experiment = plan_trials(partition, detectors(starts))
        experiments = {_FOLDS: experiment}
        if settings.leave_site_out:
            experiments[LEFT_OUT] = plan_trials(leave_sites_out(partition), detectors(starts))

        starts = used_starts(starts, experiment.settings)
        identities = identify_nights(entries, partition)
        seen, unchecked = seen_by(starts, identities)
        seen = check_test_people(partition, seen, settings)

        manifest = RunManifest.of("simulate", experiments, sources.channels, input_checksums(entries, nights))

        with (
            open_result_cache(out or workspace.scratch / "out", manifest, force=force) as cache,
            open_curve_writer(tensorboard) as curves,
        ):
            finished = finish_trials(experiments, cache, workspace, progress, curves=curves, keep_models=True)

            saved = [models_note(experiment)] if out else []
            outcome = gather_outcome(
                experiment,
                entries,
                nights,
                [*finished.folds[_FOLDS], *map(as_left_out, finished.folds.get(LEFT_OUT, ()))],
                example=example_night(experiment.trials[0], finished.models.get("federated")),
                seconds=time.monotonic() - started,
                notes=[*start_notes(starts), *unchecked, *cache.notes, *saved],
                seen_people=len(seen),
            )
            results = compare(outcome)

            if out:
                with output_folder(out, force=True) as folder:
                    write_files(folder, outcome, results)
                    model_files = ModelFiles("simulate", identities, starts)
                    write_models(folder, experiment, finished.models, results, model_files)
    return Simulation(results, outcome.predictions, outcome.splits)
