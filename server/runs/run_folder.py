"""A run's folder, and what is written down as the run goes."""

import contextlib
import logging
import math
import secrets
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from fedapnea.server.deployment.roster import LiveRoster
from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.server.deployment.status import RunStatus, write_run_status
from fedapnea.server.job import job_epochs
from fedapnea.server.rounds.protection import check_noise_flags, check_protections
from fedapnea.server.runs.checkpoint import (
    FILE_NAME,
    Checkpoint,
    Incident,
    add_to_history,
    load_checkpoint,
    save_checkpoint,
)
from fedapnea.server.runs.provenance import describe_model, detector_of
from fedapnea.server.runs.settings import Timeouts
from fedapnea.server.runs.starting_models import GivenModel, open_models, start_file
from fedapnea.server.strategies import find_strategy
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.process import this_process
from fedapnea.shared.models import Task
from fedapnea.shared.models.checkpoint import WEIGHTS_KEY
from fedapnea.shared.models.detector import model_metadata
from fedapnea.shared.protocol.plugins import require_installed
from fedapnea.shared.protocol.settings import UNPROTECTED, JobSettings, from_flags

_log = logging.getLogger(__name__)
_KEPT_INCIDENTS = 500


class Run:
    def __init__(
        self, server: ServerFolder, out: Path, checkpoint: Checkpoint, start: Mapping[Task, GivenModel]
    ) -> None:
        self.server = server
        self.out = out
        self.checkpoint = checkpoint
        self.start = start
        self.postpone_student = False
        self._roster = LiveRoster(server.roster_file)

    def enrolled(self) -> Collection[str]:
        return self._roster().sites.keys()

    def save(self) -> None:
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            save_checkpoint(self.checkpoint, self.out / FILE_NAME, self._as_model())
        except OSError as error:
            raise FedapneaError(f"Cannot write {self.out / FILE_NAME}: {error.strerror}.") from error
        self.write_status("running")

    def save_round(self) -> None:
        """A model has changed, and the figures of what it was no longer hold."""
        self.checkpoint.comparisons.clear()
        (self.out / "results.json").unlink(missing_ok=True)
        self.save()
        if task := self._current_task():
            add_to_history(self.out / FILE_NAME, task, len(self.checkpoint.job.models[task].curve))

    def remove(self) -> None:
        (self.out / FILE_NAME).unlink()
        for task in self.start:
            start_file(self.out, task).unlink()
        with contextlib.suppress(OSError):
            start_file(self.out, "ecg").parent.rmdir()

    def _current_task(self) -> Task | None:
        """Return the model that is being trained or, if none is, the last."""
        begun = {task: model for task, model in self.checkpoint.job.models.items() if model.curve}
        unfinished = (task for task, model in begun.items() if model.calibration is None)
        return next(unfinished, next(reversed(begun), None))

    def _as_model(self) -> dict[str, str]:
        models, task = self.checkpoint.job.models, self._current_task()
        if task and models[task].calibration and detector_of(self.checkpoint, "ecg"):
            task = "ecg"
        if task is None or (detector := detector_of(self.checkpoint, task)) is None:
            return {}
        about = describe_model(self.checkpoint, detector).sections
        return model_metadata(detector, **about) | {WEIGHTS_KEY: f"{task}/weights/"}

    def notify(self, text: str) -> None:
        """Put something that happened to a site in the log, the status and the report."""
        _log.warning(text)
        self.checkpoint.incidents.append(Incident(time=datetime.now(UTC), text=text))
        del self.checkpoint.incidents[:-_KEPT_INCIDENTS]
        self.write_status("running", text)

    def write_status(self, state: Literal["running", "stopped", "finished"], note: str = "") -> None:
        models, (pid, started) = self.checkpoint.job.models, this_process()
        task = self._current_task()
        status = RunStatus(
            name=self.checkpoint.name,
            out=self.out.absolute(),
            state=state,
            task=task,
            round=len(models[task].curve) if task else 0,
            rounds=self.checkpoint.settings.rounds,
            note=note,
            pid=pid,
            started=started,
        )
        with contextlib.suppress(OSError):  # A line in a list is not worth a run.
            write_run_status(self.server, status)


