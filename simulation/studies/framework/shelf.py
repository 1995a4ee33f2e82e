"""An unfinished study on disk: what it set out to do, and each trial that it has finished."""

import gzip
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import ConfigDict, JsonValue, ValidationError

from server.results import Privacy
from shared.deployment.files import Document, locked, read_document, write_document, write_file
from shared.errors import InputError
from shared.output import check_output_folder
from shared.settings import Schema
from simulation.arms.harvest import Harvest
from simulation.outcome import Training

FOLDER = "unfinished"
_AFRESH = "Add --force to start afresh, or choose another folder."
_TABLES = ("predictions", "teacher_events", "measurements")


class Plan(Document):
    """All that decides a study's figures. Trials of two plans must never meet in one result."""

    study: str
    size: str
    version: str
    checksums: dict[str, str]
    settings: dict[str, dict[str, JsonValue]]
    """By variant."""
    splits: dict[str, str]
    """By variant, a digest of who goes where."""

    def difference(self, other: Self) -> str | None:
        """Say what this plan had that `other` has not."""
        for name, how in (("study", "as the study"), ("size", "with --size"), ("version", "by fedapnea")):
            if getattr(self, name) != getattr(other, name):
                return f"{how} {getattr(self, name)}"
        if file := _first_difference(self.checksums, other.checksums):
            return f"with other data ({file} differs)"
        if self.settings.keys() != other.settings.keys():
            return f"with the variants {', '.join(self.settings)}"
        for variant, settings in self.settings.items():
            if key := _first_difference(settings, other.settings[variant]):
                return f"with other settings ({key} was {settings.get(key)})"
        return "with other people or sites (see subjects.csv)" if self.splits != other.splits else None


class _Table(Schema):
    model_config = ConfigDict(allow_inf_nan=True, ser_json_inf_nan="constants")

    types: dict[str, str]
    columns: dict[str, list[Any]]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        cells = frame.astype(object).where(frame.notna(), None)
        return cls(types=frame.dtypes.astype(str).to_dict(), columns=cells.to_dict("list"))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns).astype(self.types)


class _Stored(Document):
    model_config = ConfigDict(allow_inf_nan=True, ser_json_inf_nan="constants")

    tables: dict[str, _Table]
    trainings: tuple[Training, ...]
    privacy: Privacy


@dataclass(frozen=True)
class Shelf:
    folder: Path

    def save(self, variant: str, trial: int, harvest: Harvest) -> None:
        tables = {name: _Table.of(getattr(harvest, name)) for name in _TABLES}
        stored = _Stored(tables=tables, trainings=harvest.trainings, privacy=harvest.privacy)
        write_file(self._file(variant, trial), gzip.compress(stored.model_dump_json().encode(), 1))

    def load(self, variant: str, trial: int) -> Harvest | None:
        """Return a finished trial. One that is missing or damaged is simply done again."""
        try:
            stored = _Stored.model_validate_json(gzip.decompress(self._file(variant, trial).read_bytes()))
        except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValidationError):
            return None
        tables = {name: stored.tables[name].frame() for name in _TABLES}
        return Harvest(**tables, trainings=stored.trainings, privacy=stored.privacy)

    def _file(self, variant: str, trial: int) -> Path:
        return self.folder / f"{variant}-{trial}.json.gz"


def check_study_folder(out: Path, *, force: bool) -> None:
    """Refuse a folder that holds anything but an unfinished study, before any work is done."""
    if not (out / FOLDER / "plan.json").exists():
        check_output_folder(out, force=force)


@contextmanager
def open_shelf(out: Path, plan: Plan, *, force: bool) -> Iterator[Shelf]:
    """Yield the shelf of this very plan. It goes if the block succeeds, and otherwise stays."""
    folder = out / FOLDER
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another folder.") from error
    with locked(folder / "lock", f"A study is running in {out}. Wait for it, or choose another folder."):
        if force or not (folder / "plan.json").exists():
            _remove_trials(folder)
            write_document(folder / "plan.json", plan)
        elif difference := read_document(folder / "plan.json", Plan, _AFRESH).difference(plan):
            raise InputError(
                f"{out} holds a study that was begun {difference}. Run it as before to resume. {_AFRESH}"
            )
        yield Shelf(folder)
        (folder / "plan.json").unlink()
        _remove_trials(folder)
        (folder / "lock").unlink()
    with suppress(OSError):  # Someone has put a file of their own there.
        folder.rmdir()


def _remove_trials(folder: Path) -> None:
    for file in (*folder.glob("*.json.gz"), *folder.glob(".*.partial")):
        file.unlink()


def _first_difference(old: Mapping[str, object], new: Mapping[str, object]) -> str | None:
    return next((key for key in (*old, *new) if old.get(key) != new.get(key)), None)
