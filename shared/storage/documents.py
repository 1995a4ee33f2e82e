"""The small files of a server's or a site's folder: versioned, checked, and written whole."""

import difflib
import fcntl
import json
import os
import textwrap
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.storage.output import output_file
from fedapnea.shared.storage.text import read_text, read_toml

FORMAT = 1


class Document(Schema):
    format: int = FORMAT


D = TypeVar("D", bound=Document)


def read_document(path: Path, schema: type[D], hint: str) -> D:
    """Read a JSON or TOML file, or say what is wrong with it and then `hint`."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. {hint}")
    try:
        content = read_toml(path) if path.suffix == ".toml" else json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not JSON. {hint}") from error
    return parse_document(content, schema, path, hint)


def parse_document(content: object, schema: type[D], path: Path, hint: str) -> D:
    if isinstance(content, dict) and isinstance(number := content.get("format"), int) and number > FORMAT:
        raise InputError(f"{path} was written by a newer fedapnea (format {number}). Upgrade to open it.")
    try:
        return schema.model_validate(content)
    except ValidationError as invalid:
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key = ".".join(map(str, error["loc"])) or "its content"
        likely = "".join(f" ({name}?)" for name in difflib.get_close_matches(key, schema.model_fields, 1))
        causes = {"missing": f"lacks {key}", "extra_forbidden": f"has {key!r}, which is not known{likely}"}
        wrong = f"is wrong in {key}: {error['msg'].removeprefix('Value error, ')}"
        raise InputError(f"{path} {causes.get(error['type'], wrong)}. {hint}") from None


def write_document(path: Path, document: Document, *, private: bool = False) -> None:
    write_file(path, (document.model_dump_json(indent=2) + "\n").encode(), private=private)


def write_toml(
    path: Path, document: Document, comments: Mapping[str, str], optional: Collection[str] = ()
) -> None:
    """Write flat settings for a person to edit. One that is `optional` or not set is only its comment."""
    lines = []
    for key, value in document.model_dump(mode="json").items():
        if key in comments:
            lines += ["", textwrap.indent(comments[key], "# ")]
        if value is not None and key not in optional:
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
    write_file(path, "\n".join([*lines, ""]).encode())


def write_file(path: Path, content: bytes, *, private: bool = False) -> None:
    """A private file is never, even for a moment, readable by anyone but its owner."""
    with output_file(path) as temporary:
        temporary.touch(0o600 if private else 0o666)
        temporary.write_bytes(content)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # Not every file system can.
            os.fsync(folder)  # Or a power cut could bring the old file back, and with it a spent budget.
    finally:
        os.close(folder)


def check_private(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} is missing. Restore it from a backup.")
    if path.stat().st_mode & 0o077:
        raise InputError(f"{path} is open to other users. Run: chmod go= {path}")


def check_new_folder(path: Path) -> None:
    """There is no --force here: it would destroy a key."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists, and may hold keys. Choose a new or empty folder.")


@contextmanager
def locked(path: Path, busy: str | None = None) -> Iterator[None]:
    """Hold a lock that ends with the process, however that ends. Raise `busy` if it is held; or wait."""
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (fcntl.LOCK_NB if busy else 0))
        except BlockingIOError:
            raise InputError(busy) from None
        yield
    finally:
        os.close(descriptor)
