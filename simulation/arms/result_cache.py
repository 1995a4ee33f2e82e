"""An unfinished simulation or study on disk: what it set out to do, and each trial that it has finished."""

import gzip
import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import ConfigDict, JsonValue, ValidationError
from safetensors import SafetensorError

from fedapnea.server.rounds.results import JobResult, Privacy, Trained
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import FORMAT as MODEL_FORMAT
from fedapnea.shared.models.detector import Detector, load_detector, read_metadata, save_detector
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.storage.documents import (
    FORMAT,
    Document,
    locked,
    read_document,
    write_document,
    write_file,
)
from fedapnea.shared.storage.output import check_output_folder
from fedapnea.simulation.arms.fold_result import FoldResult
from fedapnea.simulation.arms.outcome import FoldTraining
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import Experiment

FOLDER = "unfinished"
_MODELS = "models.json"
_AFRESH = "Add --force to start afresh, or choose another folder."
_FREE_TO_CHANGE = {"deadline", "deterministic", "device", "ray_address", "site_cpus", "site_gpus"}
"""On resuming: the very things that may have stopped the run."""
_EARLIER_DEFAULTS = {"ecg_model": "scattering", "bcg_model": "any-bed"}
_DAMAGE = (OSError, EOFError, zlib.error, SafetensorError, KeyError, TypeError, ValueError)
_TABLES = ("predictions", "teacher_events", "measurements")


class RunManifest(Document):
    """All that decides a run's figures. Trials of two plans must never meet in one result."""

    command: str
    version: str
    checksums: dict[str, str]
    settings: dict[str, dict[str, JsonValue]]
    """By variant."""
    splits: dict[str, str]
    """By variant, a digest of who goes where."""

    @classmethod
    def of(
        cls,
        command: str,
        experiments: Mapping[str, Experiment],
        channels: Channels,
        checksums: dict[str, str],
    ) -> Self:
        read = {"ecg": channels.ecg, "bcg": list(channels.bcg), "fs": channels.fs}
        read |= {"rr": channels.rr, "beat_detector": channels.beat_detector}
        first = next(iter(experiments.values())).trials[0]
        starts = {f"--init {task}": detector.fingerprint for task, detector in first.start.items()}
        return cls(
            command=command,
            version=version("fedapnea"),
            checksums=checksums | starts,
            settings={
                name: experiment.settings.model_dump(mode="json", exclude=_FREE_TO_CHANGE) | read
                for name, experiment in experiments.items()
            },
            splits={
                name: hashlib.sha256(ascii([trial.fold for trial in experiment.trials]).encode()).hexdigest()
                for name, experiment in experiments.items()
            },
        )

    def difference(self, other: Self) -> str | None:
        """Say what this plan had that `other` has not. A setting that it did not know of had its default."""
        if self.command != other.command:
            return f"as fedapnea {self.command}"
        if file := _first_difference(self.checksums, other.checksums):
            return f"with other data ({file} differs)"
        if self.settings.keys() != other.settings.keys():
            return f"with the variants {', '.join(self.settings)}"
        defaults = SimulationSettings().model_dump(mode="json", exclude=_FREE_TO_CHANGE)
        for variant, stored in self.settings.items():
            settings = defaults | stored
            if key := _first_difference(settings, defaults | other.settings[variant]):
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
    trainings: tuple[FoldTraining, ...]
    privacy: Privacy


class _Arm(Schema):
    tasks: tuple[Task, ...]
    rules: RuleSettings
    learned_teacher: bool
    privacy: Privacy


class _Models(Document):
    arms: dict[str, _Arm]


