"""What a site is doing, has sent and has spent. It is read from the folder, so nothing is contacted."""

import contextlib
import json
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.shared.core.process import is_alive, this_process
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models import MODELS
from fedapnea.shared.storage.documents import Document, read_document, write_document

State = Literal["stopped", "connecting", "preparing", "connected"]
_DOING = {
    "describe": "Looking for new recordings",
    "count-rules": "Calibrating the rule teacher",
    "evaluate": "Calibrating a model",
    "mask": "Exchanging keys for secure aggregation",
    "keep": "Saving a model",
    "compare": "Training its own models, to compare",
    "assess": "Testing a model",
}


class _Activity(Document):
    state: State
    detail: str
    since: datetime
    pid: int
    started: float


class RunTraffic(BaseModel):
    """What left in one run."""

    run: str
    first: datetime
    last: datetime
    messages: Counter[str] = Field(default_factory=Counter)
    """By their kind in the audit log, with `refusal` and `error`."""
    bytes_sent: int = 0
    last_refusal: str | None = None
    epsilon: float | None = None
    """Of this run's noisy rounds, if it had any."""


class Budget(Schema):
    epsilon: float
    delta: float
    max_epsilon: float | None
    exact_runs: int
    """Runs without noise, which `epsilon` does not cover."""


class SiteStatus(Schema):
    name: str
    server: str
    running: bool
    state: State
    since: datetime | None
    doing: str
    policy: str
    runs: list[RunTraffic]
    unreadable_lines: int
    """Of the audit log. What they recorded is missing from `runs`."""
    spent: Budget


class _Line(BaseModel):
    time: datetime
    event: Literal["asked", "sent"]
    run: str
    body: Any = None
    parts: dict[str, dict[str, Any]] = Field(default_factory=dict)
    error: str | None = None
    refused: bool = False


def note_activity(folder: SiteFolder, state: State, detail: str = "") -> None:
    pid, started = this_process()
    activity = _Activity(state=state, detail=detail, since=datetime.now(UTC), pid=pid, started=started)
    with contextlib.suppress(OSError):  # A status is not worth a run.
        write_document(folder.activity_file, activity, private=True)


def read_status(folder: SiteFolder) -> SiteStatus:
    policy, ledger = folder.settings, read_ledger(folder.ledger_file)
    runs: dict[str, RunTraffic] = {}
    last, unreadable = None, 0
    for line in _read_audit(folder):
        last, unreadable = line or last, unreadable + (line is None)
        if line and line.event == "sent":
            _add(runs.setdefault(line.run, RunTraffic(run=line.run, first=line.time, last=line.time)), line)
    for run in runs.values():
        if own := tuple(charge for charge in ledger.charges if charge.run == run.run):
            run.epsilon = ledger.model_copy(update={"charges": own}).epsilon(policy.delta)
    state, since, doing = _activity(folder, last)
    return SiteStatus(
        name=policy.name,
        server=folder.invitation.address,
        running=state != "stopped",
        state=state,
        since=since,
        doing=doing,
        policy=policy.limits(),
        runs=list(runs.values()),
        unreadable_lines=unreadable,
        spent=Budget(
            epsilon=ledger.epsilon(policy.delta),
            delta=policy.delta,
            max_epsilon=policy.max_epsilon,
            exact_runs=len(ledger.exact_runs),
        ),
    )


def _activity(folder: SiteFolder, last: _Line | None) -> tuple[State, datetime | None, str]:
    path = folder.activity_file
    now = read_document(path, _Activity, "Delete it: it serves only this status.") if path.exists() else None
    if now is None or now.state == "stopped" or not is_alive(now.pid, now.started):
        return "stopped", None, f"Start it with `fedapnea site start {folder.path}`."
    if now.state != "connected":
        return now.state, now.since, now.detail
    if last and last.event == "asked" and last.time >= now.since.replace(microsecond=0):
        return now.state, now.since, f"{_describe(last.body)}, for run {last.run}."
    return now.state, now.since, "Waiting for the server's next request."


def _describe(body: Any) -> str:
    """A request is the server's text, and need not be a valid one."""
    with contextlib.suppress(AttributeError, KeyError, TypeError, ValueError):
        question = body.get("question") or body
        if question["kind"] != "train":
            return _DOING[question["kind"]]
        name, schedule = question["lesson"]["architecture"]["name"], question["schedule"]
        model = f"the {MODELS[name].task.upper()} model" if name in MODELS else "a plug-in model"
        return f"Training {model}: round {schedule['round']:d} of {schedule['rounds']:d}"
    return "Answering a request"


def _add(run: RunTraffic, line: _Line) -> None:
    kind = line.body.get("kind", "error") if isinstance(line.body, dict) else "error"
    run.messages["refusal" if line.refused else kind] += 1
    run.bytes_sent += len(line.error or "") + sum(part.get("bytes", 0) for part in line.parts.values())
    run.last, run.last_refusal = line.time, line.error if line.refused else run.last_refusal


def _read_audit(folder: SiteFolder) -> Iterator[_Line | None]:
    if not folder.audit_file.exists():
        return
    with folder.audit_file.open("rb") as file:
        for text in file:
            try:
                line = _Line.model_validate(json.loads(text))
            except (ValidationError, ValueError, RecursionError):
                yield None
            else:  # A run's name is the server's text too, and goes to a terminal.
                yield line.model_copy(update={"run": "".join(filter(str.isprintable, line.run))})
