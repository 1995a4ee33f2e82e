"""Sites and runs, whether the server is running or not."""

from datetime import datetime
from pathlib import Path
from typing import Literal

from fedapnea.server.deployment.operator import online_sites
from fedapnea.server.deployment.roster import read_roster
from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.shared.core.process import is_alive
from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.models import Task
from fedapnea.shared.protocol.enrolment import key_fingerprint
from fedapnea.shared.storage.documents import Document, read_document, write_document


class RunStatus(Document):
    name: Name
    out: Path
    state: Literal["running", "stopped", "finished"]
    task: Task | None
    round: int
    rounds: int
    note: str
    """The latest word of a site or a wait, or why the run stopped."""
    pid: int
    started: float
    """When that process began, since a number alone may have gone to another."""


class EnrolledSite(Schema):
    name: str
    online: bool
    fingerprint: str


class ServerStatus(Schema):
    running: bool
    address: str
    fingerprint: str
    certificate_expires: datetime
    sites: list[EnrolledSite]
    runs: list[RunStatus]


def write_run_status(folder: ServerFolder, run: RunStatus) -> None:
    (folder.path / "runs").mkdir(exist_ok=True)
    write_document(folder.path / "runs" / f"{run.name}.json", run)


def read_status(folder: ServerFolder) -> ServerStatus:
    online, invitation = online_sites(folder), folder.invitation()
    return ServerStatus(
        running=online is not None,
        address=invitation.address,
        fingerprint=invitation.fingerprint,
        certificate_expires=folder.certificate_expiry(),
        sites=[
            EnrolledSite(name=name, online=name in (online or ()), fingerprint=key_fingerprint(key))
            for name, key in read_roster(folder.roster_file).sites.items()
        ],
        runs=[_read_run(path) for path in sorted(folder.path.glob("runs/*.json"))],
    )


def _read_run(path: Path) -> RunStatus:
    run = read_document(path, RunStatus, "Delete it: it serves only this list.")
    if run.state == "running" and not is_alive(run.pid, run.started):
        return run.model_copy(update={"state": "stopped", "note": "The trainer was killed."})
    return run
