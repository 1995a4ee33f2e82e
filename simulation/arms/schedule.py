"""Running every arm of every trial, side by side on the machine's cores."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import asdict, dataclass
from functools import partial
from itertools import groupby
from typing import Any

import pandas as pd

from fedapnea.client.site import Site
from fedapnea.server.job import assign_tasks
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.threads import usable_cores
from fedapnea.shared.report.tensorboard import CurveWriter
from fedapnea.simulation.arms.testing import ArmPredictions, evaluate_arm
from fedapnea.simulation.arms.training import (
    FederatedDone,
    RoundDone,
    RoundValidated,
    fine_tune,
    train_alone,
    train_federated,
)
from fedapnea.simulation.arms.workspace import Workspace
from fedapnea.simulation.experiment.plan import Trial

Probe = Callable[[Trial, str, JobResult], pd.DataFrame]
"""Measures something more of an arm's models. It runs in a worker, so it must be a module's own function."""

_KINDS = ("federated", "centralized", "local", "finetuned")


@dataclass(frozen=True)
class ArmRun:
    trial: int
    arm: str
    result: JobResult
    tested: ArmPredictions
    measurements: pd.DataFrame | None
    """What the probe returned."""


def run_trials(
    trials: Sequence[Trial],
    workspace: Workspace,
    progress: Progress,
    probe: Probe | None = None,
    curves: CurveWriter | None = None,
) -> Iterator[tuple[int, list[ArmRun]]]:
    """Yield each trial's number and its runs, in a fixed order of arms, as soon as they are all finished."""
    curves = curves or CurveWriter()
    rounds_done: Counter[str] = Counter()
    rounds_due = _rounds_due(trials)
    runs: defaultdict[int, list[ArmRun]] = defaultdict(list)
    pending: set[Future[Any]] = set()

    def follow(future: Future[Any]) -> None:
        pending.add(future)
        future.add_done_callback(workspace.inbox.put)

    def start(number: int, arm: str, models: JobResult | Callable[[], JobResult]) -> None:
        follow(workspace.workers.submit(_run_arm, number, trials[number], arm, models, probe))

    # The engine has a fixed number of nodes, so it starts once for each number of sites.
    def size(number: int) -> int:
        return len(trials[number].sites)

    federated = sorted((n for n, trial in enumerate(trials) if "federated" in trial.settings.arms), key=size)
    deadline_s = max((trial.settings.deadline for trial in trials), default=0.0)
    for _, numbers in groupby(federated, size):
        jobs = {number: (trials[number].job, trials[number].federation()) for number in numbers}
        starts = [trials[number].start for number in jobs]
        follow(workspace.workers.submit_apart(train_federated, jobs, workspace.cluster, deadline_s, starts))
    room = len(pending) + usable_cores()
    waiting = deque(
        (number, *single_site) for number, trial in enumerate(trials) for single_site in _single_sites(trial)
    )

    unfinished = len(trials)
    while unfinished and (pending or waiting):  # Nobody waits for the engine to stop.
        # A short queue lets early trials finish before late ones begin.
        while waiting and len(pending) < room:
            number, arm, site = waiting.popleft()
            trial = trials[number]
            start(number, arm, partial(train_alone, site, trial.single_site_job, arm, trial.start, number))
        match workspace.inbox.get():
            case RoundDone(arm=arm):
                kind = _kind(arm)
                rounds_done[kind] += 1
                progress(f"Training, {kind}", rounds_done[kind], rounds_due[kind])
            case RoundValidated(trial=number, arm=arm, task=task, point=point):
                curves.write(_run_name(trials[number], arm), task, asdict(point))
            case FederatedDone(trial=number, result=result):
                trial = trials[number]
                start(number, "federated", result)
                for site in trial.sites if trial.settings.fine_tune else ():
                    start(
                        number,
                        f"finetuned:{site.name}",
                        partial(fine_tune, site, trial.single_site_job, result),
                    )
            case Future() as future:
                pending.remove(future)
                if run := future.result():
                    curves.close(*_run_name(trials[run.trial], run.arm))
                    runs[run.trial].append(run)
                    if len(runs[run.trial]) == _count_arms(trials[run.trial]):
                        unfinished -= 1
                        yield run.trial, sorted(runs.pop(run.trial), key=_place)


def _run_arm(
    number: int, trial: Trial, arm: str, models: JobResult | Callable[[], JobResult], probe: Probe | None
) -> ArmRun:
    result = models() if callable(models) else models
    return ArmRun(
        number, arm, result, evaluate_arm(trial, arm, result), probe(trial, arm, result) if probe else None
    )


def _single_sites(trial: Trial) -> list[tuple[str, Site]]:
    sites = [("centralized", trial.pooled()), *((f"local:{site.name}", site) for site in trial.sites)]
    return [(arm, site) for arm, site in sites if _kind(arm) in trial.settings.arms]


def _count_arms(trial: Trial) -> int:
    return (
        ("federated" in trial.settings.arms)
        + len(_single_sites(trial))
        + trial.settings.fine_tune * len(trial.sites)
    )


def _rounds_due(trials: Sequence[Trial]) -> Counter[str]:
    due: Counter[str] = Counter()
    for trial in trials:
        federation = [("federated", trial.pooled())] if "federated" in trial.settings.arms else []
        for arm, site in (*federation, *_single_sites(trial)):
            job = trial.job if arm == "federated" else trial.single_site_job
            due[_kind(arm)] += job.rounds * len(
                assign_tasks({arm: site.describe()}, job, has_teacher="ecg" in trial.start)
            )
    return due


def _run_name(trial: Trial, arm: str) -> tuple[str, ...]:
    """Return the subfolder of an arm's curves."""
    fold = trial.fold
    absent = sorted({place.site for place in fold.places}.difference(fold.sites))
    everybody = all(place.role == "train" for place in fold.places)
    part = f"without-{absent[0]}" if absent else "everybody" if everybody else f"fold-{fold.number}"
    return (arm.replace(":", "-", 1), *[f"seed-{fold.seed}"] * (trial.settings.repeats > 1), part)


def _kind(arm: str) -> str:
    return arm.partition(":")[0]


def _place(run: ArmRun) -> tuple[int, str]:
    return _KINDS.index(_kind(run.arm)), run.arm
