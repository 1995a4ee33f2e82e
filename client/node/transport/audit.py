"""The audit log: a line of JSON for each message that the site is asked, and for each that it lets leave."""

import hashlib
import json
import os
from datetime import UTC, datetime
from pathlib import Path

from flwr.app import ConfigRecord, Message

from fedapnea.shared.protocol.serialization import REFUSED
from fedapnea.shared.storage.documents import FORMAT

_LONGEST_TEXT = 8192  # Ample for any real question, and a server cannot fill the disk with one.


def record_asked(path: Path, message: Message) -> None:
    _append(path, "asked", message.metadata.message_id, message)


def record_sent(path: Path, reply: Message) -> None:
    """Call this before sending: if it cannot be written down, it must not leave."""
    _append(path, "sent", reply.metadata.reply_to_message_id, reply)


def _append(path: Path, event: str, exchange: str, message: Message) -> None:
    entry = {
        "format": FORMAT,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "event": event,
        "run": message.metadata.group_id[:40],
        "exchange": exchange[:16],
        **_describe(message, in_full=event == "asked"),
    }
    line = (json.dumps(entry) + "\n").encode()
    with open(path, "ab", buffering=0, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        end = file.tell()
        try:
            while line:
                line = line[file.write(line) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(end)  # A full disk leaves no half of a line.
            raise


def _describe(message: Message, *, in_full: bool) -> dict[str, object]:
    """Describe what is in the message itself, and not what the code meant to put there."""
    if message.has_error():
        refusal = {"refused": True} if message.error.code == REFUSED else {}
        return {**refusal, "error": (message.error.reason or "")[:_LONGEST_TEXT]}
    fields = message.content.config_records.get("parcel", ConfigRecord())
    contents = {
        name[:40]: value if isinstance(value, bytes) else str(value).encode()
        for name, value in list(fields.items())[:8]
    }
    text = str(fields.get("body", ""))
    try:
        body = json.loads(text[:_LONGEST_TEXT]) if in_full else _outline(json.loads(text))
    except (ValueError, RecursionError):
        body = "unreadable"
    parts = {
        name: {"bytes": len(part), "sha256": hashlib.sha256(part).hexdigest()}
        for name, part in contents.items()
        if part
    }
    return {"body": body, "parts": parts}


def _outline(value: object) -> object:
    """Return a reply's fields, with each list of numbers replaced by its length."""
    if isinstance(value, dict):
        return {name: _outline(item) for name, item in value.items()}
    if isinstance(value, list):
        is_numbers = value and all(isinstance(item, int | float) for item in value)
        return f"{len(value)} numbers" if is_numbers else [_outline(item) for item in value]
    return value
