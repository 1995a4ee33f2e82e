"""What is kept of a finished trial, and how the trials of an experiment are put together."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import pandas as pd

from fedapnea.client.data.nights import Night
from fedapnea.server.rounds.results import Privacy, describe_rejections
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.models.detector import THRESHOLD
from fedapnea.simulation.arms.outcome import LEFT_OUT, ExampleNight, FoldTraining, Outcome
from fedapnea.simulation.arms.schedule import ArmRun
from fedapnea.simulation.arms.testing import TEACHER_EVENT_COLUMNS
from fedapnea.simulation.datasets.loading import input_checksums
from fedapnea.simulation.experiment.plan import Experiment, Trial


@dataclass(frozen=True, eq=False)
class FoldResult:
    """All that the figures need of one trial. It holds no weights."""

    predictions: pd.DataFrame
    teacher_events: pd.DataFrame
    measurements: pd.DataFrame
    """`arm, seed, fold` and the probe's columns. Empty without a probe."""
    trainings: tuple[FoldTraining, ...]
    privacy: Privacy


def collect_fold_result(trial: Trial, runs: Sequence[ArmRun]) -> FoldResult:
    seed, fold = trial.fold.seed, trial.fold.number
    events = [row for run in runs for row in run.tested.teacher_events]
    return FoldResult(
        predictions=stack([table for run in runs for table in run.tested.predictions]),
        teacher_events=pd.DataFrame(events, columns=TEACHER_EVENT_COLUMNS),
        measurements=stack(
            [
                r.measurements.assign(arm=r.arm, seed=seed, fold=fold)
                for r in runs
                if r.measurements is not None
            ]
        ),
        trainings=tuple(
            FoldTraining(
                task, run.arm, seed, fold, model.seconds, model.bytes_sent, THRESHOLD, model.curve, rejections
            )
            for run in runs
            for task, model in run.result.models.items()
            for rejections in [tuple(describe_rejections(task, model.rejected))]
        ),
        privacy=next((run.result.privacy for run in runs if run.arm == "federated"), Privacy()),
    )


def as_left_out(fold_result: FoldResult) -> FoldResult:
    """Return a fold that left a site out as one more arm. Its teachers were tested in the other folds."""
    rows = fold_result.predictions
    return replace(
        fold_result,
        predictions=rows[rows["arm"] == "federated"].assign(arm=LEFT_OUT),
        teacher_events=fold_result.teacher_events.iloc[:0],
        trainings=tuple(replace(training, arm=LEFT_OUT) for training in fold_result.trainings),
    )


def gather_outcome(
    experiment: Experiment,
    entries: Sequence[Entry],
    nights: Sequence[Night],
    fold_results: Sequence[FoldResult],
    *,
    seconds: float,
    example: ExampleNight | None = None,
    notes: Sequence[str] = (),
    seen_people: int = 0,
) -> Outcome:
    trials = experiment.trials
    splits = pd.DataFrame(
        {"seed": trial.fold.seed, "fold": trial.fold.number, **asdict(place)}
        for trial in trials
        for place in trial.fold.places
    )
    trainings = tuple(training for fold_result in fold_results for training in fold_result.trainings)
    subjects = dict(zip(splits["record"], splits["subject"], strict=True))  # Copies are one person there.
    described = pd.DataFrame(
        [
            (entry.record, subjects[entry.record], entry.dataset, night.simulated, entry.ahi)
            for entry, night in zip(entries, nights, strict=True)
            if entry.record in subjects
        ],
        columns=["record", "subject", "dataset", "simulated", "ahi"],
    )
    return Outcome(
        settings=experiment.settings.model_dump(mode="json") | {"epochs": trials[0].job.epochs},
        predictions=stack([fold_result.predictions for fold_result in fold_results]),
        splits=splits,
        nights=described.astype({"ahi": float}),
        teacher_events=stack([fold_result.teacher_events for fold_result in fold_results]),
        trainings=trainings,
        notes=(*experiment.notes, *_rejection_notes(trainings), *notes),
        example=example,
        checksums=input_checksums(entries, nights),
        seconds=seconds,
        real_sites=trials[0].real_sites,
        seen_people=seen_people,
        privacy=max(
            (fold_result.privacy for fold_result in fold_results), key=lambda privacy: privacy.epsilon or 0.0
        ),
        beds=tuple(
            {"record": night.record, "simulated": night.simulated, **night.alignment.figures()}
            for night in nights
            if night.alignment
        ),
    )


def _rejection_notes(trainings: Sequence[FoldTraining]) -> list[str]:
    """Speak of each task's first fold that had any: a faulty site goes wrong alike in all."""
    firsts = {training.task: training for training in reversed(trainings) if training.rejections}
    return [
        f"Fold {own.fold}: {sentence}" for own in reversed(firsts.values()) for sentence in own.rejections
    ]


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join tables end to end. An empty one would turn the others' numbers into objects."""
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
