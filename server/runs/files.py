"""What a finished run leaves in its folder."""

from importlib.metadata import version
from pathlib import Path
from typing import get_args

from fedapnea.server.deployment.roster import read_roster
from fedapnea.server.job import job_epochs
from fedapnea.server.rounds.protection import rule_counters
from fedapnea.server.rounds.results import JobResult, Privacy
from fedapnea.server.rounds.state import JobState
from fedapnea.server.runs.report import answer_sentence, write_report
from fedapnea.server.runs.results import RunResults, RunTaskResults, held_out_tests
from fedapnea.server.runs.run_folder import Run
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, save_detector
from fedapnea.shared.protocol.messages import TrainingData
from fedapnea.shared.storage.documents import write_document

_PACKAGES = ("fedapnea", "flwr", "torch", "numpy")
_NEEDS: dict[Task, str] = {"ecg": "heartbeats with a reference", "bcg": "a bed sensor beside an ECG"}


def training_data(job: JobState, task: Task) -> TrainingData:
    trainers = [
        job.summaries[site] for site in {site for sites in job.models[task].attendance for site in sites}
    ]
    return TrainingData(
        sites=len(trainers),
        people=sum(summary.people_for(task) for summary in trainers),
        simulated=any(summary.simulated for summary in trainers),
    )


def clear_results(out: Path) -> None:
    """Remove an earlier run's results, which would pass for this one's. Other files stay."""
    for path in (
        out / "results.json",
        out / "report.html",
        *(_model_file(out, task) for task in get_args(Task)),
    ):
        path.unlink(missing_ok=True)


def write_models(run: Run, result: JobResult) -> None:
    checkpoint = run.checkpoint
    (run.out / "models").mkdir(exist_ok=True)
    for task, trained in result.models.items():
        tests = held_out_tests(task, checkpoint.comparisons)
        save_detector(
            trained.detector,
            _model_file(run.out, task),
            training_data=training_data(checkpoint.job, task).model_dump(),
            settings=checkpoint.settings.model_dump(mode="json"),
            privacy=result.privacy.model_dump(),
            results={against: test.together.model_dump() for against, test in tests.items()},
        )


def write_results(run: Run, result: JobResult) -> RunResults:
    """Write results.json and report.html, and the models again, now with their figures."""
    checkpoint, job = run.checkpoint, run.checkpoint.job
    tasks = {
        task: RunTaskResults(
            model=trained.detector.architecture.name,
            curve=trained.curve,
            attendance=job.models[task].attendance,
            seconds=trained.seconds,
            bytes_sent=trained.bytes_sent,
            held_out=held_out_tests(task, checkpoint.comparisons),
        )
        for task, trained in result.models.items()
    }
    simulated = any(
        part.simulated for parts in (job.summaries, checkpoint.comparisons) for part in parts.values()
    )
    results = RunResults(
        run=checkpoint.name,
        simulated=simulated,
        answers=[answer_sentence(task, tested, simulated) for task, tested in tasks.items()],
        notes=_notes(run, result),
        tasks=tasks,
        sites=job.summaries,
        teacher="learned" if isinstance(result.teacher, Detector) else "rules",
        rules=result.rules,
        settings=checkpoint.settings.model_copy(
            update={"epochs": job_epochs(job.summaries, checkpoint.settings)}
        ),
        privacy=result.privacy,
        incidents=checkpoint.incidents,
        versions={package: version(package) for package in _PACKAGES},
        beds={site: said.beds for site, said in sorted(checkpoint.comparisons.items()) if said.beds},
    )
    write_models(run, result)
    write_report(results, run.out / "report.html")
    write_document(run.out / "results.json", results)
    return results


def _notes(run: Run, result: JobResult) -> list[str]:
    checkpoint = run.checkpoint
    notes = _protections(result.privacy)
    notes += [
        f"The {task.upper()} task was skipped: no site has {_NEEDS[task]} to train on."
        for task in checkpoint.settings.tasks
        if task not in result.models
    ]
    if checkpoint.settings.teacher == "learned" and "ecg" not in result.models:
        notes.append("The teacher was the default rules, since no site has references to learn one from.")
    elif "bcg" in result.models and not isinstance(result.teacher, Detector):
        summaries = checkpoint.job.summaries
        if any(summary.scored_people for summary in summaries.values()) and not rule_counters(
            summaries, checkpoint.settings
        ):
            notes.append("The teacher was the default rules: their calibration could not be protected.")
    heard = {*checkpoint.job.summaries, *checkpoint.refusals}
    absent = [site for site in read_roster(run.server.roster_file).sites if site not in heard]
    notes += checkpoint.refusals.values()
    notes += [
        f"{site} declined a task: {reason}"
        for site, summary in checkpoint.job.summaries.items()
        for reason in summary.declined.values()
    ]
    notes += [
        f"{site}'s policy keeps back figures from its held-out people. They are in its own log."
        for site, comparison in checkpoint.comparisons.items()
        if comparison.withheld
    ]
    notes += [f"{site} did not answer when the run began, and took no part." for site in absent]
    notes += [
        f"{site} did not answer at the end: its figures are missing, and it may lack the models. "
        "Run the same command with --resume when it is back."
        for site in checkpoint.job.summaries
        if site not in checkpoint.comparisons
    ]
    return notes


def _protections(privacy: Privacy) -> list[str]:
    notes = []
    if privacy.secure_aggregation:
        notes.append("With secure aggregation, the server saw the sites' updates only as their sum.")
    if privacy.epsilon is not None:
        notes.append(
            f"The run cost each training person at most epsilon {privacy.epsilon:.2f}, at delta "
            f"{privacy.delta:g}. The numbers of people and hours, and the held-out people's figures, are "
            "exact and outside that guarantee. The models are not calibrated, and the sites' own are not "
            "shown."
        )
    return notes


def _model_file(out: Path, task: Task) -> Path:
    return out / "models" / f"{task}-federated.safetensors"
