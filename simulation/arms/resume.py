"""Training and testing the trials that a result cache does not yet hold."""

from collections.abc import Mapping
from dataclasses import dataclass

from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.report.tensorboard import CurveWriter
from fedapnea.simulation.arms.fold_result import FoldResult, collect_fold_result
from fedapnea.simulation.arms.result_cache import ResultCache
from fedapnea.simulation.arms.schedule import Probe, run_trials
from fedapnea.simulation.arms.workspace import Workspace
from fedapnea.simulation.experiment.plan import Experiment


@dataclass(frozen=True)
class Finished:
    folds: dict[str, list[FoldResult]]
    """By experiment."""
    models: dict[str, JobResult]
    """The first trial's, by arm, if they were to be kept."""


def finish_trials(
    experiments: Mapping[str, Experiment],
    result_cache: ResultCache,
    workspace: Workspace,
    progress: Progress,
    *,
    probe: Probe | None = None,
    curves: CurveWriter | None = None,
    keep_models: bool = False,
) -> Finished:
    """Return every trial's result. Each goes into the cache as it ends."""
    trials = {(name, n): trial for name, own in experiments.items() for n, trial in enumerate(own.trials)}
    first = next(iter(trials))
    done = {key: fold_result for key in trials if (fold_result := result_cache.load(*key))}
    models = (result_cache.load_models() if keep_models else None) or {}
    if keep_models and not models:
        done.pop(first, None)
    due = [key for key in trials if key not in done]
    progress("Folds finished", len(done), len(trials))
    for number, runs in run_trials([trials[key] for key in due], workspace, progress, probe, curves):
        key = due[number]
        if keep_models and key == first:
            models = {run.arm: run.result for run in runs}
            result_cache.save_models(models)
        done[key] = collect_fold_result(trials[key], runs)
        result_cache.save(*key, done[key])
        progress("Folds finished", len(done), len(trials))
    folds = {name: [done[name, n] for n in range(len(own.trials))] for name, own in experiments.items()}
    return Finished(folds, models)
