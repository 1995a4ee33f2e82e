"""Training across the connected sites, from the first request to the report."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from fedapnea.server.app import make_server_app
from fedapnea.server.flower_adapter import server_context
from fedapnea.server.job import job_epochs
from fedapnea.server.rounds.quorum import Quorum, QuorumConsortium
from fedapnea.server.rounds.results import JobResult
from fedapnea.server.rounds.state import Checkpointer
from fedapnea.server.runs.checkpoint import FILE_NAME
from fedapnea.server.runs.files import clear_results, model_file, write_model, write_results
from fedapnea.server.runs.provenance import describe_model
from fedapnea.server.runs.results import RunResults
from fedapnea.server.runs.run_folder import Run
from fedapnea.server.runs.session import enrolled_sites, operator_session
from fedapnea.server.runs.settings import USUAL_MIN_SITES
from fedapnea.server.runs.starting_models import keep_copies
from fedapnea.server.runs.watch import RunWatch
from fedapnea.server.strategies import STRATEGIES, find_strategy
from fedapnea.server.transport.grid import AdminGrid
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.messages import (
    MIN_SECURE_SITES,
    Compare,
    Comparison,
    ModelSaved,
    Payload,
    SaveModel,
)
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.report.tensorboard import open_curve_writer

_log = logging.getLogger(__name__)


def train(run: Run, progress: Progress = no_progress, tensorboard: Path | None = None) -> RunResults:
    """Do what is left of a run. Whatever stops it, the last checkpoint is whole."""
    with operator_session(run.server) as client, open_curve_writer(tensorboard) as curves:
        quorum, watch = _quorum(run), RunWatch(run, curves)
        if not run.checkpoint.job.summaries:
            clear_results(run.out)
            keep_copies(run.start, run.out)
        for half_written in run.out.glob(f".{FILE_NAME}.*.partial"):  # By a trainer that was killed.
            half_written.unlink()
        run.save()
        try:
            grid = AdminGrid(client)
            results = _train(
                run, grid, replace(quorum, max_reply_bytes=grid.max_reply_bytes()), progress, watch
            )
        except BaseException as error:
            _stop(run, watch, error)
            raise
        run.write_status("finished")
    return results


def _stop(run: Run, watch: RunWatch, error: BaseException) -> None:
    reason = str(error).rstrip(".") or "Interrupted"
    run.write_status("stopped", f"{reason}.")
    if not (run.out / "results.json").exists():
        watch.report(f"The run has stopped: {reason}.")
    if isinstance(error, InputError) and not run.checkpoint.job.summaries:
        run.remove()  # It is empty, and would be in the way of the corrected command.
    kept = f"{run.out / FILE_NAME} holds the rounds so far: add --resume to go on."
    if "bcg" in run.checkpoint.job.models and (ecg := model_file(run.out, "ecg")).exists():
        kept += f" {ecg} is finished, and --resume --tasks ecg ends the run without the student."
    if isinstance(error, KeyboardInterrupt):
        _log.warning("Interrupted. %s", kept)
    if isinstance(error, FedapneaError | OSError) and not isinstance(error, InputError):
        raise FedapneaError(f"{reason}. {kept}") from error


def _quorum(run: Run) -> Quorum:
    checkpoint, timeouts = run.checkpoint, run.checkpoint.timeouts
    if checkpoint.job.summaries:  # It goes on with the sites that remain.
        sites = [site for site in checkpoint.job.everyone if site in run.enrolled()]
    else:
        checkpoint.enrolled = sites = enrolled_sites(run.server, timeouts.min_sites)
        if checkpoint.settings.secure_aggregation and len(sites) < MIN_SECURE_SITES:
            raise InputError(
                f"--secure-aggregation needs at least {MIN_SECURE_SITES} sites, and this run has only "
                f"{' and '.join(sites)}. Enrol more with `fedapnea server add-site`."
            )
    minimum = timeouts.min_sites or USUAL_MIN_SITES
    return Quorum(
        sites, minimum, timeouts.wait, run.notify, refusals=checkpoint.refusals, enrolled=run.enrolled
    )


def _train(run: Run, grid: AdminGrid, quorum: Quorum, progress: Progress, watch: RunWatch) -> RunResults:
    checkpoint, name = run.checkpoint, run.checkpoint.name
    finished: dict[str, JobResult] = {}
    checkpointer = Checkpointer(
        checkpoint.job,
        run.save_round,
        keep_model=lambda _, trained: write_model(run, trained.detector),
        postpone_student=run.postpone_student,
    )

    def round_done(task: str, done: int, total: int) -> None:
        watch.refresh()
        progress(f"Training the {task.upper()} model", done, total)

    app = make_server_app(
        {name: checkpoint.settings},
        sites=quorum,
        deadline_s=checkpoint.timeouts.deadline,
        deliver=finished.__setitem__,
        progress=round_done,
        checkpointers={name: checkpointer},
        starts={name: {task: model.detector for task, model in run.start.items()}},
        on_round=lambda _, task, point: watch(task, point),
    )
    app(grid, server_context(grid.run))
    result = finished[name]
    if not result.models:
        raise InputError(
            f"No site has the data for --tasks {','.join(checkpoint.settings.tasks)}. The ECG model needs "
            "references, and the student an ECG beside a bed sensor. Each site can run `fedapnea site check`."
        )
    progress("Comparing with each site alone", 0, 1)
    _conclude(run, grid, quorum, result)
    progress("Comparing with each site alone", 1, 1)
    return write_results(run, result)


def _conclude(run: Run, grid: AdminGrid, quorum: Quorum, result: JobResult) -> None:
    """Hand the models to the sites, and ask how they do beside the sites' own."""
    checkpoint, everyone = run.checkpoint, run.checkpoint.job.everyone
    if checkpoint.comparisons or run.postpone_student:  # Whoever has gone by now is owed no wait.
        quorum = replace(quorum, minimum=0)
    # Alone, a site does all its rounds again in one go.
    deadline_s = checkpoint.timeouts.deadline + 2 * sum(model.seconds for model in result.models.values())
    consortium = QuorumConsortium(grid, quorum, deadline_s, known=everyone)
    consortium.job = checkpoint.name

    def hand_over(models: Iterable[Payload[SaveModel]], sites: Sequence[str]) -> Sequence[str]:
        for model in models:
            sites = sites and list(consortium.ask(model, sites, ModelSaved))
        return sites

    def final_models() -> list[Payload[SaveModel]]:
        detectors = (trained.detector for trained in result.models.values())
        return [Payload(describe_model(checkpoint, model), model.weights) for model in detectors]

    starts = [
        Payload(own.as_file(SaveModel, checkpoint.name, arm="start"), own.detector.weights)
        for own in run.start.values()
    ]
    sites = [site for site in everyone if site in run.enrolled() and site not in checkpoint.comparisons]
    if not (sites := list(hand_over([*starts, *final_models()], sites))):
        return
    rules = None if isinstance(result.teacher, Detector) else result.teacher
    question = Payload(Compare(run=checkpoint.name, settings=_job_for_one_site(run), rules=rules))
    for site, reply in consortium.ask(question, sites, Comparison).items():
        checkpoint.comparisons[site] = reply.body
    run.save()
    if mapped := [model for model in final_models() if model.body.ahi]:  # It comes from those figures.
        consortium = QuorumConsortium(grid, replace(quorum, minimum=0), deadline_s, known=everyone)
        consortium.job = checkpoint.name
        hand_over(mapped, list(checkpoint.comparisons))


def _job_for_one_site(run: Run) -> JobSettings:
    settings = run.checkpoint.settings
    changes: dict[str, object] = {"epochs": job_epochs(run.checkpoint.job.summaries, settings)}
    if settings.strategy not in STRATEGIES:  # Only the server need have a plug-in strategy.
        changes["strategy"] = "fedadam" if find_strategy(settings.strategy).plain_steps else "fedavg"
    if run.postpone_student:
        changes["tasks"] = ("ecg",)
    return settings.model_copy(update=changes)
