"""What a run leaves in its folder, as it goes and when it ends."""

from importlib.metadata import version
from pathlib import Path
from shutil import rmtree
from typing import get_args

from fedapnea.server.job import job_epochs, job_privacy
from fedapnea.server.rounds.results import JobResult, Privacy
from fedapnea.server.runs.checkpoint import HISTORY
from fedapnea.server.runs.notes import held_out_notes, protection_notes, site_notes, task_notes
from fedapnea.server.runs.provenance import describe_model, detector_of
from fedapnea.server.runs.report import answer_sentence, progress_sentence, write_report
from fedapnea.server.runs.results import RunResults, RunTaskResults, held_out_tests
from fedapnea.server.runs.run_folder import Run
from fedapnea.server.runs.starting_models import start_file
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, save_detector
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.storage.documents import write_document

_PACKAGES = ("fedapnea", "flwr", "torch", "numpy")


def clear_results(out: Path) -> None:
    """Remove an earlier run's results, which would pass for this one's. Other files stay."""
    models = (file for task in get_args(Task) for file in (model_file(out, task), start_file(out, task)))
    for path in (out / "results.json", out / "report.html", *models):
        path.unlink(missing_ok=True)
    rmtree(out / HISTORY, ignore_errors=True)


def model_file(out: Path, task: Task) -> Path:
    return out / "models" / f"{task}-federated.safetensors"


def write_model(run: Run, detector: Detector) -> None:
    checkpoint, task = run.checkpoint, detector.architecture.entry.task
    tests = held_out_tests(task, checkpoint.comparisons)
    (run.out / "models").mkdir(exist_ok=True)
    save_detector(
        detector,
        model_file(run.out, task),
        **describe_model(checkpoint, detector).sections,
        privacy=_privacy(run).model_dump(),
        results={against: test.together.model_dump() for against, test in tests.items()},
    )


def write_progress(run: Run, stopped: str | None = None) -> None:
    """Write the report of a run that is not finished. `stopped` says why it does not go on."""
    checkpoint = run.checkpoint
    if not (tasks := _tasks(run)):
        return
    notes = [*filter(None, [stopped]), *site_notes(checkpoint, run.enrolled())]
    answers = [progress_sentence(task, own, checkpoint.settings.rounds) for task, own in tasks.items()]
    learned = checkpoint.settings.teacher != "rules" and "ecg" in {*tasks, *checkpoint.start}
    results = _results(run, tasks, answers, notes, learned_teacher=learned)
    write_report(results, run.out / "report.html", "stopped" if stopped else "running")


def write_results(run: Run, result: JobResult) -> RunResults:
    """Write results.json and report.html, and the models again, now with their figures."""
    checkpoint, enrolled = run.checkpoint, run.enrolled()
    tasks = {task: own for task, own in _tasks(run).items() if task in result.models}
    learned = isinstance(result.teacher, Detector)
    used = [own for task, own in run.start.items() if task in tasks or (task == "ecg" and learned)]
    notes = [
        *protection_notes(result.privacy),
        *task_notes(checkpoint, tasks, learned_teacher=learned),
        *(note for own in used for note in own.caveats(f"The starting {own.task.upper()} model")),
        *site_notes(checkpoint, enrolled),
        *held_out_notes(checkpoint, enrolled),
    ]
    answers = [answer_sentence(task, tested, _is_simulated(run)) for task, tested in tasks.items()]
    results = _results(run, tasks, answers, notes, learned_teacher=learned)
    for trained in result.models.values():
        write_model(run, trained.detector)
    write_report(results, run.out / "report.html", "finished")
    write_document(run.out / "results.json", results)
    return results


def package_versions() -> dict[str, str]:
    return {package: version(package) for package in _PACKAGES}


def _tasks(run: Run) -> dict[Task, RunTaskResults]:
    checkpoint, tasks = run.checkpoint, {}
    for task, model in checkpoint.job.models.items():
        if detector := detector_of(checkpoint, task):
            described = describe_model(checkpoint, detector)
            tasks[task] = RunTaskResults(
                model=detector.architecture.name,
                curve=tuple(model.curve),
                attendance=model.attendance,
                seconds=model.seconds,
                bytes_sent=model.bytes_sent,
                held_out=held_out_tests(task, checkpoint.comparisons),
                rejected=model.rejected,
                lineage=described.lineage,
                ahi=described.ahi,
            )
    return tasks


def _results(
    run: Run,
    tasks: dict[Task, RunTaskResults],
    answers: list[str],
    notes: list[str],
    *,
    learned_teacher: bool,
) -> RunResults:
    checkpoint, job = run.checkpoint, run.checkpoint.job
    return RunResults(
        run=checkpoint.name,
        simulated=_is_simulated(run),
        answers=answers,
        notes=notes,
        tasks=tasks,
        sites=job.everyone,
        teacher="learned" if learned_teacher else "rules",
        rules=job.rules or RuleSettings(),
        settings=checkpoint.settings.model_copy(
            update={"epochs": job_epochs(job.summaries, checkpoint.settings)}
        ),
        privacy=_privacy(run),
        incidents=checkpoint.incidents,
        versions=package_versions(),
        beds={site: said.beds for site, said in sorted(checkpoint.comparisons.items()) if said.beds},
    )


def _privacy(run: Run) -> Privacy:
    checkpoint = run.checkpoint
    return job_privacy(checkpoint.job.summaries, checkpoint.settings, has_teacher="ecg" in checkpoint.start)


def _is_simulated(run: Run) -> bool:
    checkpoint = run.checkpoint
    return any(
        own.simulated for part in (checkpoint.job.everyone, checkpoint.comparisons) for own in part.values()
    )
