"""Training across the connected sites, from the first request to the report."""

import logging
from dataclasses import replace
from typing import NoReturn

from flwr.serverapp import Grid

from fedapnea.server.app import make_server_app
from fedapnea.server.deployment.operator import online_sites, operator_client
from fedapnea.server.deployment.roster import read_roster
from fedapnea.server.flower_adapter import server_context
from fedapnea.server.job import job_epochs
from fedapnea.server.rounds.quorum import Quorum, QuorumConsortium
from fedapnea.server.rounds.results import JobResult
from fedapnea.server.rounds.state import Checkpointer
from fedapnea.server.runs.checkpoint import FILE_NAME
from fedapnea.server.runs.files import clear_results, training_data, write_models, write_results
from fedapnea.server.runs.results import RunResults
from fedapnea.server.runs.run_folder import Run
from fedapnea.server.runs.settings import USUAL_MIN_SITES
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
from fedapnea.shared.storage.documents import locked

_log = logging.getLogger(__name__)


def train(run: Run, progress: Progress = no_progress) -> RunResults:
    """Do what is left of a run. Whatever stops it, the last checkpoint is whole."""
    server = run.server
    if online_sites(server) is None:
        raise InputError(f"The server is not running. Start it with `fedapnea server start {server.path}`.")
    quorum = _quorum(run)
    busy = f"Another run is training on {server.path}. See `fedapnea server status`, and wait or stop it."
    with locked(server.private / "trainer.lock", busy), operator_client(server) as client:
        if not run.checkpoint.job.summaries:
            clear_results(run.out)
        for half_written in run.out.glob(f".{FILE_NAME}.*.partial"):  # By a trainer that was killed.
            half_written.unlink()
        run.save()
        try:
            results = _train(run, AdminGrid(client), quorum, progress)
        except BaseException as error:
            run.write_status("stopped", str(error) or "Interrupted.")
            if isinstance(error, InputError) and not run.checkpoint.job.summaries:
                (
                    run.out / FILE_NAME
                ).unlink()  # It is empty, and would be in the way of the corrected command.
            kept = f"{run.out / FILE_NAME} holds the rounds so far: add --resume to go on."
            if isinstance(error, KeyboardInterrupt):
                _log.warning("Interrupted. %s", kept)
            if isinstance(error, FedapneaError | OSError) and not isinstance(error, InputError):
                raise FedapneaError(f"{str(error).rstrip('.')}. {kept}") from error
            raise
        run.write_status("finished")
    return results


def _quorum(run: Run) -> Quorum:
    enrolled, timeouts = list(read_roster(run.server.roster_file).sites), run.checkpoint.timeouts
    if not enrolled:
        raise InputError(f"{run.server.path} has no site. Enrol some with `fedapnea server add-site`.")
    minimum = timeouts.min_sites or min(USUAL_MIN_SITES, len(enrolled))
    if minimum > len(enrolled):
        raise InputError(f"--min-sites is {minimum}, and only {', '.join(enrolled)} are enrolled. Lower it.")
    # A run keeps the sites that it began with.
    members = [site for site in run.checkpoint.job.summaries if site in enrolled]
    sites = members or enrolled
    if run.checkpoint.settings.secure_aggregation and len(sites) < MIN_SECURE_SITES:
        raise InputError(
            f"--secure-aggregation needs at least {MIN_SECURE_SITES} sites, and this run has only "
            f"{' and '.join(sites)}. Enrol more with `fedapnea server add-site`."
        )
    return Quorum(sites, minimum, timeouts.wait, run.notify, refusals=run.checkpoint.refusals)


def _train(run: Run, grid: Grid, quorum: Quorum, progress: Progress) -> RunResults:
    checkpoint = run.checkpoint
    finished: dict[str, JobResult] = {}
    app = make_server_app(
        {checkpoint.name: checkpoint.settings},
        sites=quorum,
        deadline_s=checkpoint.timeouts.deadline,
        deliver=finished.__setitem__,
        progress=lambda task, done, total: progress(f"Training the {task.upper()} model", done, total),
        fail=_raise,
        checkpointers={checkpoint.name: Checkpointer(checkpoint.job, run.save)},
    )
    app(grid, server_context(grid.run))
    result = finished[checkpoint.name]
    if not result.models:
        raise InputError(
            f"No site has the data for --tasks {','.join(checkpoint.settings.tasks)}. The ECG model needs "
            "references, and the student an ECG beside a bed sensor. Each site can run `fedapnea site check`."
        )
    write_models(run, result)  # Now, so that a wait for the sites' figures does not hold them back.
    progress("Comparing with each site alone", 0, 1)
    _conclude(run, grid, quorum, result)
    progress("Comparing with each site alone", 1, 1)
    return write_results(run, result)


def _conclude(run: Run, grid: Grid, quorum: Quorum, result: JobResult) -> None:
    """Hand the models to the sites, and ask how they do beside the sites' own."""
    checkpoint = run.checkpoint
    members = [site for site in checkpoint.job.summaries if site in quorum.sites]
    sites = [site for site in members if site not in checkpoint.comparisons]
    if (
        checkpoint.comparisons
    ):  # This is a second chance for those who missed the end, and none is owed a wait.
        quorum = replace(quorum, minimum=0)
    settings = checkpoint.settings.model_copy(
        update={"epochs": job_epochs(checkpoint.job.summaries, checkpoint.settings)}
    )
    # Alone, a site does all its rounds again in one go.
    deadline_s = checkpoint.timeouts.deadline + 2 * sum(model.seconds for model in result.models.values())
    consortium = QuorumConsortium(grid, quorum, deadline_s, known=checkpoint.job.summaries)
    consortium.job = checkpoint.name
    for task, trained in result.models.items():
        model = trained.detector
        keep = SaveModel(
            run=checkpoint.name,
            architecture=model.architecture,
            calibration=model.calibration,
            training_data=training_data(checkpoint.job, task),
            settings=settings,
        )
        sites = list(consortium.ask(Payload(keep, model.weights), sites, ModelSaved))
    rules = None if isinstance(result.teacher, Detector) else result.teacher
    question = Payload(Compare(run=checkpoint.name, settings=settings, rules=rules))
    for site, reply in consortium.ask(question, sites, Comparison).items():
        checkpoint.comparisons[site] = reply.body
    run.save()


def _raise(error: Exception) -> NoReturn:
    raise error