@dataclass(frozen=True)
class ResultCache:
    folder: Path
    notes: tuple[str, ...] = ()
    """What a reader must be told of the trials that it already held."""

    def save(self, variant: str, trial: int, fold_result: FoldResult) -> None:
        tables = {name: _Table.of(getattr(fold_result, name)) for name in _TABLES}
        stored = _Stored(tables=tables, trainings=fold_result.trainings, privacy=fold_result.privacy)
        write_file(self._file(variant, trial), gzip.compress(stored.model_dump_json().encode(), 1))

    def load(self, variant: str, trial: int) -> FoldResult | None:
        """Return a finished trial. One that is missing or damaged is simply done again."""
        try:
            stored = _Stored.model_validate_json(gzip.decompress(self._file(variant, trial).read_bytes()))
        except (*_DAMAGE, ValidationError):
            return None
        tables = {name: stored.tables[name].frame() for name in _TABLES}
        return FoldResult(**tables, trainings=stored.trainings, privacy=stored.privacy)

    def save_models(self, results: Mapping[str, JobResult]) -> None:
        """Keep each arm's models of one trial. Their curves are in its result."""
        arms = {}
        for place, (arm, result) in enumerate(results.items()):
            for task, trained in result.models.items():
                save_detector(trained.detector, self.folder / f"{place}-{task}.safetensors")
            learned = isinstance(result.teacher, Detector) and "ecg" in result.models
            arms[arm] = _Arm(
                tasks=tuple(result.models),
                rules=result.rules,
                learned_teacher=learned,
                privacy=result.privacy,
            )
        write_document(self.folder / _MODELS, _Models(arms=arms))

    def load_models(self) -> dict[str, JobResult] | None:
        results = {}
        try:
            for place, (arm, kept) in enumerate(
                read_document(self.folder / _MODELS, _Models, "").arms.items()
            ):
                models = {
                    task: Trained(load_detector(self.folder / f"{place}-{task}.safetensors"), (), 0.0, 0)
                    for task in kept.tasks
                }
                teacher = models["ecg"].detector if kept.learned_teacher else kept.rules
                results[arm] = JobResult(kept.rules, teacher, models, kept.privacy)
        except InputError:
            return None
        return results

    def _file(self, variant: str, trial: int) -> Path:
        return self.folder / f"{variant}-{trial}.json.gz"


def check_resumable_folder(out: Path, *, force: bool) -> None:
    """Refuse a folder that holds anything but an unfinished run, before any work is done."""
    if not (out / FOLDER / "plan.json").exists():
        check_output_folder(out, force=force)


def with_earlier_defaults(out: Path, settings: SimulationSettings) -> SimulationSettings:
    """Keep the defaults that an unfinished run was begun with, so that the same command still resumes it."""
    if not ((out / FOLDER / "plan.json").exists() and _has_trials(out / FOLDER)):
        return settings
    begun = read_document(out / FOLDER / "plan.json", RunManifest, _AFRESH).settings.values()
    kept = {
        name: earlier
        for name, earlier in _EARLIER_DEFAULTS.items()
        if name not in settings.model_fields_set and all(own.get(name) == earlier for own in begun)
    }
    return settings.model_copy(update=kept)


@contextmanager
def open_result_cache(out: Path, plan: RunManifest, *, force: bool) -> Iterator[ResultCache]:
    """Yield the result cache of this plan. It stays only if the block fails after a trial was finished."""
    folder, is_new = out / FOLDER, not out.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another folder.") from error
    with locked(folder / "lock", f"Another run is writing to {out}. Wait for it, or choose another folder."):
        notes: tuple[str, ...] = ()
        if force or not (folder / "plan.json").exists() or not _has_trials(folder):
            _remove_trials(folder)
            write_document(folder / "plan.json", plan)
        else:
            notes = _check_resumable(out, plan)
        try:
            yield ResultCache(folder, notes)
            _remove_trials(folder)
        finally:
            if not _has_trials(folder):
                _remove_trials(folder)
                (folder / "plan.json").unlink()
                (folder / "lock").unlink()
                with suppress(OSError):  # It is not empty.
                    folder.rmdir()
                    if is_new:
                        out.rmdir()


def _check_resumable(out: Path, plan: RunManifest) -> tuple[str, ...]:
    """Refuse, with every file left as it is, what `plan` cannot go on from. Return the notes on resuming."""
    begun = read_document(out / FOLDER / "plan.json", RunManifest, _AFRESH)
    for file in sorted((out / FOLDER).iterdir()):
        if _is_newer(file):
            raise InputError(f"{file} was written by a newer fedapnea. Upgrade to resume. {_AFRESH}")
    same_version = begun.version == plan.version
    if difference := begun.difference(plan):
        release = "" if same_version else f", with fedapnea {begun.version} if need be,"
        raise InputError(
            f"{out} holds an unfinished run that was begun {difference}. "
            f"Run it as before{release} to resume. {_AFRESH}"
        )
    mixed = f"This run was begun by fedapnea {begun.version} and resumed by {plan.version}"
    return () if same_version else (f"{mixed}, so its folds were trained by different versions.",)


def _is_newer(file: Path) -> bool:
    with suppress(*_DAMAGE):
        if file.suffix == ".safetensors":
            return int(read_metadata(file)["format"]) > MODEL_FORMAT
        content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        return int(json.loads(content)["format"]) > FORMAT
    return False


def _has_trials(folder: Path) -> bool:
    return any(folder.glob("*.json.gz"))


def _remove_trials(folder: Path) -> None:
    for pattern in ("*.json.gz", "*.safetensors", _MODELS, ".*.partial"):
        for file in folder.glob(pattern):
            file.unlink()


def _first_difference(old: Mapping[str, object], new: Mapping[str, object]) -> str | None:
    return next((key for key in (*old, *new) if old.get(key) != new.get(key)), None)
