"""A run's folder, and what is written down as the run goes."""

import contextlib
import logging
import math
import secrets
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import psutil

from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.server.deployment.status import RunStatus, write_run_status
from fedapnea.server.rounds.protection import check_noise_flags, check_protections
from fedapnea.server.runs.checkpoint import FILE_NAME, Checkpoint, Incident, load_checkpoint, save_checkpoint
from fedapnea.server.runs.settings import Timeouts
from fedapnea.server.strategies import find_strategy
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.protocol.settings import UNPROTECTED, JobSettings, from_flags

_log = logging.getLogger(__name__)
_KEPT_INCIDENTS = 500


class Run:
    def __init__(self, server: ServerFolder, out: Path, checkpoint: Checkpoint) -> None:
        self.server = server
        self.out = out
        self.checkpoint = checkpoint

    def save(self) -> None:
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            save_checkpoint(self.checkpoint, self.out / FILE_NAME)
        except OSError as error:
            raise FedapneaError(f"Cannot write {self.out / FILE_NAME}: {error.strerror}.") from error
        self.write_status("running")

    def notify(self, text: str) -> None:
        """Put something that happened to a site in the log, the status and the report."""
        _log.warning(text)
        self.checkpoint.incidents.append(Incident(time=datetime.now(UTC), text=text))
        del self.checkpoint.incidents[:-_KEPT_INCIDENTS]
        self.write_status("running", text)

    def write_status(self, state: Literal["running", "stopped", "finished"], note: str = "") -> None:
        models, trainer = self.checkpoint.job.models, psutil.Process()
        task = next(reversed(models), None)
        status = RunStatus(
            name=self.checkpoint.name,
            out=self.out.absolute(),
            state=state,
            task=task,
            round=len(models[task].curve) if task else 0,
            rounds=self.checkpoint.settings.rounds,
            note=note,
            pid=trainer.pid,
            started=trainer.create_time(),
        )
        with contextlib.suppress(OSError):  # A line in a list is not worth a run.
            write_run_status(self.server, status)


def open_run(
    server: ServerFolder, out: Path, flags: Mapping[str, object], *, resume: bool, force: bool
) -> Run:
    """Return a new run or, with `resume`, the one in `out` if there is one. A flag of None is not given."""
    given = {name: value for name, value in flags.items() if value is not None}
    timeouts = {name: given.pop(name) for name in Timeouts.model_fields if name in given}
    path = out / FILE_NAME
    if resume and force:
        raise InputError("--resume goes on with a run, and --force replaces it. Give one of them.")
    if resume and path.exists():
        checkpoint = load_checkpoint(path)
        _check_same_job(checkpoint.settings, given, path)
        checkpoint.timeouts = from_flags(Timeouts, **checkpoint.timeouts.model_dump() | timeouts)
        return Run(server, out, checkpoint)

    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and a run is a folder. Choose another name.")
    if not force and any(not file.name.startswith(".") for file in out.glob("*")):
        hint = "Add --resume to go on with that run" if path.exists() else "Choose another folder"
        raise InputError(f"{out} already holds files. {hint}, or add --force to replace them.")
    # The settings are fixed before any site is heard, and hospitals have nights enough for short rounds.
    settings = from_flags(JobSettings, **given).suited_to(training_minutes=math.inf)
    find_strategy(settings.strategy)
    check_noise_flags(settings)
    check_protections(settings)
    name = f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    return Run(
        server, out, Checkpoint(name=name, settings=settings, timeouts=from_flags(Timeouts, **timeouts))
    )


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