def open_run(
    server: ServerFolder,
    out: Path,
    flags: Mapping[str, object],
    *,
    resume: bool,
    force: bool,
    init: Sequence[Path] = (),
) -> Run:
    """Return a new run or, with `resume`, the one in `out` if there is one. A flag of None is not given."""
    given = {name: value for name, value in flags.items() if value is not None}
    timeouts = {name: given.pop(name) for name in Timeouts.model_fields if name in given}
    if resume and force:
        raise InputError("--resume goes on with a run, and --force replaces it. Give one of them.")
    start = open_models(init)
    if resume and (out / FILE_NAME).exists():
        return _reopen(server, out, given, timeouts, start)

    check_run_folder(out, force=force)
    for task, model in start.items():
        if given.setdefault(f"{task}_model", name := model.detector.architecture.name) != name:
            raise InputError(f"--init gives a {name} model. Leave --{task}-model out, or --init.")
    # The settings are fixed before any site is heard, and hospitals have nights enough for short rounds.
    settings = from_flags(JobSettings, **given).suited_to(training_minutes=math.inf)
    if "bcg" in start and "bcg" not in settings.tasks:
        raise InputError("--init names a student, and --tasks leaves the student out. Drop one of the two.")
    require_installed(settings)
    find_strategy(settings.strategy)
    check_noise_flags(settings)
    check_protections(settings)
    checkpoint = Checkpoint(
        name=new_run_name(),
        settings=settings,
        timeouts=from_flags(Timeouts, **timeouts),
        start={task: model.lineage for task, model in start.items()},
    )
    return Run(server, out, checkpoint, start)


def new_run_name() -> str:
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


def check_run_folder(out: Path, *, force: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and a run is a folder. Choose another name.")
    if not force and any(not file.name.startswith(".") for file in out.glob("*")):
        hint = (
            "Add --resume to go on with that run" if (out / FILE_NAME).exists() else "Choose another folder"
        )
        raise InputError(f"{out} already holds files. {hint}, or add --force to replace them.")


def _reopen(
    server: ServerFolder,
    out: Path,
    given: dict[str, object],
    timeouts: Mapping[str, object],
    start: Mapping[Task, GivenModel],
) -> Run:
    checkpoint = load_checkpoint(path := out / FILE_NAME)
    run = Run(server, out, checkpoint, open_models(start_file(out, task) for task in checkpoint.start))
    for task, model in start.items():
        if task not in run.start or run.start[task].detector.fingerprint != model.detector.fingerprint:
            raise InputError(
                f"{path} is of a run from other weights. Leave --init out, or choose another --out."
            )
    saved, asked = checkpoint.settings, from_flags(JobSettings, **checkpoint.settings.model_dump() | given)
    if asked.tasks == ("ecg",) != saved.tasks and "ecg" in checkpoint.job.models:
        run.postpone_student = True
        del given["tasks"]
    if asked.rounds > saved.rounds:
        del given["rounds"]
    _check_same_job(saved, given, path)
    if asked.rounds > saved.rounds:
        _extend(checkpoint, asked.rounds, path)
    checkpoint.timeouts = from_flags(Timeouts, **checkpoint.timeouts.model_dump() | dict(timeouts))
    return run


def _extend(checkpoint: Checkpoint, rounds: int, path: Path) -> None:
    """The rounds keep their length, and the learning rate follows the longer run's schedule."""
    settings, job = checkpoint.settings, checkpoint.job
    if settings.epsilon is not None:
        raise InputError(
            f"{path} is of a run whose noise is for {settings.rounds} rounds, and more would pass its "
            "--epsilon. Start a new run, with its own --epsilon and with --init."
        )
    epochs = job_epochs(job.summaries, settings) if job.summaries else settings.epochs
    checkpoint.settings = settings.model_copy(update={"rounds": rounds, "epochs": epochs})
    for model in job.models.values():
        model.calibration = None


def _check_same_job(saved: JobSettings, given: Mapping[str, object], path: Path) -> None:
    asked = from_flags(JobSettings, **saved.model_dump() | dict(given))
    for name in given:
        if getattr(asked, name) != (value := getattr(saved, name)):
            was = ",".join(map(str, value)) if isinstance(value, tuple) else value or "at its default"
            flag = "--" + name.replace("_", "-")
            had = f"without {flag}" if name in UNPROTECTED and not value else f"with {flag} {was}"
            raise InputError(
                f"{path} is of a run {had}. Leave the flag out to go on with it, or choose another --out."
            )
