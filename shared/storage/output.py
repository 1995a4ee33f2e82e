"""Writing results so that a crash leaves no half of one, and nothing is replaced by accident."""

from __future__ import annotations

import csv
import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from fedapnea.shared.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[str, Sequence[str | float | None]]
"""A table that needs no pandas. None and NaN are empty cells."""

_FORMULA_START = r"^(?=[=+\-@\t\r])"


def check_output_folder(out: Path, *, force: bool) -> None:
    """Refuse an output that is in the way, before any work is done for it."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and the output is a folder. Choose another name.")
    if out.exists() and any(out.iterdir()) and not force:
        raise InputError(f"{out} already holds files. Choose another folder, or add --force to replace them.")


@contextmanager
def output_folder(out: Path, *, force: bool = False) -> Iterator[Path]:
    """Yield a temporary folder whose contents become `out` if the block succeeds.

    With `force`, entries of the same name are replaced. Anything else in `out` stays, so that a
    mistyped `--out` cannot delete a folder of recordings.
    """
    check_output_folder(out, force=force)
    # Inside an existing folder, which may be a mount point or all that the user can write to.
    staging = _temporary_name(out / "output" if out.exists() else out)
    try:
        staging.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another folder.") from error
    try:
        yield staging
        if out.exists():
            _move_into(staging, out)
        else:
            staging.rename(out)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path`, whole and on disk, if the block succeeds."""
    temporary = _temporary_name(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text_columns = table.select_dtypes(exclude=["number", "bool"]).columns
    guarded = {
        name: table[name].astype("string").str.replace(_FORMULA_START, "'", regex=True)
        for name in text_columns
    }
    table.assign(**guarded).to_csv(path, index=False, lineterminator="\n")


def write_columns(columns: Columns, path: Path) -> None:
    """Write as `write_csv` does, or add the rows to a table that is there."""

    def cell(value: str | float | None) -> str | float | None:
        if isinstance(value, str):
            return re.sub(_FORMULA_START, "'", value)
        return None if value is None or math.isnan(value) else value

    header = [] if path.exists() else [list(columns)]
    rows = zip(*(map(cell, column) for column in columns.values()), strict=True)
    with path.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([*header, *rows])


def write_json(content: Mapping[str, object], path: Path) -> None:
    """Write strict JSON: a figure that is undefined must be None, never NaN."""
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _temporary_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


def _move_into(source: Path, target: Path) -> None:
    for item in source.iterdir():
        if item.is_dir() and (target / item.name).is_dir():
            _move_into(item, target / item.name)
        else:
            item.replace(target / item.name)
