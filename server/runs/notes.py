"""What the reader of a run's results must keep in mind."""

from collections.abc import Collection

from fedapnea.server.rounds.protection import rule_counters
from fedapnea.server.rounds.results import Privacy, describe_rejections
from fedapnea.server.runs.checkpoint import Checkpoint
from fedapnea.shared.core.numbers import count_people
from fedapnea.shared.models import Task

_NEEDS: dict[Task, str] = {"ecg": "heartbeats with a reference", "bcg": "a bed sensor beside an ECG"}


def protection_notes(privacy: Privacy) -> list[str]:
    notes = []
    if privacy.secure_aggregation:
        notes.append("With secure aggregation, the server saw the sites' updates only as their sum.")
    if privacy.epsilon is not None:
        notes.append(
            f"The run cost each training person at most epsilon {privacy.epsilon:.2f}, at delta "
            f"{privacy.delta:g}. The numbers of people and hours, and the held-out people's figures, are "
            "exact and outside that guarantee. The models are not calibrated on the sites' people, and the "
            "sites' own are not shown."
        )
    return notes


def task_notes(checkpoint: Checkpoint, trained: Collection[Task], *, learned_teacher: bool) -> list[str]:
    job, settings, notes = checkpoint.job, checkpoint.settings, []
    for task in settings.tasks:
        name = f"The {task.upper()} model"
        if task in trained and (done := len(job.models[task].curve)) < settings.rounds:
            notes.append(
                f"{name} ends after round {done} of {settings.rounds}, uncalibrated: too few of its sites "
                "are still enrolled. --resume goes on with it when there are others."
            )
        elif task not in trained and any(summary.people_for(task) for summary in job.summaries.values()):
            notes.append(f"{name} is still to be trained. --resume, without --tasks, goes on with it.")
        elif task not in trained:
            has = "no site that the run began with has" if job.late else "no site has"
            notes.append(f"The {task.upper()} task was skipped: {has} {_NEEDS[task]} to train on.")
    if settings.teacher == "learned" and not learned_teacher:
        notes.append("The teacher was the default rules, since no site has references to learn one from.")
    elif "bcg" in trained and not learned_teacher:
        has_references = any(summary.scored_people for summary in job.summaries.values())
        if has_references and not rule_counters(job.summaries, settings):
            notes.append("The teacher was the default rules: their calibration could not be protected.")
    return notes


def site_notes(checkpoint: Checkpoint, enrolled: Collection[str]) -> list[str]:
    """These hold at any point of a run."""
    job, at_start = checkpoint.job, enrolled if checkpoint.enrolled is None else checkpoint.enrolled
    notes = [note for task, model in job.models.items() for note in describe_rejections(task, model.rejected)]
    notes += checkpoint.refusals.values()
    notes += [
        f"{site} declined a task: {reason}"
        for site, summary in job.everyone.items()
        for reason in summary.declined.values()
    ]
    for site in sorted({*enrolled, *job.late} - {*job.summaries}):
        absent = (
            f"{site} {'did not answer' if site in at_start else 'was not yet enrolled'} when the run began"
        )
        if late := job.late.get(site):
            notes.append(f"{absent}. It joined before round {late.round} of the {late.task.upper()} model.")
        elif site not in checkpoint.refusals:
            notes.append(f"{absent}, and has taken no part.")
    return notes + [f"{site} was revoked during the run." for site in job.everyone if site not in enrolled]


def held_out_notes(checkpoint: Checkpoint, enrolled: Collection[str]) -> list[str]:
    notes = []
    for site, comparison in checkpoint.comparisons.items():
        if comparison.withheld:
            notes.append(
                f"{site}'s policy keeps back figures from its held-out people. They are in its own log."
            )
        notes += [
            f"{site} left {count_people(people, 'held-out ')} out of the {task.upper()} "
            "model's test, since the starting weights had seen them."
            for task, people in comparison.seen.items()
            if people
        ]
    return notes + [
        f"{site} did not answer at the end: its figures are missing, and it may lack the models. "
        "Run the same command with --resume when it is back."
        for site in checkpoint.job.everyone
        if site in enrolled and site not in checkpoint.comparisons
    ]
